"""Solutions and critical modes as XDMF, for ParaView and VisIt."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import h5py
import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.display.atomic_output import checked_suffix, replacing
from ahtbd_hpc.results.display.escaping import printable
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.fields.cells import cell_type
from ahtbd_hpc.results.fields.common_nodes import Host, choose_hosts
from ahtbd_hpc.results.result import Result
from ahtbd_hpc.results.schema import FORMAT
from ahtbd_hpc.results.stored_arrays import Fields, Mesh
from ahtbd_hpc.results.stored_solutions import StoredSolution, find_state, stored_states


def export_xdmf(result: Result, path: str | PathLike[str], points: Sequence[str] = ()) -> list[str]:
    """Write `points` (by default every stored solution) as time steps 0, 1, 2..., and give their names in order.

    The numbers go into `data_path(path)`, which must stay beside the XDMF file.
    """
    path = Path(path)
    checked_suffix(path, ".xdmf", ".xmf")
    states = [find_state(result, name) for name in points] or list(stored_states(result))
    if not states:
        raise ResultError(f"{result.path}: it holds no solutions; run again with --store all or --store special")
    _spare_results(data_path(path))
    root = Element("Xdmf", Version="2.0")
    domain = SubElement(root, "Domain")
    title = printable(result.title) or "result"
    series = SubElement(domain, "Grid", Name=title, GridType="Collection", CollectionType="Temporal")
    with replacing(path) as text, replacing(data_path(path)) as numbers:
        # Through a Python file, a failed write is an ordinary OSError with its cause.
        with open(numbers, "w+b") as stream, h5py.File(stream, "w") as file:
            steps = _Steps(result, file, data_path(path).name, states)
            series.extend([steps.step(number, state) for number, state in enumerate(states)])
        ElementTree.indent(root)
        ElementTree.ElementTree(root).write(text, "utf-8", xml_declaration=True)
    return [state.name for state in states]


def data_path(path: Path) -> Path:
    """Readers split a reference at colons and trim it, so such characters are spelt out in the name."""
    name = re.sub(r"^\s|[:%\\]|[^\S ]|[\x00-\x1f]", lambda match: f"%{ord(match[0]):02X}", path.name)
    return path.with_name(name + ".h5")


def _spare_results(path: Path) -> None:
    if path.is_file() and h5py.is_hdf5(path):
        with open(path, "rb") as stream, h5py.File(stream, "r") as file:
            if file.attrs.get("format") == FORMAT:
                raise ResultError(f"{path}: the export's numbers would overwrite this result; choose another name")


class _Steps:
    """Every step has the same arrays, as viewers expect; a mode that a point lacks is zero."""

    def __init__(self, result: Result, file: h5py.File, file_name: str, states: Sequence[StoredSolution]) -> None:
        self._result, self._file, self._file_name = result, file, file_name
        self._hosts, self._scalars = choose_hosts(result.spaces)
        self._modes = max(len(state.special._mode_rows) if state.special else 0 for state in states)
        self._shapes = [self._shape(f"space{number}", host) for number, host in enumerate(self._hosts)]

    def step(self, number: int, state: StoredSolution) -> Element:
        modes = state.modes()
        vectors: list[Fields | None] = [state.solution(), *modes, *[None] * (self._modes - len(modes))]
        suffixes = ["", *(f"_mode{mode + 1}" for mode in range(self._modes))]
        facts = [(self._result.parameter, state.parameter)]
        for suffix, vector in zip(suffixes, vectors):
            facts += [(name + suffix, vector[name][0] if vector else 0.0) for name in self._scalars]
        facts += [("branch", state.branch.id if state.branch else 0), ("modes", len(modes))]
        grids = []
        for place, (host, shape) in enumerate(zip(self._hosts, self._shapes)):
            grid, used = Element("Grid", Name=printable(state.name), GridType="Uniform"), set[str]()
            grid.extend(shape)
            for suffix, vector in zip(suffixes, vectors):
                for column, (name, lift) in enumerate(host.fields.items()):
                    key = f"space{place}/" + (f"step{number}/{column}{suffix}" if vector else "zero")
                    values = lift(vector[name]) if vector else np.zeros(host.shape)
                    _attribute(grid, name + suffix, "Node", used).append(self._item(key, values))
            for name, value in facts:
                item = Element("DataItem", Dimensions="1", NumberType="Float", Precision="8", Format="XML")
                item.text = repr(float(value))
                _attribute(grid, name, "Grid", used).append(item)
            grids.append(grid)
        if len(grids) > 1:
            whole = Element("Grid", Name=printable(state.name), GridType="Collection", CollectionType="Spatial")
            whole.extend(grids)
            grids = [whole]
        grids[0].insert(0, Element("Time", Value=str(number)))
        return grids[0]

    def _shape(self, group: str, host: Host) -> list[Element]:
        if isinstance(host.nodes, Mesh):
            cells, points = host.nodes.cells, host.nodes.points
            counts = {"NumberOfElements": str(len(cells)), "NodesPerElement": str(cells.shape[1])}
            topology = Element("Topology", counts, TopologyType=cell_type(host.nodes).xdmf)
            topology.append(self._item(f"{group}/cells", cells))
            geometry = Element("Geometry", GeometryType="XYZ")
            geometry.append(self._item(f"{group}/points", np.pad(points, ((0, 0), (0, 3 - points.shape[1])))))
        else:
            topology = Element("Topology", TopologyType="3DRectMesh", Dimensions=" ".join(map(str, host.shape)))
            geometry = Element("Geometry", GeometryType="VXVYVZ")
            geometry.extend([self._item(f"{group}/{name}", axis) for name, axis in zip("xyz", host.nodes)])
        return [topology, geometry]

    def _item(self, key: str, values: Array) -> Element:
        if key not in self._file:
            self._file[key] = values
        kind = "Float" if values.dtype.kind == "f" else "Int"
        dimensions = " ".join(map(str, values.shape))
        item = Element("DataItem", Dimensions=dimensions, NumberType=kind, Precision="8", Format="HDF")
        item.text = f"{self._file_name}:/{key}"
        return item


def _attribute(grid: Element, name: str, centre: str, used: set[str]) -> Element:
    name = printable(name)
    while name in used:
        name += "_"
    used.add(name)
    return SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center=centre)
