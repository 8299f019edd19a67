"""Corners of a branch, which lie where the equations have a kink, as in `abs`, `min` or `where`."""

from contextlib import suppress

from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.errors import SolveFailed

PAST_THE_KINK = (3e-8, 1e-6)  # in the metric: steps have closed in on the kink to less than the first
SAME_DIRECTION = 0.9999  # cosine between two tangents of one smooth piece, this near each other
ONWARD = 5.0  # times the distance past the kink


def round_corner(curve: Curve, here: Point) -> Point | None:
    """The first point beyond a corner just ahead, however sharply the branch turns there.

    The Jacobian on the kink's other side gives the new tangent up to its sign. Only one sign stays on that side.
    """
    metric, held = curve.metric, here.phase_conditions
    old = metric.unit(here.tangent)
    for distance in PAST_THE_KINK:
        with suppress(SolveFailed):
            beyond = here.z + distance * old
            new = metric.unit(curve.tangent(beyond, old, held, exact=True))
            if metric.dot(new, old) > SAME_DIRECTION:
                continue
            for way in (new, -new):
                with suppress(SolveFailed):
                    point = curve.point(here.z + ONWARD * distance * way, way, way, held, exact=True)
                    near = metric.norm(point.z - here.z) < 2 * ONWARD * distance
                    if near and metric.dot(metric.unit(point.tangent), way) > SAME_DIRECTION:
                        return point
    return None
