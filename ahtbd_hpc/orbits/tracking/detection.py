"""The special points of a branch of orbits: where a Floquet multiplier crosses the unit circle.

Ranked by size, each multiplier's size is continuous along the branch. So when the number outside the circle changes,
the multiplier of that rank is a test function, and none has to be matched with its predecessor.
"""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.orbits.linear.interface import BorderedProblem
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve, OrbitSample
from ahtbd_hpc.orbits.tracking.step_arc import StepArc

Placed: TypeAlias = tuple[float, OrbitSample]

LOCATED = 0.03  # of the tolerance in time: a multiplier this near the circle is on it
MISSED = 0.05  # a test function that is still this large at its root has jumped
TWINS = 1e-4  # multipliers this close cross as one
TWINS_ON_A_MESH = 1e-3  # the same under a continuous symmetry, which a mesh breaks a little
VERTICAL = 1e-5  # a smaller slope has no reliable sign, as on a canard
SMALLEST_PART = 1e-7  # of the step: a part this short is not cut further
HALVES_ALIKE = 0.01  # in the metric


def samples_within(arc: StepArc, stops: list[float], special: bool = True) -> list[OrbitSample]:
    """The special orbits of a step, those at the parameter's `stops`, and its last one, in order."""
    placed = [*_with_folds(arc, _crossings(arc, 0.0, arc.span)), *_in_family(arc)] if special else []
    ordered = [(0.0, arc.samples[0.0]), *sorted(placed, key=lambda entry: entry[0]), (arc.span, arc.samples[arc.span])]
    found = []
    for (low, first), (high, last) in zip(ordered, ordered[1:]):
        start, end = first.point.p, last.point.p
        for stop in sorted((stop for stop in stops if (start - stop) * (end - stop) < 0), reverse=end < start):
            low = arc.at_parameter(stop, low, high)
            found.append(arc.samples[low])
        found.append(last)
    return found


def vertical_slope(curve: OrbitCurve) -> float:
    return max(VERTICAL, 10 * curve.tolerance)


def _crossings(arc: StepArc, low: float, high: float) -> list[Placed]:
    before, after = arc.sample(low).multipliers, arc.sample(high).multipliers
    flips = tuple(a != b for a, b in zip(before.parities, after.parities))
    ranks = range(*sorted((before.unstable, after.unstable)))
    if sum(flips) <= len(ranks):
        found = _crossings_of_ranks(arc, low, high, ranks)
        counts = [
            sum(len(s.critical) for _, s in found if s.kind == kind) for kind in ("cycle-branch", "period-doubling")
        ]
        if tuple(count % 2 == 1 for count in counts) == flips:
            return found
    # Some multipliers have entered the circle while others have left it.
    if high - low < (SMALLEST_PART**0.25 if arc.curve.solver.rigid else SMALLEST_PART) * arc.span:
        raise SolveFailed("several multipliers cross the unit circle at once")
    return _crossings(arc, low, (low + high) / 2) + _crossings(arc, (low + high) / 2, high)


def _crossings_of_ranks(arc: StepArc, low: float, high: float, ranks: range) -> list[Placed]:
    curve, found, rank = arc.curve, [], ranks.start
    slack = max(TWINS_ON_A_MESH if curve.system.hints.symmetries else TWINS, curve.tolerance)
    while rank < ranks.stop:
        place = arc.root(lambda at: arc.sample(at).multipliers.growth(rank), low, high, LOCATED * curve.tolerance)  # noqa: B023
        sample = arc.sample(place)
        multipliers = sample.multipliers
        steep = abs(sample.point.slope(arc.metric)) < vertical_slope(curve)
        if rank >= len(multipliers.values) or (abs(multipliers.growth(rank)) > MISSED and not steep):
            raise SolveFailed("a multiplier jumps across the unit circle")
        value, values = multipliers.values[rank], multipliers.values
        twins = np.minimum(abs(values - value), abs(values - value.conjugate())) <= slack
        critical = [other for other in ranks if other >= rank and other < len(values) and twins[other]]
        real = abs(value.imag) <= slack
        kind = "torus" if not real else "cycle-branch" if value.real > 0 else "period-doubling"
        found.append((place, replace(sample, kind=kind, critical=critical)))
        rank = critical[-1] + 1
    return found


def _with_folds(arc: StepArc, special: list[Placed]) -> list[Placed]:
    """A multiplier that passes 1 marks a fold if the parameter turns there, and a branch point if it does not.

    If the parameter turns while a multiplier only touches 1, this branch is the one that bifurcates from another.
    """
    slopes = [arc.samples[place].point.slope(arc.metric) for place in (0.0, arc.span)]
    turns, vertical = slopes[0] * slopes[1] < 0, min(map(abs, slopes)) < vertical_slope(arc.curve)
    simple = [i for i, (_, sample) in enumerate(special) if sample.kind == "cycle-branch" and len(sample.critical) == 1]
    steepness = {index: abs(special[index][1].point.slope(arc.metric)) for index in simple}
    if simple and (turns or vertical):
        fold = min(simple, key=steepness.__getitem__)
        if turns or steepness[fold] < 10 * vertical_slope(arc.curve):
            special[fold] = special[fold][0], replace(special[fold][1], kind="cycle-fold")
    elif turns and not vertical:
        sample = arc.turning_point()
        if sample.multipliers.distance_to(1) > MISSED:
            raise SolveFailed("the branch turns back where no multiplier is 1")
        critical = [int(abs(sample.multipliers.values - 1).argmin())]
        kind = "period-doubling" if _halves_alike(arc.curve, sample) else "cycle-branch"
        place = float(np.clip(arc.place_of(sample.point), 0.0, arc.span))
        special.append((place, replace(sample, kind=kind, critical=critical, turning=True)))
    return special


def in_family(curve: OrbitCurve, sample: OrbitSample) -> bool:
    """Whether the orbit is one of a family at a single value of the parameter, as without friction."""
    multipliers = sample.multipliers
    return abs(sample.point.slope(curve.metric)) < curve.tolerance and multipliers.distance_to(1) < multipliers.error


def _in_family(arc: StepArc) -> list[Placed]:
    """In such a family one multiplier is always 1. A branch crosses it where the parameter cannot make up for a
    little friction, which is a zero of Melnikov's integral. Van der Pol's limit cycle is born in this way.
    """
    curve = arc.curve
    if not all(in_family(curve, arc.samples[place]) for place in (0.0, arc.span)):
        return []

    def melnikov(place: float) -> float:
        z, direction = arc.cubic.at(place), arc.metric.unit(arc.cubic.direction(place))
        curve.linearize(z)
        gauge, held = curve.gauge(z), curve.held_directions(z)
        friction, *forces = curve.forces(z, [arc.metric.oscillation(z), *held])
        problem = BorderedProblem(
            friction, gauge, 0 * gauge.readings(z), [direction, *held], np.zeros(len(held) + 1), forces
        )
        try:
            return float(arc.metric.width / curve.solver.solve(problem, curve.tolerance)[0][-1])
        except SolveFailed:
            return 0.0

    ends = melnikov(0.0), melnikov(arc.span)
    if not ends[0] * ends[1] < 0:
        return []
    place = arc.root(melnikov, 0.0, arc.span, curve.newton_tolerance * min(map(abs, ends)))
    if abs(melnikov(place)) > min(map(abs, ends)):  # a pole
        return []
    z = arc.cubic.at(place)
    sample = curve.observe(curve.uncorrected(z, arc.cubic.direction(place)), arc.samples[0.0].multipliers)
    critical = [int(abs(sample.multipliers.values - 1).argmin())]
    return [(place, replace(sample, kind="cycle-branch", critical=critical, turning=True))]


def _halves_alike(curve: OrbitCurve, sample: OrbitSample) -> bool:
    space, z = curve.space, sample.point.z
    later = space.at_times(z, (space.node_times(space.durations(z)) + space.period(z) / 2) % space.period(z))
    return curve.metric.norm(space.join(later - space.states(z))) < HALVES_ALIKE * curve.metric.amplitude(z)
