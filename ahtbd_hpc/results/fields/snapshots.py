"""The solutions and modes that a picture of fields shows, each with its caption."""

from collections.abc import Sequence
from dataclasses import dataclass

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.fields.history import caption_of, equation, histories, parameters_at
from ahtbd_hpc.results.fields.quantities import Parameters, Quantity
from ahtbd_hpc.results.result import Result
from ahtbd_hpc.results.stored_arrays import Fields
from ahtbd_hpc.results.stored_solutions import StoredSolution, find_state, mode_names, stored_states

CAPTION_NUMBERS = 2  # scalar unknowns; more would not fit
MOST_SNAPSHOTS = 100


@dataclass(frozen=True)
class Snapshot:
    caption: str
    fields: Fields
    parameters: Parameters


def chosen_snapshots(
    result: Result,
    points: Sequence[str],
    modes: bool,
    in_time: int | None,
    most: int | None,
    numbers: Sequence[Quantity],
) -> list[Snapshot]:
    """The solutions or modes at `points`, or `in_time` states of each orbit. Captions give the `numbers`' values."""
    if in_time is not None:
        if modes or not 1 <= in_time <= MOST_SNAPSHOTS:
            raise InputError(
                f"snapshots: give a number from 1 to {MOST_SNAPSHOTS}; they are of solutions, not of modes"
            )
        return _in_time(result, points, in_time, most)
    states = [find_state(result, name) for name in points] or _default_states(result, modes)
    _check_count(result, len(states), most)
    return [
        each for state in states for each in (_modes(result, state) if modes else [_solution(result, state, numbers)])
    ]


def _check_count(result: Result, count: int, most: int | None) -> None:
    if most is not None and count > most:
        raise InputError(f"{result.path}: {count} solutions would make too many panels; name fewer points or fields")


def _default_states(result: Result, modes: bool) -> list[StoredSolution]:
    special = [point for point in result.special if (point._mode_rows if modes else point.stored)]
    states = [find_state(result, point.id) for point in special]
    if not states and not modes:
        states = list(stored_states(result))[-1:]
    if not states:
        raise ResultError(f"{result.path}: it holds no {'critical modes' if modes else 'solutions'}")
    return states


def _solution(result: Result, state: StoredSolution, numbers: Sequence[Quantity]) -> Snapshot:
    fields, parameters = state.solution(), parameters_at(result, state)
    values = [equation(each.name, each.values(fields, parameters)[0]) for each in numbers[:CAPTION_NUMBERS]]
    moment = [] if state.orbit() is None else [equation("t", 0)]
    return Snapshot(", ".join([caption_of(result, state), *moment, *values]), fields, parameters)


def _modes(result: Result, state: StoredSolution) -> list[Snapshot]:
    if not (vectors := state.modes()):
        raise ResultError(f"{result.path}: {state.name} has no critical modes; folds, branch and Hopf points do")
    names, parameters = mode_names(state, len(vectors)), parameters_at(result, state)
    return [Snapshot(f"{state.name} {name}", mode, parameters) for name, mode in zip(names, vectors)]


def _in_time(result: Result, points: Sequence[str], count: int, most: int | None) -> list[Snapshot]:
    chosen = histories(result, points)
    _check_count(result, count * len(chosen), most)
    snapshots = []
    for history in chosen:
        history.require_states()
        for number in dict.fromkeys(history.evenly(count)):
            caption = ", ".join(filter(None, [history.caption, equation("t", history.times[number])]))
            snapshots.append(Snapshot(caption, history.state(number), history.parameters))
    return snapshots
