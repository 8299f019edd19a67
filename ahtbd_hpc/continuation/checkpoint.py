"""Points and trackers as memos, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.tracker import Tracker
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.metric import Metric
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import Checkpoint, Memo

BETWEEN_BRANCHES = Checkpoint(Memo({}))


def pack_point(curve: Curve, point: Point) -> tuple[dict[str, Any], list[Array]]:
    data = {"p": point.p, "rise": float(point.tangent[-1]), "scales": curve.metric.scales.tolist()}
    return data, [point.u, point.tangent[:-1], *point.phase_conditions]


def unpack_point(curve: Curve, data: Mapping[str, Any], vectors: Sequence[Array]) -> Point:
    """Also takes up the point's metric."""
    curve.metric = Metric(curve.layout, curve.settings.width, np.array(data["scales"]))
    phase_conditions = np.array(vectors[2:]).reshape(len(vectors) - 2, len(vectors[0]))
    return Point(np.append(vectors[0], data["p"]), np.append(vectors[1], data["rise"]), phase_conditions)


def pack_tracker(tracker: Tracker) -> tuple[dict[str, Any], list[Array]]:
    """Eigenvectors are left out: they are the bulk, and quick to find again."""
    points = [*tracker.recent[-2:], *([tracker.barrier] if tracker.barrier else [])]
    packed, older = [pack_point(tracker.curve, point) for point in points], tracker.recent[:-2]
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
    here = curve.observe(points[-1], None, exact=barrier is not None)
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
