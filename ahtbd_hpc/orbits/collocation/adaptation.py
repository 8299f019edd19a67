"""The error in time, and a mesh that spreads it evenly."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.orbits.collocation.metric import OrbitMetric
from ahtbd_hpc.orbits.collocation.space import OrbitSpace

FEWEST_INTERVALS = 6
NEIGHBOUR_SHARE = 0.7  # of its neighbour's demand, an interval gets at least this: an estimate may vanish by chance
EVEN_MESH_EXCESS = 1.4  # equal intervals share their factorizations, which is worth this many times more of them


def time_errors(metric: OrbitMetric, z: Array) -> Array:
    """Each interval's largest error, as a share of the orbit's amplitude.

    An interval's start is a node of the one before, so the equations hold there for that polynomial. The jump in
    slope between the two is therefore this polynomial's defect.
    """
    space, scheme = metric.space, metric.space.scheme
    increments, durations = space.increments(space.states(z)), space.durations(z)[:, None]
    arriving = np.roll(scheme.slopes[-1] @ increments / durations, 1, axis=0)
    misses = metric.sizes(scheme.start_slope @ increments - durations * arriving)
    return scheme.error_per_slope_miss * misses / metric.amplitude(z)


def error_demand(metric: OrbitMetric, z: Array, tolerance: float) -> Array:
    """Into how many parts each interval would have to be cut to meet the tolerance. Less than 1 if it does."""
    return (time_errors(metric, z) / tolerance) ** (1 / (metric.space.scheme.stages + 1))


def intervals_for_circle(space: OrbitSpace, tolerance: float) -> float:
    """How many intervals a harmonic oscillation needs."""
    scheme = space.scheme
    constant = scheme.error_per_slope_miss * np.prod(scheme.nodes / np.arange(1, scheme.stages + 1))
    return float(2 * np.pi * (constant / tolerance) ** (1 / (scheme.stages + 1)))


def even_count(demand: float) -> int:
    """An even number of intervals keeps the symmetry of an orbit whose second half mirrors its first."""
    return max(FEWEST_INTERVALS, 2 * int(np.ceil(demand / 2)))


def new_ends(demand: Array, durations: Array, prefer_even: bool) -> Array:
    """Where the intervals of a mesh that meets the demand start and end, counted in old intervals."""
    demand = np.maximum(demand, NEIGHBOUR_SHARE * np.maximum(np.roll(demand, 1), np.roll(demand, -1)))
    even = durations * (demand / durations).max()
    if prefer_even and even_count(even.sum()) <= EVEN_MESH_EXCESS * even_count(demand.sum()):
        demand = even
    gathered = np.append(0.0, np.cumsum(demand))
    return np.interp(np.linspace(0, gathered[-1], even_count(gathered[-1]) + 1), gathered, np.arange(len(gathered)))


def on_new_mesh(space: OrbitSpace, z: Array, ends: Array) -> Array:
    old = np.append(0.0, np.cumsum(space.durations(z)))
    durations = np.diff(np.interp(ends, np.arange(len(old)), old))
    return space.join(space.at_times(z, space.node_times(durations)), np.log(durations), z[-1])
