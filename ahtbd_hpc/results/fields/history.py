"""States in time: one period of an orbit, or a simulation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.orbit import PeriodicOrbit
from ahtbd_hpc.results.result import Result
from ahtbd_hpc.results.stored_arrays import Fields
from ahtbd_hpc.results.stored_solutions import StoredSolution, find_state, stored_states

NO_ORBITS = "orbits are followed from Hopf points with orbits = true under [continuation]"


@dataclass(frozen=True)
class History:
    caption: str
    parameters: Mapping[str, float]
    period: float | None  # None for a simulation
    times: Array  # of the stored states
    state: Callable[[int], Fields]
    series_times: Array  # a simulation has its measures at more times than its states
    series: Mapping[str, Array]

    def require_states(self, least: int = 1) -> None:
        if len(self.times) < least:
            raise ResultError("too few states are stored for this; run again with --store all")

    def evenly(self, count: int) -> list[int]:
        """The stored states that are nearest to `count` evenly spaced times."""
        if self.period is None:
            targets = np.linspace(self.times[0], self.times[-1], count)
        else:
            targets = self.times[0] + self.period * np.arange(count) / count
        return [int(np.abs(self.times - target).argmin()) for target in targets]


def parameters_at(result: Result, state: StoredSolution) -> dict[str, float]:
    """On a curve in two parameters, the second is stored as a measure."""
    measures = state.special.measures if state.special else {}
    if state.branch and not state.special:
        measures = {name: float(values[state.position]) for name, values in state.branch.measures.items()}
    own = {name: measures.get(name, value) for name, value in result.parameters.items()}
    return own | {result.parameter: state.parameter}


def caption_of(result: Result, state: StoredSolution) -> str:
    place = equation(result.parameter, state.parameter)
    return (
        place
        if result.is_simulation
        else f"{state.name}: {place}"
        if state.special
        else f"point\N{NO-BREAK SPACE}{state.name}, {place}"
    )


def equation(name: str, value: float) -> str:
    return f"{name}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{value:.5g}"


def stored_orbit(result: Result, state: StoredSolution) -> PeriodicOrbit:
    if (orbit := state.orbit()) is None:
        periodic = [branch.id for branch in result.branches if branch.kind == "periodic"]
        advice = f"name a point of a periodic branch, such as {periodic[0]}:-1" if periodic else NO_ORBITS
        raise ResultError(f"{result.path}: {state.name} is no periodic orbit; {advice}")
    return orbit


def orbit_history(result: Result, state: StoredSolution) -> History:
    orbit = stored_orbit(result, state)
    caption, parameters = caption_of(result, state), parameters_at(result, state)
    return History(caption, parameters, orbit.period, orbit.times, orbit.state, orbit.times, orbit.series)


def histories(result: Result, points: Sequence[str] = ()) -> list[History]:
    """The simulation that `result` is, or the orbits at `points`."""
    if not result.is_simulation:
        return [orbit_history(result, state) for state in chosen_orbits(result, points)]
    if points:
        raise ResultError(f"{result.path}: a simulation is one series in time, so name no points")
    if not result.branches or not len(result.branches[0]):
        raise ResultError(f"{result.path}: the simulation has no steps yet")
    branch = result.branches[0]
    stored = branch.stored.nonzero()[0]

    def state(number: int) -> Fields:
        return branch.solution(int(stored[number]))

    return [History("", result.parameters, None, branch.parameter[stored], state, branch.parameter, branch.measures)]


def chosen_orbits(result: Result, points: Sequence[str]) -> list[StoredSolution]:
    """By default the last stored orbit of each periodic branch."""
    if points:
        return [find_state(result, name) for name in points]
    last = {
        state.branch.id: state
        for state in stored_states(result)
        if state.branch and state.branch.kind == "periodic" and (not state.special or state.special.period)
    }
    if not last:
        unstored = any(branch.kind == "periodic" for branch in result.branches)
        raise ResultError(
            f"{result.path}: it holds no orbits; {'run again with --store all' if unstored else NO_ORBITS}"
        )
    return list(last.values())
