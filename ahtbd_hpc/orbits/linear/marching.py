"""The linearized equations of a large system, interval by interval."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.orbits.collocation.equations import OrbitEquations
from ahtbd_hpc.orbits.collocation.metric import OrbitMetric
from ahtbd_hpc.orbits.linear.frozen import FrozenInverse
from ahtbd_hpc.orbits.linear.gmres import gmres
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.petsc_shell import collect_garbage
from ahtbd_hpc.solvers.fallback import guess_dimension

CHEAP_FACTORS = 2000  # up to this many unknowns every interval has factors of its own
STALE = 0.1  # in the metric: how far the orbit may move from the one that the factors were made for
SLOW = 1.6  # iterations for each digit, from which intervals share their factors with half as many others
EQUAL = 1e-6  # of a duration
INTERVAL_ITERATIONS = 60
MARCHED_GROWTH = 12.0  # the logarithm of what an unstable mode may gain in one march


class Marcher:
    """Keeps the Jacobians of all nodes, and frozen inverses for groups of equal intervals."""

    def __init__(self, equations: OrbitEquations) -> None:
        self.equations, self.space, self.work = equations, equations.space, equations.work
        self._vectors = self.space.vectors
        self._pencils: list[list[Pencil]] = []
        self._inverses: list[FrozenInverse] = []
        self._factored: Array | None = None
        self._groups = np.inf if self._vectors.size <= CHEAP_FACTORS else 1
        self._iterations = self._digits = 0.0
        self.growth = 0.0  # the logarithm of the largest multiplier, as far as it is known

    def linearize(self, z: Array, metric: OrbitMetric) -> None:
        self.z, self.metric, self._pencils = z.copy(), metric, []
        self.durations, self.velocities = self.space.durations(z), self.space.velocities(z)
        self.root_weights = np.sqrt(metric.state_weights)
        collect_garbage(self._vectors.comm)
        with self.work.timing("assembly"):
            self._pencils = [[self._pencil(u, z[-1]) for u in states] for states in self.space.states(z)]
        if self._iterations > SLOW * self._digits:
            self.share_less()
        self._iterations = self._digits = 0.0
        old = self._factored
        if old is None or self.space.intervals(old) != metric.intervals or metric.norm(z - old) > STALE:
            self._factor()

    def share_less(self) -> None:
        """Make the next inverses more exact, if they can be."""
        if self._groups < len(self.durations):
            self._groups, self._factored = 2 * self._groups, None

    def _pencil(self, u: Array, p: float) -> Pencil:
        system, stack = self.equations.system, self._vectors.stack
        jacobian = system.jacobian(u, self.equations.parameters(p))
        if self._factored is None:
            self._vectors.dimension = min(system.hints.dimension or guess_dimension(jacobian.sparse, self._vectors), 3)
        sparse, left, right = jacobian.sparse.copy(), np.array(stack(jacobian.left)), np.array(stack(jacobian.right))
        return Pencil(self._vectors, sparse, self.equations.mass(u, p), left, right)

    def _factor(self) -> None:
        for inverse in dict.fromkeys(self._inverses):
            inverse.destroy()
        self._inverses, self._factored, count = [], None, len(self.durations)
        equal = np.ptp(self.durations) < EQUAL * self.durations[0]
        for group in np.array_split(np.arange(count), int(min(self._groups, count)) if equal else count):
            pencils, first = [pencil for j in group for pencil in self._pencils[j]], group[0]
            state = self.space.states(self.z)[first, -1]
            inverse = FrozenInverse(self.equations, pencils, self.durations[first], state, self.z[-1])
            self._inverses += [inverse] * len(group)
        self._factored = self.z

    def _times_mass(self, j: int, x: Array) -> Array:
        pencils = self._pencils[j]
        if pencils[0].mass.is_diagonal and not self.equations.mass_follows_state:
            return pencils[0].mass.diagonal * x
        return np.array([pencil.apply_mass(row) for pencil, row in zip(pencils, x)])

    def apply(self, j: int, x: Array, start: Array | float = 0.0) -> Array:
        """Interval j's linearized equations, for changes of its nodes and of its start."""
        image = np.array([pencil.apply(row) for pencil, row in zip(self._pencils[j], x)])
        image -= self._times_mass(j, self.space.scheme.slopes / self.durations[j] @ (x - start))
        if self.equations.mass_follows_state:
            for node, (u, size) in enumerate(zip(self.space.states(self.z)[j], self.metric.sizes(x))):
                image[node] -= self.equations.inertia_change(u, self.z[-1], self.velocities[j, node], x[node], size)
        return image

    def _push(self, j: int, start: Array) -> Array:
        """What a change of its start adds to interval j's right-hand side."""
        rates, pencils = -self.space.scheme.slopes.sum(axis=1) / self.durations[j], self._pencils[j]
        if self.equations.mass_follows_state:
            return self._times_mass(j, np.outer(rates, start))
        return np.outer(rates, pencils[0].apply_mass(start))

    def march(self, rhs: Array) -> Array:
        """An approximate solution from a start of zero, which ignores that the orbit closes.

        On a very unstable orbit it starts from zero again on the way, as multiple shooting does.
        """
        self.work.pulse("solving for an orbit")
        x, starts = np.empty_like(rhs), np.cumsum(self.durations) - self.durations
        stretch = np.floor(starts / self.durations.sum() * np.ceil(self.growth / MARCHED_GROWTH) + EQUAL)
        for j, inverse in enumerate(self._inverses):
            x[j] = inverse.apply(rhs[j] + self._push(j, x[j - 1, -1]) if j and stretch[j] == stretch[j - 1] else rhs[j])
        self.work.cycles += len(rhs)
        return x

    def across(self, j: int, start: Array, tolerance: float) -> Array:
        """What a small change at the start of interval j has become at its end. Both are in the metric's units.

        Its shift in time is dropped. In a burst that part grows so large that its errors would drown the rest.
        """
        self.work.pulse("finding Floquet multipliers")
        inverse, weights = self._inverses[j], self.root_weights
        first = inverse.apply(self._push(j, start / weights)) * weights

        def apply(x: Array) -> Array:
            return (inverse.apply(self.apply(j, x.reshape(first.shape) / weights)) * weights).ravel()

        x, residual, count = gmres(apply, first.ravel(), self._vectors, tolerance, 0.0, INTERVAL_ITERATIONS)
        self._iterations, self._digits = self._iterations + count, self._digits - np.log10(tolerance)
        self.work.cycles += count + 1
        if count == INTERVAL_ITERATIONS:
            raise SolveFailed("the linearized equations could not be integrated along the orbit")
        # The preconditioned residual is itself an estimate of the error, so adding it gains an iteration.
        end, flow = (x + residual).reshape(first.shape)[-1], self.velocities[j, -1] * weights
        along, squared_speed = self._vectors.sum(np.array([end @ flow, flow @ flow]))
        return end - along / squared_speed * flow if squared_speed else end
