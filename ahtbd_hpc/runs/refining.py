"""All of `ahtbd refine`: from a result file to its special points on finer meshes."""

from collections.abc import Callable, Sequence
from typing import cast

from ahtbd_hpc.analysis.convergence.refining import Descent, Refinable, lose_duplicates
from ahtbd_hpc.analysis.extended.seed import KINDS
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import failing_together
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.discretization.memory_check import check_fits
from ahtbd_hpc.model import Problem, refined
from ahtbd_hpc.model.problem import MeshFile
from ahtbd_hpc.results import Result, SpecialPoint
from ahtbd_hpc.results.refinement import Refinement
from ahtbd_hpc.runs.problems import stored_problem
from ahtbd_hpc.runs.progress import counted
from ahtbd_hpc.runs.refinement_status import judged, without_mesh
from ahtbd_hpc.runs.seeds import read_seed, refuse_curves
from ahtbd_hpc.solvers import make_solver

MOST_LEVELS = 30  # even one cell of an interval then overflows 32-bit indices
BOUNDARY_NOTE = (
    "The mesh's own error in the boundary's shape is not included: refinement keeps the shape that the mesh file has."
)


def refine_result(result: Result, levels: int, comm: MPI.Intracomm, say: Callable[[str], None]) -> Refinement:
    """Collective. `levels` counts the finer meshes, and `say` takes lines of progress."""
    if isinstance(levels, bool) or not 1 <= levels <= MOST_LEVELS or levels != int(levels):
        raise InputError(f"levels: the number of finer meshes must be from 1 to {MOST_LEVELS}, not {levels}.")
    refuse_curves(result, "refine")
    if result.problem_text is None:
        raise InputError(
            f"{result.path} was made from your own system, whose mesh is unknown here and cannot be refined. "
            "Run it on finer meshes of your own, and compare the special points."
        )
    points = [point for point in result.special if point.type in KINDS]
    notes = [] if result.complete else ["The diagram is not complete; only the points found so far are refined."]
    if not points:
        return Refinement(
            result.parameter,
            [result.unknowns],
            None,
            [],
            [*notes, "There is no fold, branch point or Hopf point to refine."],
        )
    with stored_problem(result, comm=comm) as problem, failing_together(comm):
        if problem.domain is None:
            special = [without_mesh(point, result.settings.width) for point in points]
            notes.append("An algebraic system has no mesh: the errors are those with which its points were located.")
            return Refinement(result.parameter, [result.unknowns], None, special, notes)
        unknowns, descents = _descend(result, points, problem, int(levels), comm, say)
    expected = _expected_order(problem)
    notes += ["One finer mesh shows no order, so the expected one is assumed. Two or more check it."] * (levels == 1)
    notes += [BOUNDARY_NOTE] * isinstance(problem.domain, MeshFile)
    special = [judged(*pair, unknowns, expected, result.settings.width) for pair in zip(points, descents)]
    return Refinement(result.parameter, unknowns, expected, special, notes)


def _descend(
    result: Result,
    points: Sequence[SpecialPoint],
    problem: Problem,
    levels: int,
    comm: MPI.Intracomm,
    say: Callable[[str], None],
) -> tuple[list[int], list[Descent]]:
    """Mesh by mesh, so that no more than two are in memory."""
    system, coarse, unknowns = cast(Refinable, discretize(problem, comm)), None, []
    check_fits(system.layout.size * 2 ** (system.hints.dimension * levels), 1, comm, f"levels = {levels}")
    descents = [Descent(read_seed(result, point, system.layout)) for point in points]
    for level in range(levels + 1):
        alive = {point.id: descent for point, descent in zip(points, descents) if not descent.lost}
        if not alive:
            break
        if level:
            coarse, system = system, cast(Refinable, discretize(refined(problem, level), comm))
        unknowns.append(system.layout.size)
        say(f"mesh {level + 1} of {levels + 1}: {counted(system.layout.size, 'unknown')}")
        work = Work()
        solver = make_solver(system, work)
        for name, descent in alive.items():
            descent.solve_on(Curve(system, solver, descent.seed.state.parameters, result.settings, work), coarse)
            say(f"  {name} " + ("not found" if descent.lost else f"at {result.parameter} = {descent.values[-1]:.10g}"))
        lose_duplicates(system.layout, alive)
    return unknowns, descents


def _expected_order(problem: Problem) -> int:
    """Elements of degree k give eigenvalues to order 2k. A constraint's multiplier, like a pressure, does not count."""
    degrees = problem.domain.degrees if problem.domain else None
    if degrees is None:
        return 2
    return 2 * min([degree for degree, eq in zip(degrees, problem.equations) if eq.mass != 0] or degrees)
