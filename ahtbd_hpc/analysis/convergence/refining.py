"""One special point on a sequence of meshes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Protocol, Self

import numpy as np

from ahtbd_hpc.analysis.extended.condition import State
from ahtbd_hpc.analysis.extended.seed import Seed, completed, extend
from ahtbd_hpc.analysis.extended.system import Extended
from ahtbd_hpc.continuation.tracking.curve import EXACT_TOLERANCE, Curve
from ahtbd_hpc.continuation.tracking.metric import Metric, total
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.system import Discretization, Layout
from ahtbd_hpc.solvers.algebra.vectors import EPSILON
from ahtbd_hpc.solvers.interface import Border, Constraints

DAMPED_ITERATIONS = 20
ELSEWHERE = 0.8  # the sine between critical modes, or the relative change of u, from which it is another point
SAME_POINT = 1e-4
SOLVED = 1e-9  # of a value or its range: how well any point is located, with a margin


class Refinable(Discretization, Protocol):
    def transfer(self, coarse: Self, u: Array, parameters: Parameters | None) -> Array:
        """A solution, or a mode (`None`), of the next coarser mesh on this one."""


@dataclass(frozen=True)
class SolvedPoint:
    """A point's extended system, its solution, and the point of the mesh before from which Newton's method set out."""

    extended: Extended
    x: Array
    guess: Seed


@dataclass
class PointHistory:
    """What has become of a point so far. The lists have an entry for each mesh on which it was found."""

    seed: Seed
    values: list[float] = field(default_factory=list)
    frequencies: list[float] = field(default_factory=list)
    changes: list[float] = field(default_factory=list)  # of the solution and modes, since the mesh before
    noise: float = 0.0  # of the latest value
    breakage: str = ""
    lost: str = ""  # why it was not found on the next mesh

    def solve_on(self, curve: Curve, carry: Callable[[Array, Parameters | None], Array] | None) -> SolvedPoint | None:
        """Find the point on the mesh of `curve`. `carry` brings vectors from the mesh before, if there is one."""
        try:
            guess = completed(curve, self.seed) if carry is None else _carried(self.seed, carry)
            extended, x = _solve(curve, guess)
            state = extended.state(x, guess.state.parameters)
            rounding = _rounding(extended, x, state)
        except SolveFailed as error:
            self.lost = str(error)
            return None
        condition = extended.condition
        frequency = condition.details().get("frequency", 0.0)
        found = replace(guess, state=state, modes=condition.modes(), frequency=frequency)
        change = _change(curve.metric, guess, found)
        if change > ELSEWHERE:
            self.lost = "Newton's method leads to a different point"
            return None
        value = state.parameters[curve.settings.parameter]
        self.noise = max(SOLVED * max(abs(value), curve.settings.width), rounding)
        self.seed, self.breakage = found, extended.breakage(x)
        self.values.append(value)
        self.frequencies.append(frequency)
        self.changes.append(change)
        return SolvedPoint(extended, x, guess)


def lose_duplicates(layout: Layout, histories: Mapping[str, PointHistory]) -> None:
    """Of two points that have become one on this mesh, the one that moved further is gone."""
    found = sorted((item for item in histories.items() if not item[1].lost), key=lambda item: item[1].changes[-1])
    for (name, kept), (_, other) in combinations(found, 2):
        one, two = kept.seed, other.seed
        if kept.lost or other.lost or one.kind != two.kind or len(one.modes) != len(two.modes):
            continue
        level = len(kept.values) > 1 and abs(kept.values[-1] - other.values[-1]) < 10 * kept.noise
        if level and _change(Metric(layout, 1.0, one.scales), one, two) < SAME_POINT:
            other.values.pop()
            other.lost = f"Newton's method leads to {name}"


def _carried(seed: Seed, carry: Callable[[Array, Parameters | None], Array]) -> Seed:
    state = State(carry(seed.state.u, seed.state.parameters), seed.state.parameters)
    return replace(seed, state=state, modes=np.array([carry(mode, None) for mode in seed.modes]))


def _solve(curve: Curve, guess: Seed) -> tuple[Extended, Array]:
    extended = extend(curve, guess, {curve.settings.parameter: curve.settings.width})
    extended.frame.linearize(guess.state)
    held, weights = _held(extended), extended.metric(1.0).weights

    def size(dx: Array, _: Array) -> float:
        return float(total(extended.layout, (weights * dx) @ dx)) ** 0.5

    def newton(iterations: int, damped: bool) -> Array:
        x, constraints = extended.join(guess.state.u), Constraints([], held.columns, held.rows, held.corner)
        options = {"tolerance": EXACT_TOLERANCE, "max_iterations": iterations, "damped": damped}
        return extended.correct(x, guess.state.parameters, constraints, size, **options).u  # type: ignore[arg-type]

    try:
        x = newton(10, damped=False)
    except SolveFailed:
        extended.retreat()
        x = newton(DAMPED_ITERATIONS, damped=True)
    return extended, x


def _change(metric: Metric, old: Seed, new: Seed) -> float:
    metric = metric.grown(new.state.u)
    before, after = (metric.orthonormal_modes(seed.modes) for seed in (old, new))
    cosine = np.linalg.svd(metric.mode_gram(before, after), compute_uv=False).min()
    return max(metric.norm(np.append(new.state.u - old.state.u, 0.0)), max(1 - cosine**2, 0.0) ** 0.5)


def _rounding(extended: Extended, x: Array, state: State) -> float:
    """How far rounding in the equations can move the parameter. Fine meshes make their terms large."""
    extended.linearize(x, state.parameters)
    terms, n = EPSILON * extended.term_sizes(x), extended.frame.local
    worst = extended.join(np.sign(extended.condition.left[0]) * terms[:n])
    border = _held(extended)
    pushes = (worst, np.append(np.zeros(n), terms[n:]))
    moves = [extended.solve(push, border, np.zeros(len(border.rows)), tolerance=0.01)[0] for push in pushes]
    return float(abs(extended.split(np.array(moves))[1][:, 0]).sum())


def phase_border(extended: Extended) -> Border:
    """The phase conditions alone."""
    none = np.empty((0, extended.frame.local))
    return extended.frame.border(none, none)


def _held(extended: Extended) -> Border:
    """The phase conditions, in the extended system's vectors."""
    held = phase_border(extended)
    return Border([*map(extended.join, held.columns)], [*map(extended.join, held.rows)], held.corner)
