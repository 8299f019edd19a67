"""Lengths and angles between orbits, and the changes of an orbit that only renumber its time."""

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import Metric, field_sizes
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.orbits.collocation.space import OrbitSpace

# The weight of a relative change in the intervals' durations, beside the states. It is small, so that intervals
# stretch and shrink to stay with their part of the orbit.
TIMING = 0.1


class OrbitMetric(Metric):
    """The mean over all intervals of the states' squared distance. Each interval counts alike, however short it is,
    so the fast parts of a relaxation oscillation count as much as the slow ones.
    """

    def __init__(self, space: OrbitSpace, width: float, scales: Array, intervals: int) -> None:
        super().__init__(space.layout, width, scales)
        self.space, self.intervals = space, intervals
        self.state_weights = space.layout.weight / (len(scales) * self.scales[space.layout.field] ** 2)
        self.node_weights = np.outer(space.scheme.weights / intervals, self.state_weights)
        # Every rank holds the durations, and adds its share of their weight.
        timing = np.full(intervals, TIMING / intervals / space.layout.comm.size)
        self.weights = np.concatenate([np.tile(self.node_weights.ravel(), intervals), timing])

    def grown(self, u: Array) -> "OrbitMetric":
        """The scales change between steps only, because the gauge depends on them."""
        return self

    def sizes(self, states: Array) -> Array:
        """The length of each state."""
        return np.sqrt(self.space.vectors.sum(states**2 @ self.state_weights))

    def oscillation(self, z: Array) -> Array:
        """The states less their mean over the intervals, as a direction."""
        states = self.space.states(z)
        return self.space.join(states - self.space.scheme.weights @ states.mean(axis=0))

    def amplitude(self, z: Array) -> float:
        return self.norm(self.oscillation(z))


def excursions(space: OrbitSpace, states: Array) -> Array:
    """Each field's root mean square over these states."""
    return field_sizes(space.layout, np.sqrt((states**2).mean(axis=tuple(range(states.ndim - 1)))))


class Gauge:
    """Moving the end of an interval along the orbit changes the vector, but not the orbit.

    A step is kept orthogonal to all such moves. That makes it as short as it can be, and carries the mesh along
    with a front that changes its place in time. On a `rigid` mesh all ends move together, and this is Doedel's
    integral phase condition.
    """

    def __init__(self, metric: OrbitMetric, z: Array, rigid: bool) -> None:
        self.space, self.rigid = metric.space, rigid
        self.velocities, self.durations = self.space.velocities(z), self.space.durations(z)
        self.weighted = self.velocities * metric.node_weights
        self.timing = TIMING / metric.intervals / self.durations

    def readings(self, step: Array) -> Array:
        """The inner product of `step` with the move of each interval's end; on a rigid mesh, their sum alone."""
        nodes, along = self.space.scheme.nodes, self._along(self.space.states(step))
        if self.rigid:
            return along.sum(keepdims=True).ravel()
        stretch = self.timing * self.space.logs(step)
        return along @ nodes + stretch + np.roll(along @ (1 - nodes) - stretch, -1)

    def squared_speed(self) -> float:
        return float(self._along(self.velocities).sum())

    def removed_from(self, step: Array) -> Array:
        """The part of `step` that is orthogonal to the moves."""
        nodes, readings = self.space.scheme.nodes, self.readings(step)
        if self.rigid:
            return step - self.space.join(self.velocities * (readings[0] / self.squared_speed()))
        speeds, stiffness = self._along(self.velocities), self.timing / self.durations
        diagonal = speeds @ nodes**2 + stiffness + np.roll(speeds @ (1 - nodes) ** 2 + stiffness, -1)
        beside = np.roll(np.diag(speeds @ (nodes * (1 - nodes)) - stiffness), -1, axis=1)
        ends = np.linalg.solve(np.diag(diagonal) + beside + beside.T, readings)
        starts = np.roll(ends, 1)
        delays = np.outer(ends, nodes) + np.outer(starts, 1 - nodes)
        return step - self.space.join(delays[..., None] * self.velocities, (ends - starts) / self.durations)

    def _along(self, states: Array) -> Array:
        return self.space.vectors.sum(np.einsum("jin,jin->ji", self.weighted, states))
