"""Directional derivatives by central differences, with steps that follow the function instead of its units.

The error of (f(h) - f(-h)) / 2h is about eps |f| / h from rounding, plus h^2 |f'''| / 6 from truncation. The step h is
raised by a fixed factor, one "rung" at a time. At first successive differences agree better and better; once truncation
dominates, their gap grows. The step just before that growth is taken. This needs no knowledge of the units, and works
at u = 0, where a step relative to u would vanish. Each group of equations gets its own step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.core.system import Layout
from ahtbd_hpc.discretization.user.exchange import largest_by_group

RUNG = np.e**2  # irrational, so that two rungs do not round alike and agree by luck
GROWTH = (RUNG**2 / 2, 2 * RUNG**4)  # of the truncation error per rung, from a cubic or a quintic term
LOWEST_STEP = 1e-8  # relative to the value: below it rounding swamps the difference
LOWEST_STEP_AT_ZERO = 1e-18  # relative to the usual size: covers units that are off by 1e-12
USUAL_STEP = 3e-5  # relative to the usual size: taken when no truncation error shows, as for a linear function
AGREEMENT = 1e-10  # relative disagreement of two rungs that is as good as differences get
MOST_RUNGS = 38  # from the lowest step at zero to 1e14 times the usual size
FEW_UNKNOWNS = 12  # up to here each unknown and equation may have units of its own


class FieldGroups:
    """Sets of unknowns, and of their equations, that share units."""

    def __init__(self, layout: Layout) -> None:
        few = layout.size <= FEW_UNKNOWNS
        self.layout = layout
        self.label = layout.natural if few else layout.field
        self.count = layout.size if few else len(layout.names)
        self._members = [np.flatnonzero(self.label == group) for group in range(self.count)]

    def largest(self, values: Array) -> Array:
        return largest_by_group(self.layout.comm, values, self._members)

    def direction(self, seed: int) -> Array:
        """Random entries of size 0.5 to 1: none is too small to be felt."""
        noise = seeded_noise(self.layout, seed)
        return (noise + np.copysign(1.0, noise)) / 2


@dataclass(frozen=True)
class Slope:
    values: Array  # for each equation of this rank
    steps: Array  # for each group of equations
    errors: Array  # absolute estimates, for each group of equations


def central_difference(function: Callable[[float], Array], step: float) -> Array:
    with np.errstate(all="ignore"):
        return (function(step) - function(-step)) / (2 * step)


def find_slope(function: Callable[[float], Array], groups: FieldGroups, value: float, start: float) -> Slope:
    """The derivative of `function` at 0. It shifts something whose size is `value` now and was `start` at first."""
    value = abs(value) if np.isfinite(value) else 0.0
    usual = max(value, abs(start) or 1.0)
    step = max(LOWEST_STEP * value, LOWEST_STEP_AT_ZERO * usual)
    centre, differences = function(0.0), [central_difference(function, step)]
    gaps: list[Array] = []
    steps = step * RUNG ** np.arange(MOST_RUNGS + 1)
    best = Slope(differences[0].copy(), np.full(groups.count, step), np.full(groups.count, np.inf))
    least, unsettled = np.full(groups.count, np.inf), np.ones(groups.count, dtype=bool)

    def take(chosen: Array, rungs_back: int) -> None:
        if chosen.any():
            np.copyto(best.values, differences[-2 - rungs_back], where=chosen[groups.label])
            best.steps[chosen], best.errors[chosen] = steps[len(gaps) - 1 - rungs_back], gaps[-1 - rungs_back][chosen]

    with np.errstate(all="ignore"):
        for step, higher in pairwise(steps):
            ahead, behind = function(higher), function(-higher)
            differences = [*differences[-3:], (ahead - behind) / (2 * higher)]
            gaps.append(groups.largest(differences[-1] - differences[-2]))
            size = groups.largest(differences[-2])
            relative = gaps[-1] / size
            if len(gaps) >= 3:
                growth = np.array(gaps[-2:]) / np.array(gaps[-3:-1])
                truncated = unsettled & ((growth > GROWTH[0]) & (growth < GROWTH[1])).all(axis=0)
                take(truncated, 2)
                unsettled &= ~truncated
            # A quadratic has no truncation error, but its curvature shows that the step is long enough.
            curved = (size > 0) & (groups.largest(ahead + behind - 2 * centre) > higher * size)
            agreed = unsettled & (curved | (step >= USUAL_STEP * usual)) & ((relative <= AGREEMENT) | (gaps[-1] == 0))
            better = unsettled & (relative < least)
            take(agreed | better, 0)
            least[better] = relative[better]
            unsettled &= ~agreed & np.isfinite(gaps[-1])
            if not unsettled.any():
                break
    return best


def along(residual: Callable[[Array], Array], u: Array, direction: Array) -> Callable[[float], Array]:
    return lambda step: residual(u + step * direction)
