"""Locating a fold: the point at which the parameter turns back along a regular branch."""

from dataclasses import replace
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.tracking.corners import SAME_DIRECTION
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.locate import locate
from ahtbd_hpc.continuation.tracking.point import Arc, BranchSample, Point
from ahtbd_hpc.continuation.tracking.puiseux_endgame import puiseux_endgame
from ahtbd_hpc.core.errors import SolveFailed

VANISHED = 1e-3  # of an eigenvalue's size at the step's ends
SAMPLE_SHARE = 0.15  # of the way back from a fold: where its eigenvalue is seen to vanish linearly
NONLINEAR = 0.25  # of the linear value; a cubic zero, where curves touch, gives 0.02


def locate_fold(curve: Curve, recent: list[Point], there: Point, mode: int) -> BranchSample:
    """The zero of the tangent's slope, which is a minimally extended system's test function.

    Raises `SolveFailed` unless `mode` alone vanishes there, and linearly: anything else may be a branch point.
    """
    metric, here = curve.metric, recent[-1]
    slopes = here.slope(metric), there.slope(metric)
    fold = locate(curve, here, there, lambda at: at.slope(metric), slopes, lambda arc: arc.turns(arc.span))
    fold = curve.observe(replace(fold, tangent=np.append(fold.tangent[:-1], 0.0)), here.modes)
    critical, after = fold.modes.successor(mode), there.modes.successor(mode)
    if critical is None or after is None:
        raise SolveFailed("a fold's eigenvalue was lost")
    change = abs(there.modes.values[after] - here.modes.values[mode])
    others = np.delete((abs(fold.modes.values) < VANISHED * abs(fold.modes.past[:, 0])) & ~fold.modes.neutral, critical)
    if abs(fold.modes.values[critical]) > VANISHED * change or others.any():
        raise SolveFailed("not a simple fold")
    fold.observed = fold.modes.marked_critical(critical)

    details: dict[str, Any] = {"kernel": 1, "located_by": "minimally extended system"}
    step = metric.norm(there.z - here.z)
    if metric.norm(fold.z - here.z) > VANISHED * step:
        axis = metric.unit(fold.z - here.z)
        arc = Arc(metric, axis, here, fold)
        near = arc.at((1 - SAMPLE_SHARE) * arc.span)  # the cubic is all but exact this near its end
        modes = curve.modes(near, here.modes)
        curve.work.samples += 1
        index = modes.successor(mode)
        linear = SAMPLE_SHARE * min(abs(here.modes.values[mode]), change * arc.span / step)
        if index is None or abs(modes.values[index]) < NONLINEAR * linear:
            raise SolveFailed("not a simple fold")
        path = np.append(modes.values[index], modes.past[index])[: len(recent) + 1][::-1]
        endgame = puiseux_endgame(metric, [*(point.z for point in recent), near][-len(path) :], path, max_winding=1)
        details |= endgame.details() if endgame else {}
    # The linear zero just confirmed gives the winding numbers, also without enough samples for the endgame.
    return BranchSample(fold, "fold", fold.tangent[None, :-1], {"winding_numbers": [1, 1]} | details)


def corner_fold(curve: Curve, here: Point, there: Point) -> BranchSample | None:
    """The fold between two points that all but coincide, if the branch turns back at a kink of the equations.

    There an eigenvalue jumps across zero, and none vanishes.
    """
    metric, old, new = curve.metric, here.modes, there.modes
    turned = here.slope(metric) * there.slope(metric) < 0
    kinked = metric.dot(metric.unit(here.tangent), metric.unit(there.tangent)) < SAME_DIRECTION
    if not (turned and kinked and (new.unstable - old.unstable) % 2):
        return None
    # The two tangent lines meet at the corner.
    lines = np.array([here.tangent, there.tangent])
    along = np.linalg.lstsq(metric.gram(lines, lines), metric.gram(lines, (there.z - here.z)[None])[:, 0], rcond=None)[
        0
    ]
    corner = replace(there, z=here.z + along[0] * here.tangent)
    return BranchSample(corner, "fold", here.tangent[None, :-1], {"located_by": "corner"})
