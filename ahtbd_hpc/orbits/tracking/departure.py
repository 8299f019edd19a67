"""The first orbit of a new branch, at an amplitude that is small for this problem, whatever its units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.orbits.linear.interface import Multipliers
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve, OrbitSample

ROUNDS = 14
AFTER_FAILURE, PILOT = 0.15, 0.15  # factors of the amplitude
AIM = 0.6  # the share of what `nearness` allows that a new amplitude aims at
UPRIGHT = 1e-2  # of Newton's tolerance: a parameter that has moved less does not move at all
NONLINEAR = 2.0  # the critical multiplier's logarithm on an orbit that is no longer small
HEADROOM = 10.0  # the scales over the first amplitude, where nothing foretells them
TIMID = 0.02  # an orbit that uses less than this share of what `nearness` allows is tried again, larger
MOST_GROWTH, GROWING_ROUNDS = 30.0, 4
RETREAT, RETREATS = 0.4, 3  # from an orbit that seems to lie beyond a further special point
PARABOLA = (0.1, 0.72)  # the bounds of (p - p0) / (amplitude dp/da), which is 1/2 on a parabola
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
    # An orbit at rest has no scales. This sets them from an offset, or from one and the whole move that it led to.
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
    """Start from origin.z + offset, and change the offset's length until it suits. Raises `SolveFailed`.

    Each orbit that is found shows how the branch bends, and the next guess lies on that parabola.
    """
    growing, retreats, why = GROWING_ROUNDS if origin.rescale else 0, RETREATS, "no orbit lies near enough"
    reach, failures, bend, factor = origin.reach, 0, np.zeros_like(offset), 1.0
    pilot = bool(origin.rescale) and not origin.multiple
    if pilot:  # the mode alone is too poor a guess at full amplitude where it drives a strong mean flow
        factor = PILOT
    elif reach:  # a faint mixture may not show which orbit it leads to
        factor, reach = reach(offset), None
    for _ in range(ROUNDS):
        offset, bend = factor * offset, factor**2 * bend
        try:
            z, offset = _orbit_near(curve, origin, offset, bend)
            bend, strain = z - origin.z - offset, _strain(curve, origin.z, z, stops)
            if strain <= 1 and not pilot:
                sample = _observed(curve, z, z - origin.z + bend, offset)
                strain = max(strain, min(sample.multipliers.distance_to(1), 10.0) / nearness(curve)[0])
        except SolveFailed as error:
            factor, growing, why, failures, pilot = AFTER_FAILURE, 0, str(error), failures + 1, False
            if origin.multiple and failures > 1:  # smaller mixtures are only harder to tell apart
                break
            continue
        if reach and abs(bend[-1]) < UPRIGHT * curve.newton_tolerance * curve.settings.width:
            factor, growing, retreats, reach = reach(offset) / HEADROOM, 0, 0, None
        elif strain > 1:
            factor, growing = max(0.02, (AIM / strain) ** 0.5), 0
        elif pilot:
            factor = min(1 / PILOT, (AIM / 2 / max(strain, TIMID**4)) ** 0.5)
        elif strain < TIMID and growing:
            factor, growing = min(MOST_GROWTH, (AIM / 2 / max(strain, TIMID**4)) ** 0.5), growing - 1
        elif strain < TIMID**2 and origin.multiple and failures:
            break
        elif retreats and not _plain(curve, origin, sample):
            factor, growing, retreats = RETREAT, 0, retreats - 1
        else:
            return _departure(curve, origin, sample, offset, strain)
        pilot = False
    raise SolveFailed(why)


def _orbit_near(curve: OrbitCurve, origin: Origin, offset: Array, bend: Array) -> tuple[Array, Array]:
    """The orbit, and the offset that led to it."""
    space = curve.space
    if origin.rescale:
        origin.rescale(offset, None)
    guess = origin.z + offset + bend
    if origin.multiple:
        guess = _wander(curve, origin.z, offset + bend)
        offset = space.join(space.states(guess - origin.z))
    z = curve.correct(guess, offset)[0]
    if curve.metric.norm(space.join(space.states(z - guess))) > SIDEWAYS * curve.metric.norm(offset):
        raise SolveFailed("Newton's method found an orbit far from the special point")
    return z, offset


def _strain(curve: OrbitCurve, base: Array, z: Array, stops: Sequence[float]) -> float:
    """Above 1 if the parameter or the period has moved too far. It grows as the amplitude's square."""
    (multiplier_room, parameter_room), moved = nearness(curve), z[-1] - base[-1]
    slower = np.log(curve.space.period(z) / curve.space.period(base))
    stop = stop_between(curve, stops, base[-1], z[-1])
    beyond = 0.0 if stop is None else moved / (stop - base[-1]) / AIM
    return float(max(abs(moved) / parameter_room, abs(slower) / multiplier_room, beyond))


def _observed(curve: OrbitCurve, z: Array, direction: Array, offset: Array) -> OrbitSample:
    point = curve.uncorrected(z, direction)
    point.tangent = curve.tangent(z, direction, point.phase_conditions)
    # The offset is all but the mode of the critical multiplier.
    foreseen, mode = np.array([1 - AIM * nearness(curve)[0]], complex), curve.space.states(offset)[-1, -1:]
    return curve.observe(point, Multipliers(foreseen, mode, curve.tolerance, np.ones(1, bool)))


def _departure(curve: OrbitCurve, origin: Origin, sample: OrbitSample, offset: Array, strain: float) -> Departure:
    z, tangent = sample.point.z, sample.point.tangent
    if origin.rescale:
        # The fields get the scales that the parabola foretells for where the orbits are fully nonlinear.
        larger = HEADROOM if strain < TIMID else (NONLINEAR / nearness(curve)[0] / strain) ** 0.5
        if (moved := abs(z[-1] - origin.z[-1])) * larger**2 > curve.settings.width:
            larger = (curve.settings.width / moved) ** 0.5
        origin.rescale(larger * offset, larger * offset + larger**2 * (z - origin.z - offset))
        sample = curve.regauged(sample, z, tangent)
    return Departure(sample, curve.metric.scales, curve.metric.norm(z - origin.z))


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
            return base + offset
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
