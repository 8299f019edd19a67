"""XDMF files. meshio reads one grid at a time; FEniCS keeps a mesh's tags in further grids on the same points."""

from copy import deepcopy
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from meshio.xdmf.common import xdmf_to_meshio_type
from meshio.xdmf.main import XdmfReader

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.fem.formats.contents import MeshContents
from ahtbd_hpc.discretization.fem.formats.through_meshio import from_meshio

_INCLUDE = "{*}include"
_TOPOLOGIES = {name.lower(): name for name in xdmf_to_meshio_type}


def read(path: Path) -> MeshContents:
    if missing := [file for file in data_files(path) if not file.is_file()]:
        raise InputError(f"its numbers are in {missing[0]}, which is missing")
    grids = ElementTree.parse(path).getroot().findall("Domain/Grid")
    if not grids or any(grid.find("Grid") is not None for grid in grids):
        raise InputError("XDMF files with collections or time series of grids are not supported; save the mesh alone")
    contents, *others = (_read_grid(path, grid, grids[0]) for grid in grids)
    for other in others:
        if not np.array_equal(other.points, contents.points):
            raise InputError("XDMF files with several meshes are not supported; further grids may only hold tags")
        contents.elements += other.elements
        contents.names |= other.names
        contents.notes += other.notes
    return contents


def data_files(path: Path) -> list[Path]:
    """The HDF5 files that it names. A result keeps copies of them, so they must be in its folder or below."""
    files = {}
    for item in ElementTree.parse(path).iter("DataItem"):
        if item.get("Format") == "Binary":
            raise InputError("XDMF with raw binary files is not supported; save its numbers as HDF or XML")
        if item.get("Format") == "HDF":
            name = Path((item.text or "").strip().rpartition(":")[0])
            if name.is_absolute() or ".." in name.parts:
                raise InputError(f"it names {name}; put that file beside it, and name it without a folder")
            files[name] = path.parent / name
    return list(files.values())


def _read_grid(path: Path, grid: ElementTree.Element, first: ElementTree.Element) -> MeshContents:
    grid = deepcopy(grid)
    for include in grid.findall(_INCLUDE):
        if include.get("href"):
            raise InputError("XDMF files that include other files are not supported")
        grid.remove(include)
    for tag in ("Geometry", "Topology"):
        if grid.find(tag) is None or grid.find(f"{tag}[@Reference]") is not None:
            grid[:] = [*(child for child in grid if child.tag != tag), *first.findall(tag)]
    grid[:] = [child for child in grid if child.tag != "Information" or (child.text or "").strip()]
    for topology in grid.iter("Topology"):
        for key in {"Type", "TopologyType"} & topology.attrib.keys():
            topology.set(key, _TOPOLOGIES.get(topology.attrib[key].lower(), topology.attrib[key]))
    for item in grid.iter("DataItem"):
        item.attrib.setdefault("Format", "XML")
        item.set("Precision", "8")  # for numbers in the text, which may have more digits than it says
    for geometry in grid.iter("Geometry"):
        geometry.attrib.setdefault("Type" if "Type" in geometry.attrib else "GeometryType", "XYZ")
    root = ElementTree.Element("Xdmf")
    ElementTree.SubElement(root, "Domain").append(grid)
    return from_meshio(XdmfReader(path).read_xdmf3(root))
