"""Whether a branch of orbits has reached a point that the diagram knows already."""

from collections.abc import Sequence

import numpy as np

from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import SavedMemo
from ahtbd_hpc.orbits.checkpoint import unpack_orbit
from ahtbd_hpc.orbits.diagram_state import OrbitDiagram
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve, OrbitSample
from ahtbd_hpc.orbits.tracking.departure import alike, nearness, signature, stop_between
from ahtbd_hpc.orbits.tracking.endings import distance_to_rest, parameter_at_rest
from ahtbd_hpc.orbits.tracking.switching import passes_through

SAME_NUMBER = 1e-4  # of the range, and of a period; or the tolerance in time, if that is larger
NEAR_REST = 0.1  # in the metric
VERTEX_ERROR = 0.3  # of the way that is left: what a parabola's estimate of the Hopf point may be off by
LAST_CHANCE = 5e-3  # in the metric: this near a Hopf point, no further special point is waited for


def known_origin(curve: OrbitCurve, diagram: OrbitDiagram, sample: OrbitSample) -> SavedMemo | None:
    """The period doubling or branch point at this orbit, if it has been announced."""
    z, slack = sample.point.z, max(SAME_NUMBER, curve.tolerance)
    for memo in diagram.origins_of(str(sample.kind)):
        data = memo.data
        if abs(data["p"] - z[-1]) > slack * curve.metric.width:
            continue
        rounds = 2.0 ** (sample.turning - data["turning"]) if sample.kind == "period-doubling" else 1
        same_period = abs(curve.space.period(z) / rounds / data["period"] - 1) < 10 * slack
        if same_period and passes_through(curve, z, unpack_orbit(curve.space, data, memo.load())[0]):
            return memo
    return None


def is_orbit(curve: OrbitCurve, point: Point, memo: SavedMemo) -> bool:
    """Whether the point is the memo's orbit, at exactly its parameter."""
    data, slack = memo.data, 10 * max(SAME_NUMBER, curve.tolerance)
    if point.p != data["p"] or abs(curve.space.period(point.z) / data["period"] - 1) > slack:
        return False
    return passes_through(curve, point.z, unpack_orbit(curve.space, data, memo.load())[0])


def hopf_ahead(curve: OrbitCurve, diagram: OrbitDiagram, here: OrbitSample, stops: Sequence[float]) -> SavedMemo | None:
    """The Hopf point onto which the branch shrinks, once nothing is left to report on the way."""
    point, metric, space = here.point, curve.metric, curve.space
    distance, (multiplier_room, parameter_room) = distance_to_rest(curve, point), nearness(curve)
    if distance > NEAR_REST:
        return None
    p = parameter_at_rest(curve, point)
    far = abs(p - point.p) > parameter_room or here.multipliers.distance_to(1) > multiplier_room
    for memo in diagram.origins_of("hopf"):
        data = memo.data
        slack = VERTEX_ERROR * abs(p - point.p) + 10 * curve.tolerance * metric.width
        if (
            abs(data["p"] - p) > slack
            or abs(space.period(point.z) * data["frequency"] / (2 * np.pi) - 1) > multiplier_room
        ):
            continue
        if metric.sizes((space.mean(point.z) - memo.load()[0])[None])[0] > 2 * distance:
            continue
        settled = 0 <= here.multipliers.unstable - data["unstable"] < 2 * data["multiplicity"] and not far
        if stop_between(curve, stops, data["p"], point.p) is None and (settled or distance < LAST_CHANCE):
            return memo
    return None


def arms_retraced(curve: OrbitCurve, diagram: OrbitDiagram, hopf: SavedMemo, z: Array) -> list[str]:
    """The keys of what need not be traced from a Hopf point, now that the orbit `z` has arrived there."""
    data = hopf.data
    if data["multiplicity"] == 1:
        return [data["id"], *diagram.arms(data["id"])]
    arrival = signature(curve, z, hopf.load()[0], data["p"], 2 * np.pi / data["frequency"])
    return [key for key in diagram.arms(data["id"]) if alike(diagram.pending_branch(key).data["signature"], arrival)]
