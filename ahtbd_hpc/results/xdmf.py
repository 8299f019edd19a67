"""Solutions, critical modes and series in time as XDMF, for ParaView and VisIt. Steps are written as they are read."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement
from xml.sax.saxutils import quoteattr

import h5py
import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.spaces import PlainSpace
from ahtbd_hpc.results.display.atomic_output import checked_suffix, replacing
from ahtbd_hpc.results.display.escaping import printable
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.fields import blocks
from ahtbd_hpc.results.fields.cells import typed_blocks
from ahtbd_hpc.results.fields.common_nodes import CommonNodes, common_nodes
from ahtbd_hpc.results.fields.history import parameters_at, stored_orbit
from ahtbd_hpc.results.fields.stretching import Shapes
from ahtbd_hpc.results.result import Result
from ahtbd_hpc.results.schema import FORMAT
from ahtbd_hpc.results.stored_arrays import Mesh, StoredSpace
from ahtbd_hpc.results.stored_solutions import StoredSolution, find_state, stored_states

HEAD = """<?xml version='1.0' encoding='utf-8'?>
<Xdmf Version="2.0">
<Domain>
<Grid Name={} GridType="Collection" CollectionType="Temporal">
"""
TAIL = "</Grid>\n</Domain>\n</Xdmf>\n"


@dataclass(frozen=True)
class _ExportStep:
    name: str
    time: float
    rows: Sequence[int]  # in the result: the solution, then its modes
    parameters: Mapping[str, float]
    branch: int


def export_xdmf(
    result: Result, path: str | PathLike[str], points: Sequence[str] = (), orbit: str | None = None
) -> list[str]:
    """Write `points` (by default every stored solution) as time steps 0, 1, 2..., and give their names in order.

    With `orbit`, the steps are the states of that point's orbit. Those, and a simulation's, have their true times.
    The numbers go into `data_path(path)`, which must stay beside the XDMF file.
    """
    path = Path(path)
    checked_suffix(path, ".xdmf", ".xmf")
    if orbit is not None and points:
        raise InputError("export either points or one orbit, but not both")
    steps = _point_steps(result, points) if orbit is None else _orbit_steps(result, find_state(result, orbit))
    _spare_results(data_path(path))
    with (
        replacing(path) as text_path,
        replacing(data_path(path)) as numbers_path,
        open(text_path, "w", encoding="utf-8") as text,
        open(numbers_path, "w+b") as stream,  # through a Python file, a failed write is an OSError with its cause
        h5py.File(stream, "w") as file,
    ):
        writer = _StepWriter(result, file, data_path(path).name, max(len(step.rows) for step in steps) - 1)
        text.write(HEAD.format(quoteattr(printable(result.title) or "result")))
        for number, step in enumerate(steps):
            ElementTree.indent(grid := writer.write(number, step))
            text.write(ElementTree.tostring(grid, "unicode") + "\n")
        text.write(TAIL)
    return [step.name for step in steps]


def data_path(path: Path) -> Path:
    """Readers split a reference at colons and trim it, so such characters are spelt out in the name."""
    name = re.sub(r"^\s|[:%\\]|[^\S ]|[\x00-\x1f]", lambda match: f"%{ord(match[0]):02X}", path.name)
    return path.with_name(name + ".h5")


def _spare_results(path: Path) -> None:
    if path.is_file() and h5py.is_hdf5(path):
        with open(path, "rb") as stream, h5py.File(stream, "r") as file:
            if file.attrs.get("format") == FORMAT:
                raise ResultError(f"{path}: the export's numbers would overwrite this result; choose another name")


def _point_steps(result: Result, points: Sequence[str]) -> list[_ExportStep]:
    states = [find_state(result, name) for name in points] or list(stored_states(result))
    if not states:
        raise ResultError(f"{result.path}: it holds no solutions; run again with --store all or --store special")
    if result.is_simulation:
        states = sorted({state.parameter: state for state in states}.values(), key=lambda state: state.parameter)
    steps = []
    for number, state in enumerate(states):
        rows = state.special._rows() if state.special else [state._branch._row(state.position)]
        time = state.parameter if result.is_simulation else number
        steps.append(
            _ExportStep(state.name, time, rows, parameters_at(result, state), state.branch.id if state.branch else 0)
        )
    return steps


def _orbit_steps(result: Result, state: StoredSolution) -> list[_ExportStep]:
    orbit, parameters = stored_orbit(result, state), parameters_at(result, state)
    return [
        _ExportStep(state.name, time, [orbit._row + number], parameters, state.branch.id if state.branch else 0)
        for number, time in enumerate(orbit.times.tolist())
    ]


class _StepWriter:
    """Every step has the same arrays, as viewers expect; a mode that a point lacks is zero."""

    def __init__(self, result: Result, file: h5py.File, file_name: str, modes: int) -> None:
        self._result, self._file, self._file_name = result, file, file_name
        domains, self._scalars = common_nodes(result.spaces)
        self._domains = domains or [CommonNodes(PlainSpace())]
        self._suffixes = ["", *(f"_mode{mode + 1}" for mode in range(modes))]
        self._shapes = Shapes(result)

    def write(self, number: int, step: _ExportStep) -> Element:
        rows = dict(zip(self._suffixes, step.rows))
        facts = [(self._result.parameter, step.parameters[self._result.parameter])]
        for suffix in self._suffixes:
            facts += [(name + suffix, self._scalar(name, rows.get(suffix))) for name in self._scalars]
        facts += [("branch", step.branch), ("modes", len(step.rows) - 1)]
        grids = []
        for place, nodes in enumerate(self._domains):
            grid, used = Element("Grid", Name=printable(step.name), GridType="Uniform"), set[str]()
            group, space = f"space{place}", self._shapes.at(nodes.space, step.parameters)
            grid.append(self._topology(group, space))
            grid.append(self._geometry(group if space is nodes.space else f"{group}/step{number}", space))
            for suffix in self._suffixes:
                key = f"{group}/step{number}/fields{suffix}" if suffix in rows else f"{group}/zero"
                for name, kind, data in self._arrays(key, nodes, rows.get(suffix)):
                    _attribute(grid, name + suffix, kind, "Node", used).append(self._item(data))
            for name, value in facts:
                item = Element("DataItem", Dimensions="1", NumberType="Float", Precision="8", Format="XML")
                item.text = repr(float(value))
                _attribute(grid, name, "Scalar", "Grid", used).append(item)
            grids.append(grid)
        if len(grids) > 1:
            whole = Element("Grid", Name=printable(step.name), GridType="Collection", CollectionType="Spatial")
            whole.extend(grids)
            grids = [whole]
        grids[0].insert(0, Element("Time", Value=repr(step.time)))
        return grids[0]

    def _scalar(self, name: str, row: int | None) -> float:
        return 0.0 if row is None else blocks.read_part(self._result, row, name, slice(1))[0]

    def _arrays(self, key: str, nodes: CommonNodes, row: int | None) -> list[tuple[str, str, h5py.Dataset]]:
        """The fields and the vectors of one stored row, each with its name and kind. Without a row they stay zero."""
        shape = blocks.viewer_shape(nodes.space)
        chunks = (*shape[:-1], blocks.block_length(shape))
        sources: list[tuple[str, Sequence[str]]] = [(name, [name]) for name in nodes.fields]
        vectors = self._result.vectors.items()
        sources += [
            (name, parts) for name, parts in vectors if len(parts) in (2, 3) and set(parts) <= set(nodes.fields)
        ]
        arrays = []
        for number, (name, parts) in enumerate(sources):
            extra = (3,) * (len(parts) > 1)
            layout = {"chunks": chunks + extra} if chunks != shape and len(shape) > 1 else {}
            data = self._file.require_dataset(f"{key}/{number}", shape + extra, float, **layout)
            arrays.append((name, "Vector" if extra else "Scalar", data))
        for part, fields in blocks.field_blocks(self._result, nodes, row) if row is not None else ():
            for (_, parts), (_, _, data) in zip(sources, arrays):
                columns = [fields[name] for name in parts]
                if len(parts) == 1:
                    data[..., part] = columns[0]
                else:
                    data[..., part, :] = np.stack([*columns, np.zeros_like(columns[0])][:3], axis=-1)
        return arrays

    def _topology(self, group: str, space: StoredSpace) -> Element:
        if not isinstance(space, Mesh):
            shape = " ".join(map(str, blocks.viewer_shape(space)))
            return Element("Topology", TopologyType="3DRectMesh", Dimensions=shape)
        typed, key = typed_blocks(space), f"{group}/cells"
        topology = Element("Topology", NumberOfElements=str(sum(len(cells) for _, cells in typed)))
        if len(typed) == 1:
            kind, cells = typed[0]
            topology.attrib |= {"TopologyType": kind.xdmf, "NodesPerElement": str(cells.shape[1])}
            data = self._once(key, cells.shape, np.int64, _row_blocks(cells))
        else:  # one list, in which each cell starts with the number of its type
            topology.set("TopologyType", "Mixed")
            parts = (np.insert(part, 0, kind.xdmf_code, 1) for kind, cells in typed for part in _row_blocks(cells))
            size = sum(cells.size + len(cells) for _, cells in typed)
            data = self._once(key, (size,), np.int64, map(np.ravel, parts))
        topology.append(self._item(data))
        return topology

    def _geometry(self, group: str, space: StoredSpace) -> Element:
        if isinstance(space, Mesh):
            geometry = Element("Geometry", GeometryType="XYZ")
            parts = (np.pad(part, ((0, 0), (0, 3 - part.shape[1]))) for part in _row_blocks(space.points))
            geometry.append(self._item(self._once(f"{group}/points", (len(space.points), 3), float, parts)))
        else:
            geometry = Element("Geometry", GeometryType="VXVYVZ")
            for name, axis in zip("xyz", blocks.viewer_axes(space)):
                geometry.append(self._item(self._once(f"{group}/{name}", axis.shape, float, [axis])))
        return geometry

    def _once(self, key: str, shape: tuple[int, ...], dtype: type, parts: Iterable[Array]) -> h5py.Dataset:
        """An array that steps share. `parts` are its rows, and are read only if it is new."""
        if key not in self._file:
            data, start = self._file.create_dataset(key, shape, dtype), 0
            for part in parts:
                data[start : start + len(part)] = part
                start += len(part)
        return self._file[key]

    def _item(self, data: h5py.Dataset) -> Element:
        kind, dimensions = "Float" if data.dtype.kind == "f" else "Int", " ".join(map(str, data.shape))
        item = Element("DataItem", Dimensions=dimensions, NumberType=kind, Precision="8", Format="HDF")
        item.text = f"{self._file_name}:{data.name}"
        return item


def _row_blocks(array: Array) -> Iterator[Array]:
    length = max(1, blocks.BLOCK // array.shape[1])
    return (array[start : start + length] for start in range(0, len(array), length))


def _attribute(grid: Element, name: str, kind: str, centre: str, used: set[str]) -> Element:
    name = printable(name)
    while name in used:
        name += "_"
    used.add(name)
    return SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=centre)
