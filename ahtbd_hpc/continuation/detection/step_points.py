"""The points that one accepted step adds to its branch."""

from dataclasses import replace

import numpy as np

from ahtbd_hpc.continuation.detection.crossings import Findings
from ahtbd_hpc.continuation.detection.fold import locate_fold
from ahtbd_hpc.continuation.detection.hopf import hopf_sample, locate_hopf, twin_slack
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.locate import locate_parameter
from ahtbd_hpc.continuation.tracking.point import BranchSample, Point

ON_STOP = 1e-11  # of the range's width


def snap(point: Point, parameter_stops: list[float], width: float, slack: float = ON_STOP) -> None:
    for stop in parameter_stops:
        if abs(point.p - stop) < slack * width:
            point.z[-1] = stop


def samples_of(
    curve: Curve, recent: list[Point], there: Point, found: Findings, parameter_stops: list[float]
) -> list[BranchSample]:
    """The folds, Hopf points and parameter stops of the step to `there`, then `there`. Raises `SolveFailed`."""
    here, metric = recent[-1], curve.metric
    folds = [] if found.fold is None else [locate_fold(curve, recent, there, found.fold)]
    hopfs: list[BranchSample] = []
    for pair in found.hopf:
        hopf = locate_hopf(curve, here, there, pair)
        if not any(_twins(curve, hopf, other) for other in hopfs):
            hopfs.append(hopf)
    samples = folds + hopfs
    for sample in samples:
        snap(sample.point, parameter_stops, metric.width)
    corners = [here, *(fold.point for fold in folds), there]
    for start, end in zip(corners, corners[1:]):
        for stop in parameter_stops:
            if (start.p - stop) * (end.p - stop) < 0 and all(hopf.point.p != stop for hopf in hopfs):
                samples.append(BranchSample(curve.observe(locate_parameter(curve, start, end, stop), here.modes)))
    if all(sample.point.z is not there.z for sample in samples):
        samples.append(BranchSample(there))
    if len(samples) > 1:
        chord = there.z - here.z
        samples.sort(key=lambda sample: metric.dot(chord, sample.point.z - here.z))
    return samples


def _twins(curve: Curve, one: BranchSample, other: BranchSample) -> bool:
    slack = twin_slack(curve)
    alike = np.isclose(one.details["frequency"], other.details["frequency"], 10 * slack, 0)
    return bool(alike and curve.metric.norm(one.point.z - other.point.z) < slack)


def sample_at_start(curve: Curve, point: Point, kind: str | None) -> BranchSample:
    """The first point of a branch, which is known to be of this kind."""
    values = point.modes.values
    if kind == "hopf":
        return hopf_sample(curve, point, int(np.where(values.imag > 0, abs(values.real), np.inf).argmin()))
    if kind == "fold":
        critical = int(np.where(point.modes.neutral, np.inf, abs(values)).argmin())
        marked = replace(point, observed=point.modes.marked_critical(critical))
        return BranchSample(marked, kind, point.tangent[None, :-1], {"kernel": 1, "located_by": "start"})
    return BranchSample(point)
