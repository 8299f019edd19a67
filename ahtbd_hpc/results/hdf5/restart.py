"""Start a new computation from a stored point. `layout` is of the same discretisation, and all is collective."""

from functools import partial

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.system import Layout
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.hdf5.root_io import scatter_vector
from ahtbd_hpc.results.result import Result
from ahtbd_hpc.results.stored_solutions import StoredSolution


def read_special(result: Result, id: str, layout: Layout) -> tuple[Array, list[Array]]:
    """This rank's part of a special point's solution and modes."""
    solution, *modes = (_read_row(result, row, layout) for row in result.point(id)._rows())
    return solution, modes


def read_solution(result: Result, point: StoredSolution, layout: Layout) -> Array:
    """This rank's part of a point's solution; of an orbit, its first state."""
    row = point.special._rows()[0] if point.special else point._branch._row(point.position)
    return _read_row(result, row, layout)


def _read_row(result: Result, row: int, layout: Layout) -> Array:
    vectors = result._vectors
    if layout.comm.allreduce(bool(layout.natural.max(initial=0) >= vectors.size)):
        raise ResultError(f"{result.path}: its solutions have {vectors.size} values, too few for this system")
    return scatter_vector(layout.comm, layout.natural, vectors.size, partial(vectors.values, row))
