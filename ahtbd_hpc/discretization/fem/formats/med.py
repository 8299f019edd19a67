"""Reading MED, the format of Salome. Each element has a family, which stands for a combination of named groups.

meshio's reader fails on a family in no group, which Gmsh writes, and on cells with nodes inside their faces.
"""

from collections import defaultdict
from pathlib import Path

import h5py
import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.fem.formats.contents import ElementSet, MeshContents, by_label, decoded

_TYPES = {
    **{"PO1": "vertex", "SE2": "line", "SE3": "line3", "TR3": "triangle", "TR6": "triangle6"},
    **{"QU4": "quad", "QU8": "quad8", "QU9": "quad9", "TE4": "tetra", "T10": "tetra10"},
    **{"PY5": "pyramid", "P13": "pyramid13", "PE6": "wedge", "P15": "wedge15", "P18": "wedge18"},
    **{"HE8": "hexahedron", "H20": "hexahedron20", "H27": "hexahedron27"},
}
_H27_ORDER = [*range(20), 24, 22, 21, 23, 20, 25, 26]  # the other types' nodes are in meshio's order, mirrored


def read(path: Path) -> MeshContents:
    with h5py.File(path, "r") as file:
        if len(meshes := file["ENS_MAA"]) != 1:
            raise InputError(f"it holds {len(meshes)} meshes ({', '.join(meshes)}); save one alone")
        ((name, mesh),) = meshes.items()
        if len(steps := [mesh] if "NOE" in mesh else list(mesh.values())) != 1:
            raise InputError("a mesh that changes in time is not supported")
        nodes, families = steps[0]["NOE"], mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{name}", {})
        contents = MeshContents(_table(nodes["COO"]).astype(float))
        groups = _groups(families.get("ELEME", {}))
        for code, part in steps[0]["MAI"].items():
            if code not in _TYPES:
                raise InputError(f"MED elements of the type {code} are not supported")
            cells = (_table(part["NOD"]).astype(np.int64) - 1)[:, _H27_ORDER if code == "H27" else slice(None)]
            for family, places in by_label(part["FAM"][()] if "FAM" in part else np.zeros(len(cells), int)):
                contents.elements.append(ElementSet(_TYPES[code], cells[places], groups.get(family, ())))
        groups, node_sets = _groups(families.get("NOEUD", {})), defaultdict(list)
        for family, places in by_label(nodes["FAM"][()]) if "FAM" in nodes else ():
            for group in groups.get(family, ()):
                node_sets[group].append(places)
        contents.node_sets = {group: np.concatenate(parts) for group, parts in node_sets.items()}
        contents.note_unused("these fields are", file.get("CHA", ()))
    return contents


def _table(data: h5py.Dataset) -> Array:
    """The file lists one column after the other."""
    return data[()].reshape(-1, int(data.attrs["NBR"])).T


def _groups(families: h5py.Group) -> dict[int, tuple[str, ...]]:
    return {
        int(family.attrs["NUM"]): tuple(decoded(row.tobytes().strip(b"\0 ")) for row in family["GRO/NOM"][()])
        for family in families.values()
        if "GRO" in family
    }
