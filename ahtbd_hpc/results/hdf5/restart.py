"""Start a new computation from a stored special point."""

from functools import partial

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.system import Layout
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.hdf5.root_io import scatter_vector
from ahtbd_hpc.results.result import Result


def read_special(result: Result, id: str, layout: Layout) -> tuple[Array, list[Array]]:
    """This rank's part of a special point's solution and modes. Collective; `layout` is of the same discretisation."""
    vectors, comm = result._vectors, layout.comm
    rows = result.point(id)._rows()
    if max(comm.allgather(int(layout.natural.max(initial=0)))) >= vectors.size:
        raise ResultError(f"{result.path}: its solutions have {vectors.size} values, too few for this system")
    solution, *modes = (
        scatter_vector(comm, layout.natural, vectors.size, partial(vectors.values, row)) for row in rows
    )
    return solution, modes
