"""All of `ahtbd follow`: from a result file to the file of one special point's curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ahtbd_hpc.analysis.extended.seed import KINDS
from ahtbd_hpc.analysis.two_parameter.following import follow
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import failing_together, on_first_rank
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.model import Problem
from ahtbd_hpc.model.checks.consistency import check_can_vary
from ahtbd_hpc.model.expressions.spelling import canonical, listing, quoted, suggestion
from ahtbd_hpc.results import Result, SpecialPoint
from ahtbd_hpc.results.hdf5.writer import Description
from ahtbd_hpc.runs.options import Outcome, RunOptions
from ahtbd_hpc.runs.problems import changes_since, describe, stored_problem
from ahtbd_hpc.runs.recording import record
from ahtbd_hpc.runs.seeds import FOLLOWED, read_seed, refuse_curves

STEPS_ACROSS = 20


@dataclass(frozen=True)
class Request:
    point: str
    parameter: str
    range: Sequence[float]
    at: Sequence[float] = ()
    step: float | None = None
    max_steps: int = Settings.max_steps


def follow_point(
    result: Result,
    request: Request,
    output: Path,
    options: RunOptions,
    comm: MPI.Intracomm,
    system: Discretization | None = None,
) -> Outcome:
    """Collective. `system` stands in for the problem file of a result that was made from code."""
    refuse_curves(result, "follow a point of")
    point, settings = _point(result, request.point), _settings(result, request)
    on_first_rank(comm, lambda: _check_output(result, output))
    if system is not None:
        return _record(result, point, system, Description(result.title, settings, {}), output, options)
    if result.problem_text is None:
        raise InputError(
            f"{result.path} was made from Python code, and holds no equations. In Python, pass the same system again: "
            "ahtbd_hpc.follow(result, ..., system=system)."
        )
    with stored_problem(result, comm=comm) as stored:
        if stored.domain is None and comm.size > 1:
            return on_first_rank(comm, lambda: follow_point(result, request, output, options, MPI.COMM_SELF))
        _check_effect(stored, point, settings.parameter)
        with failing_together(comm):
            description = replace(describe(stored), settings=settings, overrides=result.overrides)
            return _record(result, point, discretize(stored, comm), description, output, options, stored)


def _record(
    result: Result,
    point: SpecialPoint,
    system: Discretization,
    description: Description,
    output: Path,
    options: RunOptions,
    problem: Problem | None = None,
) -> Outcome:
    seed, settings = read_seed(result, point, system.layout), description.settings
    title = f"{result.title}: " * bool(result.title) + f"the {KINDS[point.type]} {point.id}"
    origin = {FOLLOWED: f"{point.id} at {result.parameter} = {point.parameter:.8g}"}
    return record(
        system,
        lambda work, memory: follow(system, seed, result.settings, settings, work, memory),
        replace(description, title=title, parameters=result.parameters, origin=origin, solved_for=(result.parameter,)),
        output,
        options,
        lambda previous: changes_since(previous, problem) if problem else (),
    )


def _point(result: Result, name: str) -> SpecialPoint:
    point = result.point(name)
    if point.type not in KINDS:
        others = listing(other.id for other in result.special if other.type in KINDS) or "none"
        raise InputError(
            f"{point.id} is a {point.type}; only folds, branch points and Hopf points have curves ({others})."
        )
    return point


def _settings(result: Result, request: Request) -> Settings:
    others = [name for name in result.parameters if name != result.parameter]
    if canonical(request.parameter) == canonical(result.parameter):
        choices = f"choose another of {listing(others)}" if others else "the problem needs a second one"
        raise InputError(f"parameter: {quoted(result.parameter)} varies along the diagram already; {choices}.")
    name = next((name for name in others if canonical(name) == canonical(request.parameter)), None)
    if name is None:
        advice = suggestion(request.parameter, others) or f" Its other parameters: {listing(others) or 'none'}."
        raise InputError(f"parameter: the problem has no parameter {quoted(request.parameter)}.{advice}")
    if len(request.range) != 2 or not -math.inf < min(request.range) < max(request.range) < math.inf:
        raise InputError(f"range: give two different, finite values of {name}, not {list(request.range)}.")
    (low, high), start = sorted(map(float, request.range)), result.parameters[name]
    if not low <= start <= high:
        raise InputError(f"range: the diagram has {name} = {start:g}, outside [{low:g}, {high:g}]. Widen the range.")
    if outside := [value for value in request.at if not low <= value <= high]:
        raise InputError(f"at: {name} = {outside[0]:g} lies outside the range [{low:g}, {high:g}].")
    step = (high - low) / STEPS_ACROSS if request.step is None else float(request.step)
    if not 0 < abs(step) < math.inf:
        raise InputError("step: it must be finite and not zero. Leave it out to get a twentieth of the range.")
    if request.max_steps < 1:
        raise InputError("max_steps: it must be at least 1.")
    at = tuple(sorted(set(map(float, request.at))))
    return Settings(name, (low, high), step, depth=0, at=at, max_steps=int(request.max_steps))


def _check_effect(problem: Problem, point: SpecialPoint, name: str) -> None:
    """A parameter of the masses alone moves no steady state, but it does move a Hopf point."""
    masses = problem.symbols_in(equation.mass for equation in problem.equations)
    if point.type != "hopf" or name in problem.shape_parameters or problem.symbols.parameters[name] not in masses:
        check_can_vary(problem, name, "parameter")


def _check_output(result: Result, output: Path) -> None:
    if output.exists() and output.samefile(result.path):
        raise InputError(f"the curve would replace the diagram {result.path}; choose another name for it")
