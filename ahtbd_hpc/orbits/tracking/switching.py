"""From a period doubling or a branch point of cycles to the first orbits of the other branch.

A period doubling is a branch point of the orbit that goes round twice, so one method serves both: the new branch is
sought on a plane beside the old one, along the second null vector (Keller's parallel search).
"""

from collections.abc import Sequence

import numpy as np

from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.orbits.collocation.adaptation import on_new_mesh
from ahtbd_hpc.orbits.linear.interface import BorderedProblem
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve
from ahtbd_hpc.orbits.tracking.departure import Departure, nearness

NULL_TOLERANCE = 1e-4
NEIGHBOURHOOD = 32  # states that are sampled round the nearest node, to find the nearest point of an orbit
SAME_ORBIT = 3e-3  # in the metric; a branch point on a turning branch is located no better along it


def null_vectors(curve: OrbitCurve, point: Point, modes: Sequence[Array], turning: bool) -> list[Array]:
    """The directions, besides the tangent, in which the linearized equations vanish at a singular orbit.

    Each Floquet mode borders the equations with a push at the orbit's start, and a reading at its end.
    """
    space, metric, z = curve.space, curve.metric, point.z
    pushes, readings = [], []
    for mode in modes:
        states = np.zeros_like(space.states(z))
        states[0] = mode
        pushes.append(metric.unit(space.join(states)))
        readings.append(curve.parameter_axis(z) if turning else metric.unit(space.join(states[::-1])))
    curve.linearize(z)
    gauge, held = curve.gauge(z), point.phase_conditions
    normals, forces = [metric.unit(point.tangent), *held, *readings], curve.forces(z, [*held, *pushes])
    found: list[Array] = []
    for values in np.eye(len(normals))[-len(modes) :]:
        problem = BorderedProblem(np.zeros_like(space.states(z)), gauge, 0 * gauge.readings(z), normals, values, forces)
        vector = curve.solver.solve(problem, NULL_TOLERANCE)[0]
        found.append(metric.unit(vector - sum(metric.dot(other, vector) * other for other in found)))
    return found


def offsets_from(curve: OrbitCurve, kernel: Sequence[Array], both_sides: bool, trials: int) -> list[Array]:
    if len(kernel) == 1:
        directions = [kernel[0], -kernel[0]][: 1 + both_sides]
    else:
        mixes = np.random.default_rng(0).standard_normal((trials, len(kernel)))
        directions = [np.sum([share * vector for share, vector in zip(mix, kernel)], axis=0) for mix in mixes]
    return [nearness(curve)[0] * curve.metric.unit(direction) for direction in directions]


def halved(curve: OrbitCurve, z: Array) -> list[Departure]:
    """The two ways along the branch of half the period, from a period doubling that its doubled branch reached."""
    space = curve.space
    times = np.append(0.0, np.cumsum(space.durations(z)))
    middle = np.interp(times[-1] / 2, times, np.arange(len(times)))
    z = on_new_mesh(space, z, np.linspace(0, middle, max(6, 2 * int(np.ceil(middle / 2))) + 1))
    curve.measure_with(curve.metric.scales, z)
    sample = curve.observe(curve.point(z, None, curve.parameter_axis(z)), None)
    back = curve.regauged(sample, sample.point.z, -sample.point.tangent)
    return [Departure(way, curve.metric.scales, nearness(curve)[0]) for way in (sample, back)]


def passes_through(curve: OrbitCurve, z: Array, other: Array) -> bool:
    """Whether the orbit `z` passes through the start of the `other`, and in the same direction."""
    space, metric, start = curve.space, curve.metric, curve.space.states(other)[-1, -1]
    times, period = space.node_times(space.durations(z)).ravel(), space.period(z)
    for _ in range(3):
        nearest = int(metric.sizes(space.at_times(z, times % period) - start).argmin())
        reach = np.diff(times)[max(nearest - 1, 0) : nearest + 1].max()
        times = times[nearest] + reach * np.linspace(-1, 1, NEIGHBOURHOOD + 1)
    behind, at, ahead = space.at_times(z, times[:: NEIGHBOURHOOD // 2] % period)
    forward = space.vectors.sum(np.array([(ahead - behind) * metric.state_weights @ space.velocities(other)[-1, -1]]))
    return bool(metric.sizes((at - start)[None])[0] < SAME_ORBIT + 10 * curve.tolerance and forward[0] > 0)
