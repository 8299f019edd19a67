"""Mesh files of each format, read into one form. A file is only ever read as numbers and names."""

import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.fem.formats.contents import MeshContents

# Each format's suffixes, and the module here whose `read` takes it. Any other file is tried as Gmsh's.
FORMATS = {
    "Gmsh": ((".msh",), "gmsh"),
    "VTK": ((".vtk", ".vtu"), "through_meshio"),
    "XDMF": ((".xdmf", ".xmf"), "xdmf"),
    "Exodus": ((".exo", ".e", ".ex2", ".exii", ".g", ".gen"), "exodus"),
    "MED": ((".med",), "med"),
    "Abaqus": ((".inp",), "abaqus"),
    "Medit": ((".mesh", ".meshb"), "through_meshio"),
    "STL": ((".stl",), "through_meshio"),
    "OBJ": ((".obj",), "through_meshio"),
    "OFF": ((".off",), "through_meshio"),
    "PLY": ((".ply",), "through_meshio"),
}
UNSUPPORTED = {
    "CGNS": (".cgns",),
    "I-deas": (".unv",),
    "Nastran": (".bdf", ".nas", ".fem"),
    "Netgen": (".vol",),
    "SU2": (".su2",),
    "TetGen": (".node", ".ele"),
    "DOLFIN XML": (".xml",),
    "Fluent": (".cas",),
    "partitioned or structured VTK": (".pvtu", ".vtp", ".vts", ".vtr", ".vti", ".vtm"),
}


def read_contents(path: Path) -> MeshContents:
    suffix = path.suffix.lower()
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if suffix in (".geo", ".step", ".stp", ".iges", ".igs", ".brep"):
        what = "a Gmsh script, which is never run" if suffix == ".geo" else "a shape without cells"
        raise InputError(f"this is {what}; mesh it first: gmsh -3 -order 2 {path.name}")
    for name in (name for name, suffixes in UNSUPPORTED.items() if suffix in suffixes):
        raise InputError(f"the {name} format is not supported; convert the mesh to one of {', '.join(FORMATS)}")
    name = next((name for name, (suffixes, _) in FORMATS.items() if suffix in suffixes), "Gmsh")
    reader = import_module(f"{__name__}.{FORMATS[name][1]}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return reader.read(path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # parsers do not validate, so damage can surface as any exception
        raise InputError(f"the {name} file is damaged or uses an unsupported feature ({error!r})") from None


def companion_files(path: Path) -> list[Path]:
    """The other files that a mesh is read from. All lie in its folder or below it."""
    if path.suffix.lower() in FORMATS["XDMF"][0]:
        from ahtbd_hpc.discretization.fem.formats.xdmf import data_files

        with suppress(InputError, OSError, SyntaxError):  # reading the mesh explains these
            return data_files(path)
    return []
