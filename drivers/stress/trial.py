"""One random problem, what is known of its diagram, and the comparison with what the tracker gives."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.diagram import trace
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.events import BranchEnded, Doubt, PointFound, SpecialFound
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.model import parse_problem

TOLERANCE = 1e-6  # of the range, or of a solution's size
ON_AXIS = 1e-9  # of the largest eigenvalue: a smaller real part has no sign that an oracle can vouch for


@dataclass
class Trial:
    """Special points are given by their parameter values over `unit`. What is None is not known.

    `jacobian` takes a solution in its stored order, and the parameter over `unit`.
    """

    text: str
    unit: float = 1.0
    special: Mapping[str, Sequence[float]] = field(default_factory=dict)
    jacobian: Callable[[np.ndarray, float], np.ndarray] | None = None
    judge: Callable[["Traced"], Iterator[str]] | None = None
    twin: "Trial | None" = None  # the same problem with other settings or units, which must give the same diagram
    overrides: Sequence[str] = ()


@dataclass
class Traced:
    special: dict[str, list[float]]
    marks: list[np.ndarray]
    points: list[tuple[np.ndarray, float, int]]  # the ordinary ones, with their unstable counts
    doubts: list[str]
    failed: bool
    work: Work


def problem_text(
    equations: Mapping[str, str], start: Mapping[str, float], p: float, tables: str = "", **keys: Any
) -> str:
    """A problem file in the parameter p. `keys` go into [continuation]."""
    lines = [tables, "[parameters]", f"p = {float(p)!r}", "[equations]"]
    lines += [f'{name} = "{equation}"' for name, equation in equations.items()]
    lines += ["[start]", *(f"{name} = {float(value)!r}" for name, value in start.items())]
    lines += ["[continuation]", 'parameter = "p"']
    return "\n".join(lines + [f"{key} = {str(np.array(value).tolist()).lower()}" for key, value in keys.items()])


def number(value: float) -> str:
    return f"({float(value)!r})"


def traced(trial: Trial, comm: MPI.Intracomm = MPI.COMM_SELF) -> Traced:
    problem = parse_problem(trial.text, overrides=trial.overrides)
    comm = comm if problem.domain else MPI.COMM_SELF
    system, found = discretize(problem, comm), Traced({}, [], [], [], False, Work())
    order = np.argsort(np.concatenate(comm.allgather(system.layout.natural)))
    for event in trace(system, problem.parameters, problem.settings, found.work):
        if isinstance(event, PointFound | SpecialFound):
            u, p = np.concatenate(comm.allgather(event.solution))[order], event.parameter / trial.unit
        if isinstance(event, SpecialFound):
            found.special.setdefault(event.type, []).append(p)
            found.marks += [u] * (event.type == "mark")
        elif isinstance(event, PointFound) and not event.special:
            found.points.append((u, p, event.unstable))
        elif isinstance(event, Doubt):
            found.doubts.append(event.message)
        elif isinstance(event, BranchEnded):
            found.failed |= event.end == "failed"
    return found


def faults(trial: Trial, comm: MPI.Intracomm = MPI.COMM_SELF) -> tuple[list[str], list[str]]:
    """What is wrong with the trial's diagram, and the tracker's doubts."""
    try:
        found = traced(trial, comm)
        twin = traced(trial.twin) if trial.twin else None
    except InputError as error:
        return ["the problem was refused"], [str(error)]
    wrong = list(_compare(found.special, trial.special)) + ["a branch failed"] * found.failed
    if trial.jacobian:
        wrong += list(_stability(found, trial.jacobian))[:1]
    if trial.judge:
        wrong += trial.judge(found)
    if twin:
        kinds = {kind: twin.special.get(kind, []) for kind in ("fold", "branch", "hopf")}
        wrong += [f"beside its twin, {fault}" for fault in _compare(found.special, kinds)]
    return wrong, found.doubts + (twin.doubts if twin else [])


def _compare(got: Mapping[str, Sequence[float]], known: Mapping[str, Sequence[float]]) -> Iterator[str]:
    for kind in known:
        seen, values = np.sort(got.get(kind, [])), np.sort(known[kind])
        if len(seen) != len(values) or not np.allclose(seen, values, TOLERANCE, TOLERANCE):
            yield f"{kind}: got {seen.round(7).tolist()}, known {values.round(7).tolist()}"


def _stability(found: Traced, jacobian: Callable[[np.ndarray, float], np.ndarray]) -> Iterator[str]:
    for u, p, unstable in found.points:
        values = np.linalg.eigvals(jacobian(u, p))
        blur = ON_AXIS * abs(values).max()
        if not (values.real > blur).sum() <= unstable <= (values.real > -blur).sum():
            yield f"{unstable} unstable at p = {p:.8g}, where a dense spectrum has {(values.real > 0).sum()}"


def same_solutions(got: Sequence[np.ndarray], known: Sequence[np.ndarray]) -> Iterator[str]:
    """Each known solution must have been found exactly once, and nothing else."""
    counts = [sum(np.allclose(u, root, 0, 10 * TOLERANCE * (1 + abs(root).max())) for u in got) for root in known]
    if len(got) != len(known) or set(counts) - {1}:
        yield f"{len(got)} solutions at the mark, of which {sum(map(bool, counts))} are among the {len(known)} known"


def random_settings(rng: np.random.Generator, low: float, high: float, unit: float) -> dict[str, Any]:
    """A range, with a step of either sign from a hundredth of it to a third."""
    step = (high - low) * 10 ** rng.uniform(-1.7, -0.5) * rng.choice([-1, 1])
    return {"range": [low * unit, high * unit], "step": step * unit, "depth": 9}
