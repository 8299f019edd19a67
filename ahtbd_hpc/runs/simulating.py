"""All of `ahtbd simulate`: from a problem, and perhaps a stored point, to the file of a time series."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import failing_together, on_first_rank
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.model import Problem, differences, parse_problem
from ahtbd_hpc.model.expressions.spelling import quoted
from ahtbd_hpc.results import Result
from ahtbd_hpc.results.hdf5.metadata import Description, check_same_fields
from ahtbd_hpc.results.hdf5.restart import read_solution
from ahtbd_hpc.results.stored_solutions import StoredSolution, find_state
from ahtbd_hpc.runs.options import Outcome, RunOptions
from ahtbd_hpc.runs.problems import describe
from ahtbd_hpc.runs.recording import record
from ahtbd_hpc.runs.seeds import field_scales, parameters_at
from ahtbd_hpc.runs.terminal import Screen
from ahtbd_hpc.timestepping.simulation import InitialState, Schedule, simulate

TIME = "time"
DEFAULT_TOLERANCE = 1e-7
# Below the first, rounding errors fill the error estimate. Above the second, the steps outgrow that estimate.
TOLERANCES = (1e-12, 1e-2)
DEFAULT_NUDGE = 1e-2  # small enough to be nearly linear
# The default tolerance is at most this share of the nudge, or long steps would damp the nudge away.
TOLERANCE_PER_NUDGE = 1e-4
MOST_SAMPLES = 10**7


@dataclass(frozen=True)
class SimulationRequest:
    """`start` is a result and the name of a point in it. None stands for a default."""

    until: float
    start: tuple[Result, str] | None = None
    nudge: float | None = None
    tolerance: float | None = None
    every: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.until < math.inf:
            raise InputError(f"until: the time must be positive and finite, not {self.until:g}.")
        if self.nudge is not None and not math.isfinite(self.nudge):
            raise InputError(f"nudge: it must be a finite share of the fields' size, not {self.nudge:g}.")
        if self.tolerance is not None and not TOLERANCES[0] <= self.tolerance <= TOLERANCES[1]:
            raise InputError(f"tolerance: it must be from {TOLERANCES[0]:g} to {TOLERANCES[1]:g}.")
        if self.every is not None and not self.until / MOST_SAMPLES <= self.every < math.inf:
            raise InputError(f"every: the time between samples must be positive, and give {MOST_SAMPLES:,} at most.")

    @property
    def share(self) -> float:
        """The nudge, with its default: a start from `[start]` gets none."""
        return self.nudge if self.nudge is not None else DEFAULT_NUDGE if self.start else 0.0

    @property
    def schedule(self) -> Schedule:
        default = min(DEFAULT_TOLERANCE, TOLERANCE_PER_NUDGE * abs(self.share) or math.inf)
        return Schedule(self.until, self.tolerance or max(default, TOLERANCES[0]), self.every)

    @property
    def point(self) -> StoredSolution | None:
        return find_state(*self.start) if self.start else None

    def start_parameters(self) -> dict[str, float]:
        return parameters_at(self.start[0], find_state(*self.start)) if self.start else {}


def simulate_problem(
    problem: Problem,
    overrides: Sequence[str],
    request: SimulationRequest,
    output: Path,
    options: RunOptions,
    comm: MPI.Intracomm,
) -> Outcome:
    """Collective. `overrides` are added to the problem's own, and win over the parameters of a stored point."""
    if problem.domain is None and comm.size > 1:
        return on_first_rank(comm, simulate_problem, problem, overrides, request, output, options, MPI.COMM_SELF)
    stored = {
        name: value
        for name, value in request.start_parameters().items()
        if problem.parameters.get(name, value) != value
    }
    inherited = [f'parameters."{name}"={value!r}' for name, value in stored.items()]
    source = problem.source
    # The command's overrides are the problem's own too, and need recording only once.
    texts = [*(text for text in source.overrides if text not in overrides), *inherited, *overrides]
    problem = parse_problem(source.text, source.name, source.folder, texts, diagram=False)
    if taken := [f"{name} = {value:.10g}" for name, value in stored.items() if problem.parameters[name] == value]:
        Screen(options.quiet or comm.rank > 0).line(f"from the stored point: {', '.join(taken)}")

    def changes(previous: Result) -> Sequence[str]:
        if previous.problem_text is None:
            return ["the saved run was not made from a problem file"]
        return differences(parse_problem(previous.problem_text, overrides=previous.overrides, diagram=False), problem)

    with failing_together(comm):
        return _record(discretize(problem, comm), describe(problem), request, output, options, changes)


def simulate_system(
    system: Discretization,
    parameters: Mapping[str, float],
    given: Mapping[str, float],
    request: SimulationRequest,
    output: Path,
    options: RunOptions,
) -> Outcome:
    """Collective. `parameters` are the system's own. Those of a stored point win over them, and `given` over both."""
    if unknown := [name for name in given if name not in parameters]:
        raise InputError(f"parameters: the system has no {quoted(unknown[0])}; it has {', '.join(parameters)}.")
    chosen = {**request.start_parameters(), **given}
    values = {name: chosen.get(name, value) for name, value in parameters.items()}
    return _record(system, Description("", _settings(request), values), request, output, options, lambda previous: ())


def _settings(request: SimulationRequest) -> Settings:
    """A simulation is stored as a branch whose parameter is the time."""
    return Settings(TIME, (0.0, request.until), request.schedule.longest_step, both_ways=False, depth=0)


def _record(
    system: Discretization,
    description: Description,
    request: SimulationRequest,
    output: Path,
    options: RunOptions,
    changes: Callable[[Result], Sequence[str]],
) -> Outcome:
    parameters, schedule, layout = description.parameters, request.schedule, system.layout
    origin: dict[str, Any] = {"tolerance": schedule.tolerance, "every": schedule.every, "nudge": request.share}
    initial = InitialState(lambda: system.start(parameters), request.share)
    if request.start and (point := request.point):
        result = request.start[0]
        on_first_rank(layout.comm, _check_output, result, output)
        check_same_fields(result, system, "cannot start from it")
        origin["start"] = f"{point.name} at {result.parameter} = {point.parameter:.8g}"
        scales = on_first_rank(layout.comm, field_scales, result)
        initial = InitialState(lambda: read_solution(result, point, layout), request.share, scales)
    if request.every is not None and options.store == "auto":
        options = replace(options, store="all")

    def all_changes(previous: Result) -> Sequence[str]:
        if previous.branches and not previous.is_simulation:
            raise InputError(f"{output} holds a diagram, which a simulation cannot continue; choose another name.")
        return changes(previous)

    return record(
        system,
        lambda work, memory: simulate(system, parameters, initial, schedule, work, memory),
        replace(description, settings=_settings(request), origin=origin),
        output,
        options,
        all_changes,
    )


def _check_output(result: Result, output: Path) -> None:
    if output.exists() and output.samefile(result.path):
        raise InputError(f"the simulation would replace {result.path}, where it starts; choose another name for it")
