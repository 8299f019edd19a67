"""A fold that all but coincides with a branch point, as at each turn of a snaking branch.

No step can part two points that are exponentially close. The reduced equations of the branch point hold the fold too,
so it is read from them, and the arms are taken up beyond it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ahtbd_hpc.continuation.branch_points.extended_system import ONE_POINT, Polished
from ahtbd_hpc.continuation.branch_points.tangent_cone import Cone
from ahtbd_hpc.core.arrays import Array

# Lengths are in the metric.
MERGED = 2e-4  # a fold that is further from the branch point is located by steps
LEAST_SLOPE = 1e-10  # of a curve through the branch point: any less is rounding
BEYOND = 4.0  # times the fold's distance: where the arms show on which side of the point they lie


@dataclass(frozen=True)
class NearbyFold:
    z: Array
    mode: Array
    arm: int | None  # on which it lies; None if it cannot be told from the branch point


def nearby_fold(point: Polished, cone: Cone) -> tuple[NearbyFold, Cone] | None:
    """The fold, and the cone as it is beyond it. There is one if all curves nearly turn at the point."""
    reduction, series = point.reduction, cone.polynomial
    if point.corank == len(reduction.linear) or not len(cone.arms) or not cone.isolated.all():
        return None
    arms_span = np.linalg.svd(point.linear_part())[2][len(reduction.linear) - point.corank :]
    if np.linalg.norm(arms_span[:, -1]) < max(LEAST_SLOPE, 100 * point.error):
        return None  # every curve turns at the branch point itself, which is then all there is
    turns = np.array([_turning_distance(cone, arm) for arm in cone.arms])
    if not (abs(turns) < MERGED).all():
        return None
    arm, distance = int(turns.argmax()), max(float(turns.max()), 0.0)
    radius = max(cone.radius, BEYOND * distance)
    arms = [series.carry(direction, cone.radius, radius) for direction in cone.arms]
    through = series.carry(cone.arms[arm], cone.radius, max(distance, ONE_POINT))
    if through is None or any(direction is None for direction in arms):
        return None
    a = distance * through
    fold = NearbyFold(reduction.state(a), reduction.direction(a, through)[:-1], arm if distance > ONE_POINT else None)
    return fold, replace(cone, radius=radius, arms=np.array(arms))


def _turning_distance(cone: Cone, arm: Array) -> float:
    """Where the parameter turns along an arm, from its slopes at two radii. Negative if that is behind the point."""
    radii, slopes = (MERGED / 10, MERGED), []
    for radius in radii:
        direction = cone.polynomial.carry(arm, cone.radius, radius)
        if direction is None:
            return np.inf
        slopes.append(cone.polynomial.heading(radius * direction)[-1])
    change = slopes[1] - slopes[0]
    return float(radii[0] - slopes[0] * (radii[1] - radii[0]) / change) if change else np.inf
