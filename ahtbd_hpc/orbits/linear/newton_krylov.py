"""The solver for orbits of many unknowns. It is distributed, and forms no matrix larger than a steady Jacobian."""

import itertools

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.orbits.collocation.equations import OrbitEquations
from ahtbd_hpc.orbits.collocation.metric import OrbitMetric
from ahtbd_hpc.orbits.linear.arnoldi import DECISIVE, ROUGH, MonodromySpace, RitzMultipliers
from ahtbd_hpc.orbits.linear.gmres import gmres
from ahtbd_hpc.orbits.linear.interface import BorderedProblem, Multipliers
from ahtbd_hpc.orbits.linear.marching import Marcher
from ahtbd_hpc.orbits.linear.strong_modes import STRONG, StrongModes, count_strong, orthonormalized

RESTART, RESTARTS = 100, 3
SAME_COLUMNS = 3e-4  # in the metric: a move this short changes the border by less than the solves' tolerance
# Multipliers are found to this share of their distance from the unit circle, and never more roughly than `ROUGHEST`.
SHARE_OF_GAP, ROUGHEST = 0.02, 3e-3
REFINEMENTS = 3  # each starts from the modes of the one before, when those lie nearer the circle than was foreseen
FINEST = 0.01  # of the tolerance in time
SHOWN, SHOWN_EFFORT = 2, 6  # so many stable multipliers are converged for the user to see, with so many more vectors
CONVERGED = 0.03  # of a multiplier's size: the residual up to which it is reported
NEGLIGIBLE = 0.1  # smaller multipliers get no more digits than one of this size
KEPT_SIZE, MOST_KEPT = 0.3, 4  # stable multipliers above this size, but no more than these, start the next search
SLACK = 5.0  # times the size of a strong multiplier: a search that meets a larger one starts again without it
MODE_TURN = 1.5  # the most that a lasting mode may turn or grow in one interval: with four nodes the error is then 2e-5


class KrylovSolver:
    """GMRES on all nodes at once, preconditioned by marching once round the orbit.

    What is left after that is the identity less the monodromy operator, of whose eigenvalues only a few are not
    tiny in a dissipative system. So the iterations do not grow with the mesh, as in Newton-Krylov shooting, while
    the unknowns are those of collocation, and unstable orbits do not blow up.

    `frequency` is the highest one among the modes that were nearly neutral at the Hopf point, and `growth` the
    logarithm of the largest multiplier there.
    """

    rigid = True

    def __init__(self, equations: OrbitEquations, tolerance: float, frequency: float, growth: float) -> None:
        self.equations, self.space, self.work = equations, equations.space, equations.work
        self._tolerance, self._frequency, self._marcher = tolerance, frequency, Marcher(equations)
        self._columns: list[Array] = []  # the derivatives by the period's logarithm and by the parameter
        self._columns_at: tuple[OrbitMetric, Array] | None = None
        self._seeds, self._marcher.growth = itertools.count(1), growth

    def linearize(self, z: Array, metric: OrbitMetric) -> None:
        self._marcher.linearize(z, metric)
        kept = self._columns_at
        if kept is None or kept[0] is not metric or metric.norm(z - kept[1]) > SAME_COLUMNS:
            self._columns, self._columns_at = [], (metric, self._marcher.z)

    def solve(
        self, problem: BorderedProblem, tolerance: float, floor: float = 0.0, guess: Array | None = None
    ) -> tuple[Array, Array]:
        marcher, space, vectors = self._marcher, self.space, self.space.vectors
        metric, shape, extra = marcher.metric, problem.rhs.shape, len(problem.normals) + 1
        if not self._columns:
            with self.work.timing("assembly"):
                by_parameter = self.equations.parameter_column(marcher.z, metric.width) * metric.width
                self._columns = [self.equations.times_mass(marcher.z, marcher.velocities), by_parameter]
        columns, weights = [*self._columns, *problem.forces], np.sqrt(metric.node_weights)
        # GMRES's vectors are in the metric's units. Every rank holds their last entries: the period's logarithm,
        # the parameter and the forces.
        share, speed = vectors.comm.size**-0.5, problem.gauge.squared_speed() ** 0.5

        def packed(states: Array, last: Array) -> Array:
            return np.append(states * weights, last * share)

        def unpacked(x: Array) -> tuple[Array, Array]:
            last = vectors.sum(x[-extra:]) * share
            return space.join(x[:-extra].reshape(shape) / weights, last[0], last[1] * metric.width), last

        def apply(x: Array) -> Array:
            step, last = unpacked(x)
            states, image = space.states(step), np.empty(shape)
            for j in range(len(states)):
                image[j] = marcher.apply(j, states[j], states[j - 1, -1])
                for amount, column in zip(last, columns):
                    image[j] += amount * column[j]
            readings = [metric.dot(normal, step) for normal in problem.normals]
            return packed(marcher.march(image), np.append(problem.gauge.readings(step) / speed, readings))

        with self.work.timing("linear"):
            moved = problem.rhs if vectors.all(not problem.rhs.any()) else marcher.march(problem.rhs)
            residual = packed(moved, np.append(problem.gauge_values / speed, problem.values))
            x = np.zeros_like(residual)
            if guess is not None:
                x = packed(
                    space.states(guess), np.r_[space.logs(guess)[0], guess[-1] / metric.width, np.zeros(extra - 2)]
                )
                residual -= apply(x)
                floor, tolerance = max(floor, tolerance * float(vectors.norms(x))), 0.0
            self.work.krylov_solves += 1
            for _ in range(RESTARTS):
                update, residual, iterations = gmres(apply, residual, vectors, tolerance, floor, RESTART)
                x += update
                self.work.krylov += iterations
                if iterations < RESTART:
                    step, last = unpacked(x)
                    return step, last[2:]
                floor = max(floor, tolerance * float(vectors.norms(x)))
        marcher.share_less()
        raise SolveFailed("GMRES did not converge on the orbit's equations")

    def multipliers(self, z: Array, nearby: Multipliers | None, neutral: int, locating: bool) -> Multipliers:
        self._flow = self.space.velocities(z)[-1, -1]
        finest = FINEST * self._tolerance
        accuracy = max(finest, _accuracy_for(nearby) / (10 if locating else 1))
        with self.work.timing("eigen"):
            found = self._multipliers(nearby, neutral, accuracy, not locating)
            for _ in range(REFINEMENTS):
                if self._reached <= max(finest, 5 * _accuracy_for(found)):
                    break
                accuracy = max(finest, _accuracy_for(found))
                found = self._multipliers(found, neutral, accuracy, False)
        self.work.eigenvalues += len(found.values)
        return found

    def _multipliers(self, nearby: Multipliers | None, neutral: int, accuracy: float, search: bool) -> Multipliers:
        vectors, weights = self.space.vectors, self._marcher.root_weights
        values = nearby.values if nearby else np.zeros(0, complex)
        modes, count = nearby.vectors * weights if nearby else vectors.stack([]), count_strong(values)
        worth = (abs(values) > KEPT_SIZE) & (nearby.converged if nearby else True)
        worth &= (abs(values) > DECISIVE) | (np.arange(len(worth)) < (abs(values) > 1).sum() + MOST_KEPT)
        strong, weak = modes[:count], modes[count:][worth[count:]]
        while True:
            split = StrongModes(self._marcher, strong, accuracy)
            excluded = orthonormalized(np.vstack([split.basis, self._flow * weights]), vectors)[0]
            space = MonodromySpace(split.monodromy, excluded, vectors, accuracy)
            pairs = self._search(space, weak, neutral, accuracy, search)
            if abs(pairs.values).max(initial=0) < SLACK * STRONG or space.full:
                break
            count, search = count_strong(pairs.values, reliable=1 / ROUGHEST), True
            strong, weak = np.vstack([split.basis, space.modes(pairs, count)]), weak[:0]
        self._reached = ROUGH if space.surprised else accuracy
        kept = int((abs(pairs.values) > DECISIVE).sum()) + neutral + 2 * MOST_KEPT
        kept += kept < len(pairs.values) and pairs.values[kept].imag < 0
        converged = np.logical_and.accumulate(pairs.residuals[:kept] <= CONVERGED * abs(pairs.values[:kept]))
        # The largest is always reported. At the edge of a dense band it does not converge, and only marks that edge.
        converged[: neutral + 1 + int((pairs.values[neutral : neutral + 1].imag > 0).sum())] = True
        values = np.append(split.values, pairs.values[:kept])
        order = np.argsort(-abs(values), kind="stable")
        self._marcher.growth = float(np.log(abs(values).max(initial=1.0)))
        return Multipliers(
            values[order],
            np.vstack([split.basis, space.modes(pairs, kept)])[order] / weights,
            self._tolerance,
            np.append(np.ones(len(split.values), bool), converged)[order],
            doubt="more Floquet multipliers lie near the unit circle than could be computed" if space.full else "",
        ).without_neutral(neutral)

    def _search(
        self, space: MonodromySpace, guesses: Array, neutral: int, accuracy: float, search: bool
    ) -> RitzMultipliers:
        def decisive(values: Array) -> Array:
            sizes = abs(values)
            near = np.clip(SHARE_OF_GAP * abs(sizes - 1), accuracy, ROUGHEST * np.maximum(sizes, 1))
            near = near if search else np.minimum(near, np.maximum(accuracy, abs(sizes - 1) ** 2))
            near[np.argsort(abs(values - 1))[:neutral]] = ROUGHEST
            return np.where(sizes > DECISIVE, near, np.inf)

        def shown(values: Array) -> Array:
            wanted = np.arange(len(values)) < (abs(values) > 1).sum() + neutral + SHOWN
            return np.minimum(
                decisive(values), np.where(wanted, ROUGHEST * np.maximum(abs(values), NEGLIGIBLE), np.inf)
            )

        for guess in guesses:
            space.add(guess)
        space.converge(decisive)
        if search or neutral or not len(space.basis):
            while space.probe(self.space.vectors.noise(next(self._seeds))) and not space.full:
                space.converge(decisive)
                if abs(space.ritz_pairs().values[0]) > SLACK * STRONG:
                    break
        space.converge(shown, SHOWN_EFFORT)
        return space.converge(decisive)

    def mode_demand(self) -> Array:
        """Beside a saddle the orbit itself would allow intervals so long that the scheme loses the growing mode."""
        durations = self._marcher.durations
        return durations * max(self._frequency, self._marcher.growth / durations.sum()) / MODE_TURN


def _accuracy_for(multipliers: Multipliers | None) -> float:
    gap = abs(abs(multipliers.values) - 1).min(initial=1.0) if multipliers else 1.0
    return float(min(SHARE_OF_GAP * gap, ROUGHEST))
