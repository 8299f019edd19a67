"""An orbit as one flat vector."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.system import Layout
from ahtbd_hpc.orbits.collocation.radau import Radau
from ahtbd_hpc.solvers.algebra.vectors import Vectors


class OrbitSpace:
    """An orbit `z` holds this rank's unknowns at every node of every interval, then the logarithms of the intervals'
    durations, then the parameter. Every rank holds the last two. The orbit starts where its last interval ends.
    """

    def __init__(self, layout: Layout, stages: int) -> None:
        self.layout, self.scheme, self.vectors = layout, Radau(stages), Vectors(layout)
        self.local = len(layout.field)

    def intervals(self, z: Array) -> int:
        return (len(z) - 1) // (self.scheme.stages * self.local + 1)

    def join(self, states: Array, logs: Array | float = 0.0, p: float = 0.0) -> Array:
        return np.concatenate([states.ravel(), np.broadcast_to(logs, len(states)), [p]])

    def states(self, z: Array) -> Array:
        """A view, indexed by interval, node and unknown."""
        count = self.intervals(z)
        return z[: -1 - count].reshape(count, self.scheme.stages, self.local)

    def rows(self, z: Array) -> Array:
        """A view with one state in each row."""
        count = self.intervals(z)
        return z[: -1 - count].reshape(count * self.scheme.stages, self.local)

    def logs(self, z: Array) -> Array:
        return z[-1 - self.intervals(z) : -1]

    def durations(self, z: Array) -> Array:
        return np.exp(self.logs(z))

    def period(self, z: Array) -> float:
        return float(self.durations(z).sum())

    def node_times(self, durations: Array) -> Array:
        return (np.cumsum(durations) - durations)[:, None] + np.outer(durations, self.scheme.nodes)

    def time_shares(self, z: Array) -> Array:
        """The weights of the nodes in a mean over time."""
        return np.outer(self.durations(z), self.scheme.weights) / self.period(z)

    def mean(self, z: Array) -> Array:
        return self.time_shares(z).ravel() @ self.rows(z)

    def increments(self, states: Array) -> Array:
        """Each state less that at the start of its interval."""
        return states - np.roll(states[:, -1:], 1, axis=0)

    def velocities(self, z: Array) -> Array:
        return self.scheme.slopes @ self.increments(self.states(z)) / self.durations(z)[:, None, None]

    def at_times(self, z: Array, times: Array) -> Array:
        """The states at times within the period, by the collocation polynomials."""
        durations, states = self.durations(z), self.states(z)
        starts = np.cumsum(durations) - durations
        interval = np.maximum(np.searchsorted(starts, times.ravel()) - 1, 0)
        weights = self.scheme.interpolation((times.ravel() - starts[interval]) / durations[interval])
        values = weights[:, :1] * states[interval - 1, -1]
        for node in range(self.scheme.stages):
            values += weights[:, node + 1, None] * states[interval, node]
        return values.reshape(*times.shape, self.local)

    def doubled(self, z: Array) -> Array:
        """The same orbit, gone round twice."""
        return self.join(np.tile(self.states(z), (2, 1, 1)), np.tile(self.logs(z), 2), z[-1])
