"""Points and trackers as memos, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.tracker import Tracker
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.metric import Metric
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import generators, shares
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import Checkpoint, Memo

# Beyond this many unknowns a checkpoint leaves out the older points, which only sharpen the endgame's first guess.
LARGE_CHECKPOINT = 1_000_000

BETWEEN_BRANCHES = Checkpoint(Memo({}))


def pack_point(curve: Curve, point: Point) -> tuple[dict[str, Any], list[Array]]:
    data: dict[str, Any] = {"p": point.p, "rise": float(point.tangent[-1]), "scales": curve.metric.scales.tolist()}
    if curve.frame:
        data["frame"] = curve.saved_frame()
    if point.observed is not None and (weak := point.modes.neutral & point.modes.weak).any():
        data["weak"] = point.modes.faded_unstable[weak].tolist()
    return data, [point.u, point.tangent[:-1], *point.phase_conditions]


def unpack_point(curve: Curve, data: Mapping[str, Any], vectors: Sequence[Array]) -> Point:
    """Also takes up the point's metric and frame."""
    curve.set_frame(data.get("frame"))
    curve.metric = Metric(curve.layout, curve.settings.width, np.array(data["scales"]))
    phase_conditions = np.array(vectors[2:]).reshape(len(vectors) - 2, len(vectors[0]))
    return Point(np.append(vectors[0], data["p"]), np.append(vectors[1], data["rise"]), phase_conditions)


def observe_again(curve: Curve, point: Point, data: Mapping[str, Any], exact: bool = False) -> Point:
    """Find an unpacked point's eigenvalues. Weak modes that are now below their errors get their last signs back."""
    held, last = len(point.phase_conditions), list(data.get("weak", ()))
    modes = curve.observe(point, None, exact).modes
    if last and len(point.phase_conditions) < held:  # the mode was held only for the sake of a branch point's series
        ahead = curve.metric.unit(point.tangent)
        point = curve.observe(curve.point(point.z, ahead, ahead, point.phase_conditions, True), None, exact)
        modes = point.modes
    for unstable in modes.faded_unstable[modes.neutral & modes.weak]:
        if unstable in last:
            last.remove(unstable)
    share = shares(curve.metric, modes.spectrum.vectors, generators(curve.system, curve.metric, point.u)) if last else 0
    signless = np.argsort(np.where(modes.neutral & ~modes.weak, share, np.inf), kind="stable")
    for index, unstable in zip(signless[: (modes.neutral & ~modes.weak).sum()], last):
        modes.weak[index], modes.faded_unstable[index] = True, unstable
    return point


def pack_tracker(tracker: Tracker) -> tuple[dict[str, Any], list[Array]]:
    """Eigenvectors are left out: they are the bulk, and quick to find again."""
    points = [*tracker.recent[-2:], *([tracker.barrier] if tracker.barrier else [])]
    packed = [pack_point(tracker.curve, point) for point in points]
    older = tracker.recent[:-2] if tracker.curve.layout.size <= LARGE_CHECKPOINT else []
    modes = tracker.here.modes
    data = {
        "points": [entry | {"vectors": len(vectors)} for entry, vectors in packed],
        "older": [point.p for point in older],
        "barrier": tracker.barrier is not None,
        "past": [[[float(value.real), float(value.imag)] for value in row[np.isfinite(row)]] for row in modes.past],
        "critical": np.nonzero(modes.critical)[0].tolist(),
        "faded_unstable": np.nonzero(modes.faded_unstable)[0].tolist(),
        "control": tracker.control(),
    }
    return data, [*(vector for _, vectors in packed for vector in vectors), *(point.u for point in older)]


def unpack_points(curve: Curve, data: Mapping[str, Any], vectors: Sequence[Array]) -> tuple[list[Point], Point | None]:
    """A tracker's recent points and its barrier."""
    points, rest = [], list(vectors)
    for entry in data["points"]:
        points.append(unpack_point(curve, entry, rest[: entry["vectors"]]))
        rest = rest[entry["vectors"] :]
    barrier = points.pop() if data["barrier"] else None
    here = points[-1] = observe_again(curve, points[-1], data["points"][len(points) - 1], exact=barrier is not None)
    past = here.modes.past.copy()
    for row, saved in zip(past, data["past"]):
        row[: len(saved)] = [complex(*value) for value in saved]
    faded = np.isin(np.arange(len(past)), data["faded_unstable"])
    here.observed = replace(here.modes, past=past, faded_unstable=faded).marked_critical(
        np.array(data["critical"], int)
    )
    if barrier is not None:
        curve.observe(barrier, here.modes)
    older = [Point(np.append(u, p), points[0].tangent, here.phase_conditions) for u, p in zip(rest, data["older"])]
    return [*older, *points], barrier
