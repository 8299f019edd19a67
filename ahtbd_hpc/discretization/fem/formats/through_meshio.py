"""The formats that meshio reads whole. One array of whole numbers on the elements gives the groups."""

import contextlib
import io
from pathlib import Path

import meshio
import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.fem.formats.contents import ElementSet, MeshContents, by_label

# The names under which meshers save their tags, the most telling first. Letter case does not count.
_ZERO_IS_NO_GROUP = ("gmsh:physical", "cellentityids", "cell_tags", "medit:ref")
TAG_ARRAYS = (*_ZERO_IS_NO_GROUP, "materialid", "materialids", "material")
# What a writer adds for its own use, and says nothing of the problem.
_BOOKKEEPING = {"gmsh:geometrical", "gmsh:dim_tags", "medit:ref", "facet_normals", "obj:vn", "obj:vt"}

# meshio's readers know these types, but its table of dimensions lacks them.
meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)


def read(path: Path) -> MeshContents:
    # `meshio.read` would end the process on a damaged file.
    reader = getattr(meshio, meshio.extension_to_filetypes[path.suffix.lower()][0])
    with contextlib.redirect_stderr(io.StringIO()) as remarks:
        mesh = reader.read(str(path))
    remark = " ".join(remarks.getvalue().replace("Warning:", "").split()).rstrip(".")
    if "cannot handle" in remark:  # it has skipped cells
        raise InputError(f"some of its cells are of a type that is not supported ({remark})")
    contents = from_meshio(mesh)
    contents.notes += [f"meshio remarks: {remark}"] if remark else []
    return contents


def from_meshio(mesh: meshio.Mesh) -> MeshContents:
    points = np.array(mesh.points, float)
    if points.ndim != 2 or points.shape[1] > 3:
        raise InputError("its points do not have one, two or three coordinates")
    contents, tags = MeshContents(points), _tag_array(mesh.cell_data)
    first_group = 1 if tags is None or tags.lower() in _ZERO_IS_NO_GROUP else 0
    for index, cells in enumerate(mesh.cells):
        if cells.type.startswith("poly"):
            raise InputError(f"{cells.type} cells are not supported")
        labels = np.ravel(mesh.cell_data[tags][index]).astype(np.int64) if tags else np.zeros(len(cells), int)
        for label, places in by_label(labels):
            groups = (str(label),) if label >= first_group else ()
            nodes = np.asarray(cells.data, np.int64)[places]
            contents.elements.append(ElementSet(cells.type, np.where(nodes < len(points), nodes, -1), groups))
    for name, value in mesh.field_data.items():
        if np.shape(value) == (2,) and _is_whole(value):  # a physical group's number and dimension
            contents.names[int(value[1]), str(int(value[0]))] = name
    arrays = [*mesh.cell_data, *mesh.point_data]
    contents.note_unused("these arrays are", [name for name in arrays if name != tags and name not in _BOOKKEEPING])
    return contents


def _tag_array(arrays: dict[str, list[Array]]) -> str | None:
    """One with a known name, or else the only one."""
    whole = [name for name, parts in arrays.items() if all(part is not None and _is_whole(part) for part in parts)]
    known = [name for wanted in TAG_ARRAYS for name in whole if name.lower() == wanted]
    others = [name for name in whole if name not in _BOOKKEEPING]
    return known[0] if known else others[0] if len(others) == 1 else None


def _is_whole(values: Array) -> bool:
    values = np.asarray(values)
    return values.dtype.kind in "iuf" and values.size == len(values) and bool((values == np.rint(values)).all())
