"""Write the parts of a result that do not grow: the run's description, the problem, the mesh file and the spaces."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.spaces import GridSpace, MeshSpace, Piece, Space
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.results import schema
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.hdf5.archive import Archive
from ahtbd_hpc.results.hdf5.metadata import Description, distinct_spaces, run_document
from ahtbd_hpc.results.hdf5.root_io import RootArchive, gather_rows
from ahtbd_hpc.results.result import Result

IDENTITY_BYTES = 16


def write_header(
    archive: RootArchive, description: Description, system: Discretization, previous: Result | None
) -> None:
    """Collective. A resumed file keeps its mesh and spaces."""
    archive.call(lambda local: _write_description(local, description, system, previous))
    for number, space in enumerate([] if previous else distinct_spaces(system)):
        _write_space(archive, f"spaces/{number}", space)


def _write_description(
    archive: Archive, description: Description, system: Discretization, previous: Result | None
) -> None:
    run = run_document(
        description, system, previous._vectors.identity if previous else os.urandom(IDENTITY_BYTES).hex()
    )
    if previous and previous.mesh_digest != (run["mesh_file"] or {}).get("sha256"):
        raise ResultError(f"{previous.path}: cannot resume: the mesh file has changed")
    archive.write_text("run", schema.encode(run))
    archive.write_text("problem", description.problem_text)
    if description.mesh_file and not previous:
        archive.embed("mesh_file", Path(description.mesh_file))
        for number, path in enumerate(description.mesh_companions):
            archive.embed(f"mesh_companions/{number}", Path(path))


def _write_space(archive: RootArchive, group: str, space: Space) -> None:
    if isinstance(space, GridSpace):

        def write_axes(local: Archive) -> None:
            for name, axis in zip("xyz", space.axes):
                local.write_rows(f"{group}/{name}", len(axis), 0, np.asarray(axis, float))

        archive.call(write_axes)
    elif isinstance(space, MeshSpace):
        _write_array(archive, f"{group}/points", space.points, np.float64)
        for block, cells in enumerate(space.blocks.values()):
            name = f"{group}/cells" + (f"_{block}" if block else "")
            _write_array(archive, name, cells, np.int32 if space.size < 2**31 else np.int64)


def _write_array(archive: RootArchive, name: str, piece: Piece, dtype: type) -> None:
    def write_block(start: int, rows: Array) -> None:
        archive.local.write_rows(name, piece.total, start, rows)

    gather_rows(archive.comm, replace(piece, values=np.asarray(piece.values, dtype)), write_block)
