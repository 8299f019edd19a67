"""Reading Exodus II: element blocks, side sets and node sets. meshio's reader drops side sets and block numbers.

The layout and the numbering of sides are those of the Exodus II manual (Sandia National Laboratories).
"""

from pathlib import Path
from typing import Any

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.fem.formats.contents import SHAPES, ElementSet, MeshContents, decoded, type_name
from ahtbd_hpc.discretization.fem.formats.sides import side_sets

# By the start of the element type's name.
_SHAPES = {
    ("SPH", "CIR"): "vertex",
    ("BAR", "BEA", "TRU", "EDG", "ROD"): "line",
    ("TRI",): "triangle",
    ("QUA", "SHE"): "quad",
    ("TET",): "tetra",
    ("PYR",): "pyramid",
    ("WED",): "wedge",
    ("HEX",): "hexahedron",
}
_SIDES = {
    "line": "0 1",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "013 123 032 021",
    "wedge": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}
_SHELL_FACES = {"triangle": "012 021 ", "quad": "0123 0321 "}  # a shell's two faces come before its edges
# For each node in meshio's order, its place here: Exodus lists the upright edges before those at the top.
_NODE_ORDERS = {
    "hexahedron": [*range(12), *range(16, 20), *range(12, 16), 23, 24, 25, 26, 21, 22, 20],
    "wedge": [*range(9), *range(12, 15), *range(9, 12), 15, 16, 17],
}


def read(path: Path) -> MeshContents:
    arrays, types = _variables(path)
    axes = arrays["coord"] if "coord" in arrays else [arrays[k] for k in ("coordx", "coordy", "coordz") if k in arrays]
    contents, blocks = MeshContents(np.array(axes, float).T), []
    for index, number, name in _entities(arrays, "eb", "connect"):
        kind, nodes = types[f"connect{index}"].upper(), arrays[f"connect{index}"].astype(np.int64) - 1
        shape = next((shape for starts, shape in _SHAPES.items() if kind.startswith(starts)), None)
        if shape is None or nodes.ndim != 2:
            raise InputError(f"{kind} elements are not supported")
        cell_type = type_name(*SHAPES[shape], nodes.shape[1])
        if nodes.shape[1] in (15, 18, 20, 27):
            nodes = nodes[:, _NODE_ORDERS[shape][: nodes.shape[1]]]
        contents.elements.append(ElementSet(cell_type, nodes, (number,)))
        contents.names[SHAPES[shape][0], number] = name
        is_shell = "SHELL" in kind or shape == "triangle" and len(axes) == 3
        blocks.append((cell_type, nodes, _SHELL_FACES.get(shape, "") * is_shell + _SIDES.get(shape, "")))
    dimension = max((part.dimension for part in contents.elements), default=0)
    starts = np.cumsum([0, *(len(nodes) for _, nodes, _ in blocks)])
    for index, number, name in _entities(arrays, "ss", "elem_ss"):
        elements, sides = arrays[f"elem_ss{index}"].astype(np.int64) - 1, arrays[f"side_ss{index}"]
        for (cell_type, nodes, corners), start in zip(blocks, starts):
            here = (elements >= start) & (elements < start + len(nodes))
            if corners:
                contents.elements += side_sets(cell_type, nodes[elements[here] - start], sides[here], corners, number)
        contents.names[dimension - 1, number] = name
    for index, number, name in _entities(arrays, "ns", "node_ns"):
        # Node sets are numbered apart from side sets, and a side set keeps a number that both have.
        key = number if (dimension - 1, number) not in contents.names else name if name != number else f"nodes_{number}"
        contents.node_sets[key] = np.clip(arrays[f"node_ns{index}"].astype(np.int64) - 1, -1, len(contents.points))
        contents.names.setdefault((dimension - 1, key), name if key == number else key)
    contents.note_unused("these results are", [n for k in ("nod", "elem") for n in _names(arrays, f"name_{k}_var")])
    return contents


def _entities(arrays: dict[str, Array], kind: str, data: str) -> list[tuple[int, str, str]]:
    """The place, from 1, the number and the name of each block or set that is not empty."""
    numbers = [str(number) for number in np.ravel(arrays.get(f"{kind}_prop1", [])).tolist()]
    names, found = _names(arrays, f"{kind}_names"), []
    for index in sorted(int(key[len(data) :]) for key in arrays if key.removeprefix(data).isdecimal()):
        number = numbers[index - 1] if index <= len(numbers) else str(index)
        found.append((index, number, (names[index - 1] if index <= len(names) else "") or number))
    return found


def _names(arrays: dict[str, Array], key: str) -> list[str]:
    return [decoded(row.tobytes().partition(b"\0")[0]).strip() for row in arrays.get(key, ())]


def _variables(path: Path) -> tuple[dict[str, Array], dict[str, str]]:
    """The arrays that are no results, and the type of each block's elements. netCDF 4 is HDF5."""
    import h5py
    from scipy.io import netcdf_file

    def text(value: Any) -> str:
        return decoded(value) if isinstance(value, bytes) else str(value)

    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"CDF\x05":
        raise InputError("Exodus in netCDF's format CDF-5 is not supported; convert it with nccopy -k netCDF-4")
    if magic.startswith(b"CDF"):
        with netcdf_file(path, mmap=False) as file:
            arrays = {name: variable.data for name, variable in file.variables.items()}
            return arrays, {name: text(getattr(v, "elem_type", "")) for name, v in file.variables.items()}
    with h5py.File(path, "r") as file:
        sets = {name: item for name, item in file.items() if isinstance(item, h5py.Dataset) and "vals_" not in name}
        return {n: s[()] for n, s in sets.items()}, {n: text(s.attrs.get("elem_type", "")) for n, s in sets.items()}
