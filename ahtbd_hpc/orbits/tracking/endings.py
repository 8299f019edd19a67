"""The ways in which a branch of orbits ends by itself: at rest, or with a period or a size that has no bound."""

from dataclasses import dataclass, field

import numpy as np

from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve

SETTLED = 1e-5  # of the range: a parameter that moves less than this has reached its limit
LONGER = 1.3  # the period must grow by this factor meanwhile
LINGERING = 0.01  # an orbit that at its slowest would cover this share of its amplitude in a period is at rest there
VASTLY = 1e6  # growth of the period or of a field that ends a branch whose parameter has settled, whatever its shape
VASTLY_IN_FAMILY = 15.0  # the same among orbits that all belong to one value of the parameter


def distance_to_rest(curve: OrbitCurve, point: Point) -> float:
    """How far along the tangent the amplitude vanishes. Infinite if it grows."""
    metric = curve.metric
    oscillation = metric.oscillation(point.z)
    shrinking = -metric.dot(oscillation, metric.unit(point.tangent))
    return metric.dot(oscillation, oscillation) / shrinking if shrinking > 0 else np.inf


def parameter_at_rest(curve: OrbitCurve, point: Point) -> float:
    """Near a Hopf point the parameter is a parabola in the amplitude, with its vertex half as far as the tangent's."""
    return point.p + curve.metric.unit(point.tangent)[-1] * distance_to_rest(curve, point) / 2


def lingers(curve: OrbitCurve, point: Point) -> bool:
    """Whether the orbit all but stops somewhere, as it does beside a steady state."""
    space, metric = curve.space, curve.metric
    slowest = metric.sizes(space.velocities(point.z)).min()
    return bool(slowest * space.period(point.z) < LINGERING * metric.amplitude(point.z))


@dataclass
class Standstill:
    """The orbit from which on the parameter has not moved."""

    p: float | None = None
    period: float = 0.0
    scales: list[float] = field(default_factory=list)

    def unbounded(self, curve: OrbitCurve, point: Point, in_family: bool) -> str | None:
        """What has grown without bound since: "period", "size", or nothing yet."""
        period, scales = curve.space.period(point.z), curve.metric.scales
        if self.p is None or abs(point.p - self.p) > max(SETTLED, curve.tolerance) * curve.metric.width:
            self.p, self.period, self.scales = point.p, period, scales.tolist()
        self.period = min(self.period, period)
        if period > VASTLY * self.period or (period > LONGER * self.period and lingers(curve, point)):
            return "period"
        return "size" if (scales > (VASTLY_IN_FAMILY if in_family else VASTLY) * np.array(self.scales)).any() else None
