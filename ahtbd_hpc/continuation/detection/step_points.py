"""The points that one accepted step adds to its branch."""

import numpy as np

from ahtbd_hpc.continuation.detection.crossings import Findings
from ahtbd_hpc.continuation.detection.regular_events import BranchSample, locate_fold, locate_hopf, twin_slack
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.locate import locate_level
from ahtbd_hpc.continuation.tracking.point import Point

ON_LEVEL = 1e-11  # of the range's width


def snap(point: Point, levels: list[float], width: float) -> None:
    for level in levels:
        if abs(point.p - level) < ON_LEVEL * width:
            point.z[-1] = level


def stations_of(
    curve: Curve, recent: list[Point], there: Point, found: Findings, levels: list[float]
) -> list[BranchSample]:
    """The folds, Hopf points and levels from the last recent point on, and `there`, in order. Raises `SolveFailed`."""
    here, metric = recent[-1], curve.metric
    folds = [] if found.fold is None else [locate_fold(curve, recent, there, found.fold)]
    hopfs: list[BranchSample] = []
    for pair in found.hopf:
        hopf = locate_hopf(curve, here, there, pair)
        if not any(_twins(curve, hopf, other) for other in hopfs):
            hopfs.append(hopf)
    stations = folds + hopfs
    for station in stations:
        snap(station.point, levels, metric.width)
    corners = [here, *(fold.point for fold in folds), there]
    for start, end in zip(corners, corners[1:]):
        for level in levels:
            if (start.p - level) * (end.p - level) < 0 and all(hopf.point.p != level for hopf in hopfs):
                stations.append(BranchSample(curve.observe(locate_level(curve, start, end, level), here.modes)))
    if all(station.point.z is not there.z for station in stations):
        stations.append(BranchSample(there))
    if len(stations) > 1:
        chord = there.z - here.z
        stations.sort(key=lambda station: metric.dot(chord, station.point.z - here.z))
    return stations


def _twins(curve: Curve, one: BranchSample, other: BranchSample) -> bool:
    slack = twin_slack(curve)
    alike = np.isclose(one.details["frequency"], other.details["frequency"], 10 * slack, 0)
    return bool(alike and curve.metric.norm(one.point.z - other.point.z) < slack)
