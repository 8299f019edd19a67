"""Newton-Krylov shooting and harmonic balance, with the solver's own assembly, tolerances and GMRES. One rank."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc_arrays import local_rows
from ahtbd_hpc.orbits.linear.gmres import gmres
from ahtbd_hpc.orbits.tracking.curve import LINEAR_TOLERANCE, NEWTON_ITERATIONS, OrbitCurve

MOST_ITERATIONS = 300
Operator = Callable[[Array], Array]


class Equations:
    """M du/dt = F(u) at one parameter value, in the metric's units."""

    def __init__(self, curve: OrbitCurve, p: float) -> None:
        self.curve, self._parameters = curve, curve.equations.parameters(p)
        self.units = curve.metric.state_weights**-0.5
        self.mass = self._scaled(local_rows(curve.system.mass(curve.family.centre, self._parameters)))

    def _scaled(self, matrix: sp.csr_matrix) -> sp.csr_matrix:
        return sp.csr_matrix((matrix.data * self.units[matrix.indices], matrix.indices, matrix.indptr), matrix.shape)

    def residuals(self, states: Array) -> Array:
        return np.array([self.curve.system.residual(u * self.units, self._parameters) for u in states])

    def jacobians(self, states: Array) -> list[sp.csr_matrix]:
        jacobian = self.curve.system.jacobian
        return [self._scaled(local_rows(jacobian(u * self.units, self._parameters).sparse)) for u in states]

    def inertia(self, rates: Array) -> Array:
        return (self.mass @ rates.T).T

    def inverses(self, jacobians: list[sp.csr_matrix], shifts: Array) -> list[Operator]:
        mean = sum(jacobians[1:], jacobians[0]) / len(jacobians)
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-3, "options": {"SymmetricMode": True}}
        return [splu((mean - shift * self.mass).tocsc(), **options).solve for shift in shifts]

    def solve(self, apply: Operator, rhs: Array) -> Array:
        def flat(x: Array) -> Array:
            return apply(x.reshape(rhs.shape)).ravel()

        x, _, count = gmres(flat, rhs.ravel(), self.curve.space.vectors, LINEAR_TOLERANCE, 0.0, MOST_ITERATIONS)
        if count == MOST_ITERATIONS:
            raise SolveFailed("GMRES did not converge")
        return x.reshape(rhs.shape)

    def newton(self, update: Callable[[], float]) -> None:
        """`update` takes one step, and gives its size."""
        last = np.inf
        for _ in range(NEWTON_ITERATIONS):
            size = update()
            gain = min(1.0, max(size / last, 10 * LINEAR_TOLERANCE)) if last < np.inf else 1.0
            if size * gain < self.curve.newton_tolerance:
                return
            last = size
        raise SolveFailed("Newton's method did not converge")


class TimeStep:
    """One step of the Radau method. Its factors and its last solution serve all of the Newton iterations."""

    def __init__(self, equations: Equations, nodes: Array, duration: float) -> None:
        self._equations, self._slopes = equations, equations.curve.space.scheme.slopes
        self.nodes, self.duration, self.rates = nodes, duration, 0 * nodes
        values, vectors = np.linalg.eig(self._slopes)
        upper = values.imag > 0
        self._split, self._merge = np.linalg.inv(vectors)[upper], 2 * vectors[:, upper]
        self._jacobians = equations.jacobians(nodes)
        self._inverses = equations.inverses(self._jacobians, values[upper] / duration)

    def _frozen(self, rhs: Array) -> Array:
        return (self._merge @ [solve(part) for solve, part in zip(self._inverses, self._split @ rhs)]).real

    def _solve(self, rhs: Array) -> Array:
        def apply(x: Array) -> Array:
            images = np.array([jacobian @ row for jacobian, row in zip(self._jacobians, x)])
            return self._frozen(images - self._equations.inertia(self._slopes @ x / self.duration))

        return self._equations.solve(apply, self._frozen(rhs))

    def advance(self, start: Array) -> Array:
        def update() -> float:
            self.rates = self._slopes @ (self.nodes - start) / self.duration
            change = self._solve(self._equations.inertia(self.rates) - self._equations.residuals(self.nodes))
            self.nodes = self.nodes + change
            return float(np.linalg.norm(change, axis=1).max())

        self._equations.newton(update)
        self._jacobians = self._equations.jacobians(self.nodes)
        return self.nodes[-1]

    def carry(self, change: Array) -> Array:
        return self._solve(-self._equations.inertia(np.outer(self._slopes.sum(axis=1) / self.duration, change)))[-1]


def shooting(equations: Equations, guess: Array) -> float:
    """The period. There is one segment, which is the cheapest case: further ones add iterations."""
    space = equations.curve.space
    states, flow = space.states(guess) / equations.units, space.velocities(guess)[-1, -1] / equations.units
    steps = [TimeStep(equations, nodes, duration) for nodes, duration in zip(states, space.durations(guess))]
    start, section = states[-1, -1].copy(), flow / np.linalg.norm(flow)

    def update() -> float:
        end = start
        for step in steps:
            end = step.advance(end)
        by_period = steps[-1].rates[-1] * sum(step.duration for step in steps)

        def apply(x: Array) -> Array:
            moved = x[:-1]
            for step in steps:
                moved = step.carry(moved)
            return np.append(x[:-1] - moved - by_period * x[-1], section @ x[:-1])

        change = equations.solve(apply, np.append(end - start, 0.0))
        start[:] += change[:-1]
        for step in steps:
            step.duration *= np.exp(change[-1])
        return float(np.linalg.norm(change))

    equations.newton(update)
    return sum(step.duration for step in steps)


def harmonic_balance(equations: Equations, guess: Array, count: int) -> float:
    """The period, from an odd number of evenly spaced times. Each harmonic is preconditioned with the mean Jacobian."""
    space, harmonics = equations.curve.space, 2j * np.pi * np.arange(count // 2 + 1)
    period = space.period(guess)
    states = space.at_times(guess, period * np.arange(count) / count) / equations.units
    inverses: list[Operator] = []

    def rates(x: Array) -> Array:
        return np.fft.irfft(harmonics[:, None] * np.fft.rfft(x, axis=0), count, axis=0) / period

    def preconditioned(x: Array) -> Array:
        return np.fft.irfft([solve(part) for solve, part in zip(inverses, np.fft.rfft(x, axis=0))], count, axis=0)

    def update() -> float:
        nonlocal period
        jacobians, flow, root = equations.jacobians(states), rates(states), count**0.5
        inverses[:] = inverses or equations.inverses(jacobians, harmonics / period)
        by_period, section = equations.inertia(flow), flow.ravel() / np.linalg.norm(flow)

        def apply(x: Array) -> Array:
            move = x[:-1].reshape(states.shape)
            images = np.array([jacobian @ row for jacobian, row in zip(jacobians, move)])
            images += by_period * x[-1] / root - equations.inertia(rates(move))
            return np.append(preconditioned(images), section @ x[:-1])

        change = equations.solve(apply, np.append(preconditioned(by_period - equations.residuals(states)), 0.0))
        states[:] += change[:-1].reshape(states.shape)
        period *= np.exp(change[-1] / root)
        return float(np.linalg.norm(change)) / root

    equations.newton(update)
    return period
