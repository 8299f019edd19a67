"""The first orbit of a new branch, at an amplitude that is small for this problem, whatever its units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve, OrbitSample

ROUNDS = 14
AFTER_FAILURE = 0.15
TIMID = 0.02  # an orbit that uses less than this share of what `nearness` allows is tried again, larger
MOST_GROWTH, GROWING_ROUNDS = 30.0, 4
RETREAT, RETREATS = 0.4, 3  # from an orbit that seems to lie beyond a further special point
PARABOLA = (0.35, 0.72)  # the bounds of (p - p0) / (amplitude dp/da), which is 1/2 on a parabola
SIDEWAYS = 10.0  # times the amplitude: an orbit that lies further from its guess belongs to another branch
AT_ORIGIN = 1e-7  # of the range: a stop this near the origin is at it
SAME_SIGNATURE = 0.08
WANDERING_STEPS, WANDERING_REACH, WANDERED = 25, 0.3, 0.01  # the last two are shares of the amplitude


@dataclass(frozen=True)
class Origin:
    """A singular orbit, or a steady state written as an orbit."""

    z: Array
    unstable: range  # the numbers of unstable multipliers that orbits beside it can have
    multiple: bool = False
    # Sets the curve's scales for a guess, and again for the orbit found from it. An orbit at rest has none yet.
    rescale: Callable[[Array, Array | None], None] | None = None
    # The factor that makes an offset as large as the equations are nearly linear, for when no orbit shows that.
    reach: Callable[[Array], float] | None = None


@dataclass(frozen=True)
class Departure:
    sample: OrbitSample
    scales: Array
    length: float  # its distance from the origin


def nearness(curve: OrbitCurve) -> tuple[float, float]:
    """How far the critical multiplier and the parameter may be from their values at a branch's origin or end, for no
    other special point to be expected between. A coarser method needs more room to tell a multiplier from 1.
    """
    share = curve.tolerance**0.25
    return share, min(share / 5 * curve.settings.width, abs(curve.settings.step) / 2)


def stop_between(curve: OrbitCurve, stops: Sequence[float], origin: float, p: float) -> float | None:
    slack = max(AT_ORIGIN, curve.newton_tolerance) * curve.settings.width
    between = [stop for stop in stops if (stop - origin) * (stop - p) < 0 and abs(stop - origin) > slack]
    return min(between, key=lambda stop: abs(stop - origin), default=None)


def depart(curve: OrbitCurve, origin: Origin, offset: Array, stops: Sequence[float]) -> Departure:
    """Start from origin.z + offset, and change the offset's length until it suits. Raises `SolveFailed`."""
    (multiplier_room, parameter_room), base = nearness(curve), origin.z
    growing, retreats, why = GROWING_ROUNDS if origin.rescale else 0, RETREATS, "no orbit lies near enough"
    reach, failures = origin.reach, 0
    if reach and origin.multiple:  # a faint mixture may not show which orbit it leads to
        offset, reach = reach(offset) * offset, None
    for _ in range(ROUNDS):
        try:
            z, offset = _orbit_near(curve, origin, offset)
            moved = z[-1] - base[-1]
            strain = max(
                abs(moved) / parameter_room,
                abs(np.log(curve.space.period(z) / curve.space.period(base))) / multiplier_room,
            )
            if (stop := stop_between(curve, stops, base[-1], z[-1])) is not None:
                strain = max(strain, 1.5 * moved / (stop - base[-1]))
            if strain <= 1:
                point = curve.uncorrected(z, z - base)
                point.tangent = curve.tangent(z, z - base, point.phase_conditions)
                sample = curve.observe(point, None)
                strain = max(strain, min(sample.multipliers.distance_to(1), 10.0) / multiplier_room)
        except SolveFailed as error:
            offset, growing, why, failures = AFTER_FAILURE * offset, 0, str(error), failures + 1
            if origin.multiple and failures > 1:  # smaller mixtures are only harder to tell apart
                break
            continue
        if reach and abs(moved) < curve.newton_tolerance * curve.settings.width and stop is None:
            offset, growing, reach = reach(offset) * offset, 0, None
        elif strain > 1:
            offset, growing = offset * max(0.02, (0.6 / strain) ** 0.5), 0
        elif strain < TIMID and growing:
            offset, growing = offset * min(MOST_GROWTH, (0.3 / max(strain, 1e-9)) ** 0.5), growing - 1
        elif strain < TIMID**2 and origin.multiple and failures:
            break
        elif retreats and not _plain(curve, origin, sample):
            offset, growing, retreats = RETREAT * offset, 0, retreats - 1
        else:
            return Departure(sample, curve.metric.scales, curve.metric.norm(z - base))
    raise SolveFailed(why)


def _orbit_near(curve: OrbitCurve, origin: Origin, offset: Array) -> tuple[Array, Array]:
    """The orbit, and the offset that led to it."""
    if origin.rescale:
        origin.rescale(offset, None)
    if origin.multiple:
        offset = _wander(curve, origin.z, offset)
    normal = curve.space.join(curve.space.states(offset)) if origin.multiple else offset
    z = curve.correct(origin.z + offset, normal)[0]
    if curve.metric.norm(curve.space.join(curve.space.states(z - origin.z))) > SIDEWAYS * curve.metric.norm(normal):
        raise SolveFailed("Newton's method found an orbit far from the special point")
    if origin.rescale:
        origin.rescale(offset, z)
    return z, offset


@np.errstate(all="ignore")
def _wander(curve: OrbitCurve, base: Array, offset: Array) -> Array:
    """Where several modes are critical, only some of their mixtures lead to orbits. Newton's method with short steps
    looks for one on the sphere of this amplitude.
    """
    space, metric = curve.space, curve.metric
    radius = metric.norm(space.join(space.states(offset)))
    for _ in range(WANDERING_STEPS):
        z, outward = base + offset, metric.unit(space.join(space.states(offset)))
        update = curve.newton_update(z, outward, z, curve.gauge(z), curve.held_directions(z))[0]
        size = metric.norm(space.join(space.states(update))) / radius
        offset = offset + update * min(1.0, WANDERING_REACH / size if size else 1.0)
        space.states(offset)[:] *= radius / metric.norm(space.join(space.states(offset)))
        if size < WANDERED:
            return offset
    raise SolveFailed("no mixture of the critical modes was found that leads to an orbit")


def _plain(curve: OrbitCurve, origin: Origin, sample: OrbitSample) -> bool:
    """Whether nothing seems to happen between the origin and this orbit."""
    metric, point = curve.metric, sample.point
    chord = point.z - origin.z
    if sample.multipliers.unstable not in origin.unstable:
        return False
    if not origin.rescale or abs(chord[-1]) < 100 * curve.newton_tolerance * metric.width:
        return True
    oscillation = metric.oscillation(point.z)
    rise = point.tangent[-1] * metric.dot(oscillation, oscillation) / metric.dot(oscillation, point.tangent)
    return bool(PARABOLA[0] * rise**2 <= chord[-1] * rise <= PARABOLA[1] * rise**2)


def signature(curve: OrbitCurve, z: Array, states: Array, p: float, period: float) -> list[float]:
    """How fast the parameter and the period leave those of an origin, by the squared distance from its `states`.

    The images of a branch under a symmetry agree in this.
    """
    space = curve.space
    squares = space.vectors.sum((space.states(z) - states) ** 2 @ space.layout.weight)
    spread = float((space.time_shares(z) * squares).sum())
    return [float(z[-1] - p) / curve.settings.width / spread, float(np.log(space.period(z) / period)) / spread]


def alike(one: Sequence[float], other: Sequence[float]) -> bool:
    """Whether two signatures agree, as far as they do along the start of one branch."""
    return bool(np.linalg.norm(np.subtract(one, other)) <= SAME_SIGNATURE * np.linalg.norm(one))
