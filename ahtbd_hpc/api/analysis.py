"""Questions about a finished diagram's special points: how they move, and how many of their digits are real."""

from collections.abc import Sequence
from numbers import Real
from os import PathLike

from ahtbd_hpc.api.running import carry_out
from ahtbd_hpc.api.subjects import as_mpi
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.discretization.user import NumpySystem, PetscSystem
from ahtbd_hpc.results import Result, SpecialPoint, read_result
from ahtbd_hpc.results.hdf5.store_policy import parse_store
from ahtbd_hpc.results.refinement import Refinement
from ahtbd_hpc.runs.following import Request, follow_point
from ahtbd_hpc.runs.options import RunOptions, parse_duration
from ahtbd_hpc.runs.refining import DEFAULT_LEVELS, refine_result, refinement_plan
from ahtbd_hpc.runs.terminal import Screen


def follow(
    result: Result | str | PathLike[str],
    point: str | SpecialPoint,
    output: str | PathLike[str] | None = None,
    *,
    parameter: str,
    range: Sequence[float],
    at: float | Sequence[float] = (),
    step: float | None = None,
    max_steps: int = Settings.max_steps,
    system: NumpySystem | PetscSystem | None = None,
    resume: bool = False,
    overwrite: bool = False,
    time_limit: float | str | None = None,
    store: str | int = "auto",
    quiet: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Result:
    """Follow a special point in a second parameter, as `ahtbd follow` does. Collective; every rank gets the result.

    Args:
        result: The diagram, or its file.
        point: A fold, branch point or Hopf point of it, or its id.
        output: The curve's file. This and the arguments from `resume` on are those of `run`.
        parameter: The second parameter.
        range: Between which values it varies.
        at: Values of it at which the curve gets a mark.
        step: The longest step in it, signed by the first direction. Default: a twentieth of the range.
        max_steps: In each direction.
        system: The system that made the diagram, if that was your own.
    """
    if resume and output is None:
        raise InputError("`resume` needs `output`, the curve to continue.")
    ranks = as_mpi(comm) if system is None else system.layout.comm
    diagram, name = _read(result, ranks), point.id if isinstance(point, SpecialPoint) else point
    if system is not None and (diagram.problem_text is not None or system.parameters != diagram.parameters):
        raise InputError("`system` must be the one that made the diagram, with the same parameters.")
    request = Request(name, parameter, _numbers("range", range), _numbers("at", at), step, max_steps)
    seconds = parse_duration(time_limit) if isinstance(time_limit, str) else time_limit
    options = RunOptions(resume, overwrite, seconds, parse_store(store), quiet)
    return carry_out(lambda path: follow_point(diagram, request, path, options, ranks, system), output, ranks, quiet)


def refine(
    result: Result | str | PathLike[str],
    levels: int = 2,
    *,
    adapt: bool = False,
    tolerance: float | None = None,
    max_unknowns: int | None = None,
    save_mesh: str | PathLike[str] | None = None,
    quiet: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Refinement:
    """Find the special points on finer meshes, with their errors, as `ahtbd refine` does. Collective.

    Args:
        result: The diagram, or its file.
        levels: How many times all cells are halved. The values are extrapolated from those meshes.
        adapt: Instead, refine only where it matters to the points. The next three arguments belong to this.
        tolerance: The error in the parameter to get below. Default: 1e-5 of its range.
        max_unknowns: Stop at a mesh this large. Default: 500,000.
        save_mesh: A Gmsh file for the last mesh.
    """
    plan = refinement_plan(None if levels == DEFAULT_LEVELS else levels, adapt, tolerance, max_unknowns, save_mesh)
    ranks = as_mpi(comm)
    return refine_result(_read(result, ranks), plan, ranks, Screen(quiet or ranks.rank > 0).line)


def _read(result: Result | str | PathLike[str], comm: MPI.Intracomm) -> Result:
    return result if isinstance(result, Result) else on_first_rank(comm, lambda: read_result(result))


def _numbers(name: str, given: float | Sequence[float]) -> list[float]:
    try:
        return [float(value) for value in ([given] if isinstance(given, Real | float | str) else given)]
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected numbers, not {given!r}.") from None
