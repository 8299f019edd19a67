"""The curve of periodic orbits: moving onto it, and what it looks like there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.orbits.collocation.equations import OrbitEquations
from ahtbd_hpc.orbits.collocation.metric import Gauge, OrbitMetric
from ahtbd_hpc.orbits.collocation.space import OrbitSpace
from ahtbd_hpc.orbits.family import Family, resolution_for
from ahtbd_hpc.orbits.linear.condensation import CondensingSolver
from ahtbd_hpc.orbits.linear.interface import BorderedProblem, Multipliers, OrbitSolver
from ahtbd_hpc.orbits.linear.newton_krylov import KrylovSolver
from ahtbd_hpc.orbits.problem import OrbitProblem

NEWTON_SHARE = 0.01  # of the tolerance in time: Newton's method stops at this error
NEWTON_ITERATIONS = 9
LINEAR_TOLERANCE = 1e-3  # of a Newton update
TANGENT_TOLERANCE = 3e-4
ROUNDING_SLACK = 100  # times Newton's tolerance: updates that stall below this are rounding errors
UNCHANGED = 1e-3  # of Newton's tolerance: a small system is linearized anew after any larger move
PATTERN = 1e-4  # in the metric: a symmetry does not move a fainter pattern
INDEPENDENT = 0.1  # the sine from which a symmetry's move differs from a shift in time; generators are inexact


@dataclass(frozen=True)
class OrbitSample:
    """An orbit of a branch, with what is special about it."""

    point: Point
    multipliers: Multipliers
    kind: str | None = None
    critical: Sequence[int] = ()  # the multipliers that lie on the unit circle at a special point
    turning: bool = False  # this branch is the one that bifurcates here, and turns back


class OrbitCurve:
    """Stands in for the steady `Curve`, so that the same `Stepper` and `StepControl` follow it.

    A point's `phase_conditions` are the directions of symmetries and conservation laws, besides the shift in time.
    While `anchor` is set, the corrector keeps the step from that orbit orthogonal to all of them and to the gauge.
    """

    metric: OrbitMetric

    def __init__(self, problem: OrbitProblem, family: Family, p: float) -> None:
        """`p` is a value of the parameter near which the orbits lie."""
        system, settings, work, parameters = problem.system, problem.settings, problem.work, problem.at(p)
        self.problem, self.system, self.settings, self.work, self.family = problem, system, settings, work, family
        resolution = resolution_for(system.layout.size)
        self.tolerance = settings.orbit_tolerance or resolution.tolerance
        self.newton_tolerance = NEWTON_SHARE * self.tolerance
        self.space = OrbitSpace(system.layout, resolution.stages)
        self.equations = equations = OrbitEquations(
            system, self.space, parameters, settings.parameter, family.centre, work
        )
        self.solver: OrbitSolver = (
            CondensingSolver(equations, self.tolerance)
            if resolution.condensed
            else KrylovSolver(equations, self.tolerance, family.frequency, family.growth)
        )
        self.anchor: Array | None = None
        self._linearized: tuple[OrbitMetric, Array] | None = None

    def measure_with(self, scales: Array, z: Array) -> None:
        """Take up these scales, and the mesh of this orbit."""
        self.metric = OrbitMetric(self.space, self.settings.width, scales, self.space.intervals(z))

    def gauge(self, z: Array) -> Gauge:
        return Gauge(self.metric, z, self.solver.rigid)

    def parameter_axis(self, z: Array) -> Array:
        return np.append(np.zeros(len(z) - 1), self.metric.width)

    def linearize(self, z: Array) -> None:
        old, unchanged = self._linearized, self.newton_tolerance * (1 if self.solver.rigid else UNCHANGED)
        if old is None or old[0] is not self.metric or self.metric.norm(z - old[1]) > unchanged:
            self._linearized = None
            self.solver.linearize(z, self.metric)
            self._linearized = self.metric, z.copy()

    def held_directions(self, z: Array) -> Array:
        """Orthonormal directions in which orbits next to `z` solve the equations too, though they are the same."""
        space, metric, states = self.space, self.metric, self.space.states(z)
        held = [space.join(np.broadcast_to(law / metric.state_weights, states.shape)) for law in self.family.conserved]
        held = [metric.unit(direction) for direction in held]
        if not self.problem.has_symmetries:
            return np.array(held).reshape(len(held), len(z))
        known, generate = [metric.unit(space.join(space.velocities(z)))], self.problem.generators
        for index, moves in enumerate(np.array([generate(u) for u in space.rows(z)]).swapaxes(0, 1)):
            sizes = metric.sizes(moves)
            # The first derivative squared over the second is the pattern's amplitude, whatever its wavelength.
            if sizes.max() ** 2 <= PATTERN * metric.sizes(generate(moves[sizes.argmax()])[index][None])[0]:
                continue
            direction = metric.unit(space.join(moves.reshape(states.shape)))
            direction -= sum(metric.dot(other, direction) * other for other in known)
            if metric.norm(direction) > INDEPENDENT:
                known.append(metric.unit(direction))
        return np.array(held + known[1:]).reshape(-1, len(z))

    def forces(self, z: Array, directions: Sequence[Array] | Array) -> list[Array]:
        """Each would move the orbit by one of these directions in a period."""
        period = self.space.period(z)
        return [self.equations.times_mass(z, self.space.states(direction)) / period for direction in directions]

    def newton_update(self, z: Array, normal: Array, base: Array, gauge: Gauge, held: Array) -> tuple[Array, float]:
        """An update that is orthogonal to `normal` and leaves no part of z - base along the others; and the drift."""
        self.work.pulse("solving for an orbit")
        self.work.newton += 1
        rhs = -self.equations.residual(z)
        if not self.space.vectors.all(np.isfinite(rhs).all()):
            raise SolveFailed("the equations are not finite on the orbit")
        self.linearize(z)
        values = np.array([0.0, *(self.metric.dot(direction, base - z) for direction in held)])
        problem = BorderedProblem(rhs, gauge, gauge.readings(base - z), [normal, *held], values, self.forces(z, held))
        update, drifts = self.solver.solve(problem, LINEAR_TOLERANCE, 0.1 * self.newton_tolerance)
        return update, float(np.linalg.norm(drifts))

    @np.errstate(all="ignore")
    def correct(self, guess: Array, normal: Array | None) -> tuple[Array, float]:
        """The orbit on the plane through `guess` with this normal, or at its parameter; and its drift in a period."""
        base = guess if self.anchor is None else self.anchor
        middle, z, last = (base + guess) / 2, guess.copy(), np.inf
        if self.solver.rigid:
            # No equation fixes the intervals' shares, so each prediction would multiply the rounding errors in them.
            shares = self.space.logs(base)
            self.space.logs(z)[:] = shares + (self.space.logs(z) - shares).mean()
        gauge, held = self.gauge(middle), self.held_directions(middle)
        plane = self.parameter_axis(z) if normal is None else self.metric.unit(normal)
        for iteration in range(NEWTON_ITERATIONS):
            update, drift = self.newton_update(z, plane, base, gauge, held)
            z[: -1 if normal is None else None] += update[: -1 if normal is None else None]
            size = self.metric.norm(update)
            gain = min(1.0, max(size / last, 10 * LINEAR_TOLERANCE)) if iteration else 1.0
            if size * gain < self.newton_tolerance or last / 2 < size < ROUNDING_SLACK * self.newton_tolerance:
                return z, drift
            if not size < (2 * last if iteration < 3 else last):
                break
            last = size
        raise SolveFailed("Newton's method did not converge to an orbit")

    @np.errstate(all="ignore")
    def tangent(self, z: Array, reference: Array, held: Array) -> Array:
        """The tangent on the side of `reference`, which is also the first guess."""
        self.linearize(z)
        reference, gauge = self.metric.unit(reference), self.gauge(z)
        values, zeros = np.eye(len(held) + 1)[0], np.zeros_like(self.space.states(z))
        problem = BorderedProblem(zeros, gauge, 0 * gauge.readings(z), [reference, *held], values, self.forces(z, held))
        return self.solver.solve(problem, TANGENT_TOLERANCE, guess=reference)[0]

    def point(
        self, guess: Array, normal: Array | None, reference: Array, held: Array | None = None, exact: bool = False
    ) -> Point:
        """Correct a guess, and find the tangent there. The last two arguments are the stepper's, and not needed."""
        z, drift = self.correct(guess, normal)
        held = self.held_directions(z)
        return Point(z, self.tangent(z, reference, held), held, drift=drift)

    def uncorrected(self, z: Array, tangent: Array) -> Point:
        return Point(z, tangent, self.held_directions(z))

    @np.errstate(all="ignore")
    def observe(self, point: Point, nearby: Multipliers | None, locating: bool = False) -> OrbitSample:
        self.linearize(point.z)
        return OrbitSample(point, self.solver.multipliers(point.z, nearby, len(point.phase_conditions), locating))

    def regauged(self, sample: OrbitSample, z: Array, tangent: Array) -> OrbitSample:
        """The same orbit after a change of mesh or scales, with a tangent that suits the new gauge."""
        return replace(sample, point=self.uncorrected(z, self.gauge(z).removed_from(tangent)))
