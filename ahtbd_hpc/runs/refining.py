"""All of `ahtbd refine`: from a result file to its special points on finer meshes."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, inf, log2
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import cast

from ahtbd_hpc.analysis.convergence.refining import PointHistory, Refinable, lose_duplicates
from ahtbd_hpc.analysis.extended.seed import KINDS
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import failing_together, on_first_rank
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.discretization.memory_check import check_fits
from ahtbd_hpc.model import Problem, refined
from ahtbd_hpc.model.problem import MeshFile
from ahtbd_hpc.results import Result, SpecialPoint
from ahtbd_hpc.results.display.atomic_output import checked_suffix
from ahtbd_hpc.results.refinement import RefinedPoint, Refinement
from ahtbd_hpc.runs.problems import stored_problem
from ahtbd_hpc.runs.progress import counted
from ahtbd_hpc.runs.refinement_status import judged, without_mesh
from ahtbd_hpc.runs.seeds import read_seed, refuse_curves
from ahtbd_hpc.solvers import make_solver

DEFAULT_LEVELS = 2  # the fewest finer meshes that show an order
DEFAULT_TOLERANCE = 1e-5  # of the parameter's range
DEFAULT_MAX_UNKNOWNS = 500_000  # the estimate needs four or eight times as many
MOST_LEVELS = 30  # even one cell of an interval then overflows 32-bit indices
BOUNDARY_NOTE = (
    "The mesh's own error in the boundary's shape is not included: refinement keeps the shape that the mesh file has."
)


@dataclass(frozen=True)
class AdaptOptions:
    """Refine until each point's error is below `tolerance`, or a mesh has `max_unknowns`."""

    tolerance: float | None = None
    max_unknowns: int | None = None
    save_mesh: Path | None = None

    def __post_init__(self) -> None:
        for name in ("tolerance", "max_unknowns"):
            value = getattr(self, name)
            if value is not None and (
                isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < inf
            ):
                raise InputError(f"{name}: expected a positive number, not {value!r}.")


def refinement_plan(
    levels: int | None, adapt: bool, tolerance: float | None, max_unknowns: int | None, save_mesh: str | PathLike | None
) -> int | AdaptOptions:
    """From the arguments of the command or the function: the number of finer meshes, or how to adapt."""
    options = AdaptOptions(tolerance, max_unknowns, None if save_mesh is None else Path(save_mesh))
    if adapt:
        if levels is not None:
            raise InputError("levels: an adapted mesh is refined until the tolerance is met. Give one of the two.")
        return options
    if options != AdaptOptions():
        raise InputError("a tolerance, a limit of unknowns and a mesh to save belong to adaptation: add --adapt.")
    levels = DEFAULT_LEVELS if levels is None else levels
    if isinstance(levels, bool) or not 1 <= levels <= MOST_LEVELS or levels != int(levels):
        raise InputError(f"levels: the number of finer meshes must be from 1 to {MOST_LEVELS}, not {levels}.")
    return int(levels)


def refine_result(
    result: Result, plan: int | AdaptOptions, comm: MPI.Intracomm, say: Callable[[str], None]
) -> Refinement:
    """Collective. `say` takes lines of progress."""
    refuse_curves(result, "refine")
    if result.problem_text is None:
        raise InputError(
            f"{result.path} was made from your own system, whose mesh is unknown here and cannot be refined. "
            "Run it on finer meshes of your own, and compare the special points."
        )
    if save_mesh := None if isinstance(plan, int) else plan.save_mesh:
        on_first_rank(comm, _check_writable, save_mesh)
    points = [point for point in result.special if point.type in KINDS]
    notes = [] if result.complete else ["The diagram is not complete; only the points found so far are refined."]
    if not points:
        notes.append(
            "There is no fold, branch point or Hopf point to refine" + ", and no mesh was saved" * bool(save_mesh) + "."
        )
        return Refinement(result.parameter, [result.unknowns], None, [], notes)
    with stored_problem(result, comm=comm) as problem, failing_together(comm):
        if problem.domain is None:
            if save_mesh:
                raise InputError(f"{save_mesh}: an algebraic system has no mesh to save.")
            special = [replace(without_mesh(p, result.settings.width), unknowns=result.unknowns) for p in points]
            notes.append("An algebraic system has no mesh: the errors are those with which its points were located.")
            return Refinement(result.parameter, [result.unknowns], None, special, notes)
        if isinstance(plan, int):
            return _by_halving(result, points, problem, plan, comm, say, notes)
        return _adapted(result, points, problem, plan, comm, say, notes)


def _check_writable(path: Path) -> None:
    checked_suffix(path, ".msh")
    if path.is_dir() or not os.access(path.absolute().parent, os.W_OK):
        raise InputError(f"{path}: the mesh cannot be written there. Name a file in a folder that exists.")


def _adapted(
    result: Result,
    points: Sequence[SpecialPoint],
    problem: Problem,
    plan: AdaptOptions,
    comm: MPI.Intracomm,
    say: Callable[[str], None],
    notes: list[str],
) -> Refinement:
    from ahtbd_hpc.discretization.fem import FiniteElementSystem
    from ahtbd_hpc.discretization.fem.adapt.adaptive_mesh import why_not_adaptable
    from ahtbd_hpc.runs.adapting import Adaptation

    tolerance = float(plan.tolerance or DEFAULT_TOLERANCE * result.settings.width)
    limit, system = int(plan.max_unknowns or DEFAULT_MAX_UNKNOWNS), discretize(problem, comm)
    if isinstance(system, FiniteElementSystem) and not (obstacle := why_not_adaptable(system.unknowns.mesh)):
        adaptation = Adaptation(result, points, problem, system, tolerance, say)
        del system
        adaptation.run(limit)
        if plan.save_mesh:
            adaptation.save(plan.save_mesh)
            notes.append(f"The mesh is in {plan.save_mesh}. Use it as [domain] mesh, with no refine, box or cells.")
        return adaptation.refinement(notes)
    obstacle = obstacle if isinstance(system, FiniteElementSystem) else "a grid of finite differences"
    if plan.save_mesh:
        raise InputError(f"{plan.save_mesh}: {obstacle} is not refined locally, so there is no mesh to save.")
    notes.append(f"{obstacle.capitalize()} is not refined locally: all cells were halved, and the values extrapolated.")
    levels = max(1, ceil(log2(max(limit / system.layout.size, 1)) / system.hints.dimension))
    del system
    return _by_halving(result, points, problem, levels, comm, say, notes, tolerance)


def _by_halving(
    result: Result,
    points: Sequence[SpecialPoint],
    problem: Problem,
    levels: int,
    comm: MPI.Intracomm,
    say: Callable[[str], None],
    notes: list[str],
    tolerance: float | None = None,
) -> Refinement:
    """Mesh by mesh, so that no more than two are in memory. With a tolerance it may stop before the last level."""
    system, carry, unknowns = cast(Refinable, discretize(problem, comm)), None, []
    if tolerance is None:
        check_fits(system.layout.size * 2 ** (system.hints.dimension * levels), 1, comm, f"levels = {levels}")
    histories = [PointHistory(read_seed(result, point, system.layout)) for point in points]
    expected, special = _expected_order(problem), list[RefinedPoint]()
    for level in range(levels + 1):
        alive = {point.id: history for point, history in zip(points, histories) if not history.lost}
        if not alive or tolerance and level > DEFAULT_LEVELS and not any(tolerance < p.error < inf for p in special):
            break
        if level:
            finer = cast(Refinable, discretize(refined(problem, level), comm))
            system, carry = finer, partial(finer.transfer, system)
        unknowns.append(system.layout.size)
        say(f"mesh {level + 1}{'' if tolerance else f' of {levels + 1}'}: {counted(system.layout.size, 'unknown')}")
        work = Work()
        solver = make_solver(system, work)
        for name, history in alive.items():
            history.solve_on(Curve(system, solver, history.seed.state.parameters, result.settings, work), carry)
            say(f"  {name} " + ("not found" if history.lost else f"at {result.parameter} = {history.values[-1]:.10g}"))
        lose_duplicates(system.layout, alive)
        if level or all(history.lost for history in histories):
            special = [judged(*pair, unknowns, expected, result.settings.width) for pair in zip(points, histories)]
    if tolerance:
        note = "its error is above the tolerance: the limit of unknowns is reached."
        special = [replace(p, status="unconverged", note=note) if tolerance < p.error < inf else p for p in special]
    notes += ["One finer mesh shows no order, so the expected one is assumed. Two or more check it."] * (levels == 1)
    notes += [BOUNDARY_NOTE] * isinstance(problem.domain, MeshFile)
    return Refinement(result.parameter, unknowns, expected, special, notes, tolerance)


def _expected_order(problem: Problem) -> int:
    """Elements of degree k give eigenvalues to order 2k. A constraint's multiplier, like a pressure, does not count."""
    degrees = problem.domain.degrees if problem.domain else None
    if degrees is None:
        return 2
    return 2 * min([degree for degree, eq in zip(degrees, problem.equations) if eq.mass != 0] or degrees)
