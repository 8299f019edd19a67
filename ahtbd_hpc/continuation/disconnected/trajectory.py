"""Newton trajectories: the curves F(u) = t f for a fixed force f (Branin, IBM J. Res. Develop. 16, 1972).

Each passes through a solution wherever t changes sign, so it leads from one solution to guesses at others, however
small their basins are. In one dimension, with the force at one end, it is the curve that shooting would scan.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.continuation.disconnected.deflation import ROUGH_SOLVE, Equations
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.interface import Border

MAX_STEPS = 300
TURN = 0.4  # radians that a step aims at; twice as many are refused. A jump to another curve does no harm.
ON_CURVE = 0.01  # of the step
CHORD_ITERATIONS = 4
SHORTEST = 1e-4  # of the first step
PLACES = np.linspace(0, 1, 17)  # within a step, at which the sign of t is read


@dataclass(frozen=True)
class _TrajectoryPoint:
    u: Array
    t: float
    direction: Array  # of unit length
    rate: float  # of t along it


def crossings(
    equations: Equations, u: Array, force: Array, t: float, sign: int, longest: Callable[[Array], float]
) -> Iterator[Array]:
    """Guesses at the solutions along the curve that leaves (u, t) with this sign of dt.

    `longest` gives the longest step from a state, and 0 where the curve is no longer of interest.
    """
    try:
        equations.linearize(u)
        here = _node(equations, u, t, equations.solver.solve(sign * force, tolerance=ROUGH_SOLVE)[0], sign)
    except SolveFailed:
        return
    first = length = longest(u)
    exact = True
    for _ in range(MAX_STEPS):
        if not length > SHORTEST * first:
            return
        try:
            there, strain = _step(equations, here, force, length)
        except SolveFailed:
            length *= 0.4
            if not exact:  # a tangent comes from the predictor's Jacobian, which may have been too far off
                try:
                    here, exact = _step(equations, here, force, 0.0)[0], True
                except SolveFailed:
                    return
            continue
        yield from _zeros(here, there, length)
        here, exact, length = there, False, min(length / max(strain, 0.5), longest(there.u))


def _node(equations: Equations, u: Array, t: float, du: Array, dt: float) -> _TrajectoryPoint:
    size = equations.length(du)
    if not 0 < size < np.inf:
        raise SolveFailed("the trajectory has no tangent")
    return _TrajectoryPoint(u, t, du / size, dt / size)


def _step(equations: Equations, here: _TrajectoryPoint, force: Array, length: float) -> tuple[_TrajectoryPoint, float]:
    """Euler's predictor and the chord method: one Jacobian for each step. Also gives the turn, over `TURN`."""
    solver, u, t = equations.solver, here.u + length * here.direction, here.t + length * here.rate
    equations.linearize(u)
    border = Border([-force], [equations.metric.weights * here.direction], np.zeros((1, 1)))
    allowed, strain = TURN * length or np.inf, 0.0
    for _ in range(CHORD_ITERATIONS):
        du, dt = solver.solve(t * force - equations.residual(u), border, tolerance=ROUGH_SOLVE)
        u, t, size = u + du, t + dt[0], equations.length(du)
        if not size < allowed:
            break
        allowed, strain = size / 2, strain or 2 * size / allowed
        if size < ON_CURVE * length or not length:
            du, dt = solver.solve(np.zeros_like(u), border, np.ones(1), tolerance=ROUGH_SOLVE)
            strain = max(strain, np.arccos(min(1.0, 1 / equations.length(du))) / TURN)
            if strain < 2 or not length:
                return _node(equations, u, t, du, dt[0]), strain
            break
    raise SolveFailed("the step is too long")


def _zeros(here: _TrajectoryPoint, there: _TrajectoryPoint, length: float) -> Iterator[Array]:
    """Where Hermite's cubic for t changes sign, which it may do twice in one step."""
    x, y = PLACES, 1 - PLACES
    t = y * y * (here.t * (1 + 2 * x) + length * here.rate * x) + x * x * (
        there.t * (1 + 2 * y) - length * there.rate * y
    )
    for index in np.nonzero(np.sign(t[1:]) * np.sign(t[:-1]) < 0)[0]:
        share = np.interp(abs(t[index]) / abs(t[index] - t[index + 1]), (0, 1), x[index : index + 2])
        yield here.u + share * (there.u - here.u)
