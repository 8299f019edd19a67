"""A new branch point: the first points of its arms, and its kind."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.branch_points.approach import Singularity
from ahtbd_hpc.continuation.branch_points.arms import FIRST_RADIUS, LEAST_RADIUS, first_point
from ahtbd_hpc.continuation.branch_points.junction import Junction
from ahtbd_hpc.continuation.branch_points.tangent_cone import Cone
from ahtbd_hpc.continuation.detection.copies import full_fingerprint, symmetry_at
from ahtbd_hpc.continuation.detection.crossings import VERTICAL
from ahtbd_hpc.continuation.diagram_state import same_state
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.fingerprint import Symmetry
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.arrays import Array

# Arms whose indices do not balance may have passed a crossing, so they are taken up nearer to the point.
SECOND_LOOKS, NEARER = 2, 0.1


@dataclass(frozen=True)
class Survey:
    """A new branch point. `seeds` are the first points of the arms to follow, `twins` the arms that copy another."""

    junction: Junction
    arrival: int | None
    seeds: dict[int, Point]
    twins: dict[int, int]
    kernel: Array
    details: dict[str, Any]
    doubts: list[str]


def survey(curve: Curve, found: Singularity, z: Array, last: Point | None, parameter_stops: list[float]) -> Survey:
    """Find the arms of a branch point that was reached from the point `last`, or started on."""
    reduction, kernel = found.polished.reduction, found.polished.kernel()
    junction, cone = replace(found.junction, z=z), found.junction.cone
    doubts, arrival = [found.doubt] if found.doubt else [], junction.arm_of(curve, last) if last else None
    if last is not None and arrival is None:
        doubts.append("the tangent cone lacks the arm of arrival, so other arms may be missing too")
    stops, least = [stop for stop in parameter_stops if stop != z[-1]], cone.radius if found.fold else LEAST_RADIUS
    wanted = [arm for arm in range(len(cone.arms)) if arm != arrival or len(reduction.phase_conditions)]
    radius = FIRST_RADIUS
    for _ in range(SECOND_LOOKS + 1):
        points = {arm: first_point(curve, reduction, cone, arm, found.modes, stops, (least, radius)) for arm in wanted}
        seeds = {arm: point for arm, point in points.items() if point is not None}
        lost = [arm for arm in wanted if arm not in seeds and arm != arrival]
        doubts += [f"arm {arm + 1} of {len(cone.arms)} could not be followed" for arm in lost]
        if doubts or _balanced(curve, z, [*seeds.values(), *([last] if last and arrival not in seeds else [])]):
            break
        radius = NEARER * max(curve.metric.norm(seed.z - z) for seed in seeds.values()) if seeds else 0.0
    else:
        doubts.append("the indices of the arms do not balance, so an arm is missing or its stability is wrong")
    turned = len(reduction.phase_conditions) - int((found.modes.neutral & found.modes.weak).sum())
    turned -= int((last.modes.neutral & ~last.modes.weak).sum()) if last else 0
    details = found.details() | {"kernel": (len(reduction.kernel) if found.fold else len(kernel)) + max(turned, 0)}
    if len(kernel) == 1 and found.fold is None and (kind := _criticality(cone, found, seeds)):
        details["criticality"] = kind
    twins = _twins(curve, seeds, arrival) if len(reduction.phase_conditions) else {}
    seeds = {arm: seed for arm, seed in seeds.items() if arm != arrival and arm not in twins}
    return Survey(junction, arrival, seeds, twins, kernel, details, doubts)


def _balanced(curve: Curve, z: Array, points: list[Point]) -> bool:
    """Whether the indices (-1)^unstable of the arms have equal sums on both sides, as the Brouwer degree demands.

    True when that cannot be told: on vertical arms, on orbits of a symmetry, or with an eigenvalue of no clear sign.
    """
    if any(not point.modes.signs.all() or abs(point.slope(curve.metric)) < VERTICAL for point in points):
        return True
    return not sum(np.sign(point.p - z[-1]) * (-1) ** point.modes.unstable for point in points)


def _twins(curve: Curve, seeds: dict[int, Point], arrival: int | None) -> dict[int, int]:
    """The arms that a continuous symmetry maps onto an earlier one."""
    metric, twins = curve.metric, {}
    marks = {arm: full_fingerprint(curve, seeds[arm].z) for arm in sorted(seeds, key=lambda arm: arm != arrival)}
    originals: list[int] = []
    for arm, mark in marks.items():
        up_to = symmetry_at(curve, seeds[arm])
        alike = (o for o in originals if same_state(marks[o], mark, metric, up_to, 0.0))
        original = next(alike, None) if up_to in (Symmetry.DOMAIN, Symmetry.UNKNOWN) else None
        if original is None:
            originals.append(arm)
        else:
            twins[arm] = original
    return twins


def _criticality(cone: Cone, found: Singularity, seeds: dict[int, Point]) -> str | None:
    """A pitchfork's side branch stays on one side of the point; it is supercritical if its new mode is stable."""
    if len(cone.arms) != 4 or any(cone.opposite(arm) is None for arm in range(4)):
        return None
    sides = [cone.side(arm) for arm in range(4)]
    turning = [arm for arm in range(4) if sides[arm] * sides[cone.opposite(arm) or 0] >= 0]
    if not turning:
        return "transcritical"
    for arm in set(turning) & set(seeds) if len(turning) == 2 else ():
        # Counted, not matched: the new mode may have changed its shape, but no other has crossed.
        modes = seeds[arm].modes
        if ((modes.signs != 0) | modes.neutral).all():
            gained = (modes.signs > 0).sum() > (found.modes.signs > 0).sum()
            return "subcritical pitchfork" if gained else "supercritical pitchfork"
    return "degenerate"
