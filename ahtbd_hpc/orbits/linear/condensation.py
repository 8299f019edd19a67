"""The solver for orbits of a few unknowns. Every rank keeps all of it."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.orbits.collocation.equations import OrbitEquations
from ahtbd_hpc.orbits.collocation.metric import TIMING, OrbitMetric
from ahtbd_hpc.orbits.linear.interface import BorderedProblem, Multipliers, real_rows
from ahtbd_hpc.orbits.linear.periodic_qr import product_eigenpairs
from ahtbd_hpc.solvers.algebra.convert import whole_jacobian, whole_matrix, whole_rows

# The most that a mode may turn or grow in one interval: if it lasts a period, and if it only might. With six nodes
# these give errors of 3e-7 and 1e-3.
LASTING_TURN, PASSING_TURN = 2.5, 5.0
# These are logarithms: the decay in a period up to which a mode lasts, a growth that leaves no doubt about
# stability, and the least decay that an interval gives a mode that is too fast for it.
LASTING_DECAY, VAST_GROWTH, DAMPING = 3.0, 15.0, 3.0
INFINITE_RATE = 1e5  # per interval: such eigenvalues belong to constraints
STRAYING = 0.03  # the angle by which an interval may miss carrying the velocity along, before multipliers are unsure


class CondensingSolver:
    """LAPACK eliminates each interval's nodes, and leaves a sparse cyclic system for the intervals' ends and durations.

    Inside, states are divided by their units in the metric.
    """

    rigid = False

    def __init__(self, equations: OrbitEquations, tolerance: float) -> None:
        self.equations, self.space, self.work, self._tolerance = equations, equations.space, equations.work, tolerance
        self._vectors = self.space.vectors

    def linearize(self, z: Array, metric: OrbitMetric) -> None:
        slopes, size = self.space.scheme.slopes, self._vectors.size
        self._metric, self._durations = metric, self.space.durations(z)
        self._units = self._whole(metric.state_weights) ** -0.5
        velocities = self.space.velocities(z)
        with self.work.timing("assembly"):
            jacobians, masses, by_parameter = self._derivatives(z, velocities)
        count, stages = velocities.shape[:2]
        flows = self._whole(velocities) / self._units
        self._jacobians, self._masses = jacobians * self._units, masses * self._units
        inertia = self._masses / self._durations[:, None, None, None]
        blocks = -inertia[:, :, :, None, :] * slopes[:, None, :, None]
        for node in range(stages):
            blocks[:, node, :, node] += self._jacobians[:, node]
        blocks = blocks.reshape(count, stages * size, stages * size)
        if not np.isfinite(blocks).all():
            raise SolveFailed("the Jacobian is not finite on the orbit")
        with self.work.timing("linear"):
            rows = 1 / abs(blocks).max(axis=2)
            try:
                self._inverses = np.linalg.inv(blocks * rows[..., None]) * rows[:, None]
            except np.linalg.LinAlgError:
                raise SolveFailed("the equations of an interval are singular") from None
        self.work.factorizations += 1
        by_start, by_log = inertia * slopes.sum(axis=1)[:, None, None], self._masses @ flows[..., None]
        columns = np.concatenate([by_start, by_log, by_parameter[..., None] * metric.width], axis=3)
        # How the nodes move with their interval's start, its duration's logarithm, and the parameter.
        self._responses = -self._inverses @ columns.reshape(count, stages * size, size + 2)

    def _derivatives(self, z: Array, velocities: Array) -> tuple[Array, Array, Array]:
        equations, vectors, p = self.equations, self._vectors, z[-1]
        rows, parameters, known = self.space.rows(z), equations.parameters(p), None
        shape = (*velocities.shape[:2], vectors.size, vectors.size)
        if equations.vectorized:
            jacobians, known = equations.vectorized.derivatives_at(rows, parameters, equations.name)
            known = known.reshape(velocities.shape)
        else:
            parts = (equations.system.jacobian(u, parameters) for u in rows)
            stack = vectors.stack
            jacobians = np.array([whole_jacobian(J.sparse, stack(J.left), stack(J.right), vectors) for J in parts])
        jacobians, sampled = jacobians.reshape(shape), rows if equations.mass_follows_state else rows[:1]
        masses = np.array([whole_matrix(equations.system.mass(u, parameters), vectors) for u in sampled])
        if equations.mass_follows_state:
            moves = np.diag(self._units)[:, vectors.own]
            for node, u in zip(np.ndindex(shape[:2]), rows):
                changes = np.array([equations.inertia_change(u, p, velocities[node], x, 1.0) for x in moves])
                jacobians[node] -= self._whole(changes).T / self._units
        masses = masses.reshape(shape) if equations.mass_follows_state else np.broadcast_to(masses[0], shape)
        return jacobians, masses, self._whole(equations.parameter_column(z, self._metric.width, known))

    def solve(
        self, problem: BorderedProblem, tolerance: float, floor: float = 0.0, guess: Array | None = None
    ) -> tuple[Array, Array]:
        with self.work.timing("linear"):
            return self._solve(problem)

    def _solve(self, problem: BorderedProblem) -> tuple[Array, Array]:
        space, size, count, extra = self.space, self._vectors.size, len(self._durations), len(problem.normals)
        given = self._whole(np.array([*(-force for force in problem.forces), problem.rhs])).reshape(extra, count, -1)
        responses = np.concatenate([self._responses, self._inverses @ given.transpose(1, 2, 0)], axis=2)
        # The unknowns are each interval's end and logarithm, then the parameter and the forces. So are the
        # equations: continuity and the gauge, then the normals.
        places = np.arange(count * (size + 1)).reshape(count, size + 1)
        ends, logs, last = places[:, :size], places[:, size:], places.size + np.arange(extra)
        shared = np.broadcast_to(last, (count, extra))
        columns = np.hstack([np.roll(ends, 1, axis=0), logs, shared])
        rows = np.hstack([ends, logs, np.roll(logs, 1, axis=0), shared])

        along, nodes = self._whole(problem.gauge.weighted), space.scheme.nodes[:, None]
        normals = [self._whole(space.states(normal) * self._metric.node_weights) for normal in problem.normals]
        readings = np.stack([along * nodes, along * (1 - nodes), *normals], axis=1) * self._units
        entries = np.concatenate([responses[:, -size:], readings.reshape(count, extra + 2, -1) @ responses], axis=1)
        rhs = -np.bincount(rows.ravel(), entries[..., -1].ravel())
        rhs[logs.ravel()] += problem.gauge_values
        rhs[last] += problem.values
        timing = problem.gauge.timing[:, None]
        parts = [
            (rows[:, :, None], columns[:, None], entries[..., :-1]),
            (ends, ends, -1.0),
            (logs, logs, timing),
            (np.roll(logs, 1, axis=0), logs, -timing),
            (last[:, None], logs.T, np.array([space.logs(normal) for normal in problem.normals]) * TIMING / count),
            (last, last[0], np.array([normal[-1] for normal in problem.normals]) / self._metric.width),
        ]
        found = _solve_sparse([np.broadcast_arrays(*part) for part in parts], rhs)
        states = (responses[..., :-1] @ found[columns][..., None])[..., 0] + responses[..., -1]
        states = (states.reshape(count, -1, size) * self._units)[..., self._vectors.own]
        return space.join(states, found[logs.ravel()], found[last[0]] * self._metric.width), found[last[1:]]

    def multipliers(self, z: Array, nearby: Multipliers | None, neutral: int, locating: bool) -> Multipliers:
        """Each interval's map is taken across the flow, which removes the trivial multiplier before it can spoil
        another one near 1 (Fairgrieve and Jepson, SIAM J. Numer. Anal. 28, 1991).
        """
        size = self._vectors.size
        with self.work.timing("eigen"):
            flows = self._whole(self.space.velocities(z)[:, -1]) / self._units
            mirror = flows / np.linalg.norm(flows, axis=1, keepdims=True)
            mirror[:, 0] += np.copysign(1.0, mirror[:, 0])
            frames = np.eye(size) - mirror[:, :, None] * mirror[:, None] / abs(mirror[:, :1, None])
            maps = frames @ self._responses[:, -size:, :size] @ np.roll(frames, 1, axis=0)
            if not np.isfinite(maps).all():
                raise SolveFailed("the Floquet multipliers are not finite")
            values, modes = product_eigenpairs(maps[:, 1:, 1:])
        straying = (np.linalg.norm(maps[:, 1:, 0], axis=1) > STRAYING * abs(maps[:, 0, 0])).any()
        finite = int(abs(self._masses[-1, -1]).any(axis=0).sum()) - 1
        vectors = (real_rows(values, modes) @ frames[-1, 1:] * self._units)[:finite, self._vectors.own]
        self.work.eigenvalues += finite
        doubt = "the orbit passes too near a steady state for its multipliers to be exact" if straying else ""
        found = Multipliers(values[:finite], vectors, self._tolerance, np.ones(finite, bool), doubt=doubt)
        return found.without_neutral(neutral)

    def mode_demand(self) -> Array:
        """From the Jacobian's eigenvalues in the middle of each interval, ranked by their real parts."""
        middle, durations = self.space.scheme.stages // 2, self._durations[:, None, None]
        masses, shift = self._masses[:, middle], 1 + 1j  # no eigenvalue is likely to lie there
        inverses = np.linalg.eigvals(np.linalg.solve(durations * self._jacobians[:, middle] - shift * masses, masses))
        finite = abs(inverses) > 1 / INFINITE_RATE
        turns = np.sort(np.where(finite, shift + 1 / np.where(finite, inverses, 1), -INFINITE_RATE), axis=1)
        finite = turns != -INFINITE_RATE
        # A mode may decay on one part of the orbit and grow on another, as on a canard. One that decays far more
        # than any grows needs only so many intervals as it takes to damp it for sure.
        decay, regained = -turns.real.sum(axis=0), np.maximum(turns[:, -1].real, 0).sum()
        allowed = np.maximum(PASSING_TURN, DAMPING * decay / (regained + VAST_GROWTH))
        lasting = (decay < LASTING_DECAY) & (regained < VAST_GROWTH)
        return (finite * abs(turns) / np.where(lasting, LASTING_TURN, allowed)).max(axis=1)

    def _whole(self, x: Array) -> Array:
        """An array whose last axis holds this rank's unknowns, with all unknowns."""
        rows = x.reshape(int(np.prod(x.shape[:-1])), x.shape[-1])
        return whole_rows(rows, self._vectors).reshape(*x.shape[:-1], -1)


def _solve_sparse(parts: list, rhs: Array) -> Array:
    """`parts` hold the rows, columns and values of entries, which add up."""
    rows, columns, values = (np.concatenate([part[kind].ravel() for part in parts]) for kind in range(3))
    scale = 1 / np.sqrt(np.bincount(rows, values**2))
    try:
        found = splu(sp.csc_matrix((values * scale[rows], (rows, columns)))).solve(rhs * scale)
    except RuntimeError:
        raise SolveFailed("the orbit's equations are singular") from None
    if not np.isfinite(found).all():
        raise SolveFailed("the orbit's equations are singular")
    return found
