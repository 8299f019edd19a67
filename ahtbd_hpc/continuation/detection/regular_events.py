"""Folds and Hopf points: special points at which the branch itself is regular."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.locate import locate
from ahtbd_hpc.continuation.tracking.point import Arc, Point
from ahtbd_hpc.continuation.tracking.puiseux_endgame import puiseux_endgame
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed

VANISHED = 1e-3  # of an eigenvalue's size at the step's ends
SAMPLE_SHARE = 0.15  # of the way back from a fold: where its eigenvalue is seen to vanish linearly
NONLINEAR = 0.25  # of the linear value; a cubic zero, where curves touch, gives 0.02


@dataclass(frozen=True)
class BranchSample:
    """A point of a branch, with what is special about it."""

    point: Point
    kind: str | None = None
    modes: Array | tuple[()] = ()
    details: dict[str, Any] = field(default_factory=dict)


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


def locate_hopf(curve: Curve, here: Point, there: Point, pair: tuple[int, int]) -> BranchSample:
    """The zero of a complex pair's real part. Raises `SolveFailed` if the whole eigenvalue vanishes there."""
    ends = [point.modes.values[index] if index >= 0 else None for point, index in zip((here, there), pair)]
    # A pair that is missing from a spectrum is stable, so follow it from the end where it is seen.
    seen, index = (here, pair[0]) if ends[0] is not None and (ends[1] is None or ends[0].real > 0) else (there, pair[1])

    def growth(point: Point) -> float:
        found = curve.observe(point, seen.modes).modes.successor(index)
        return -np.inf if found is None else float(point.modes.values[found].real)

    before, after = (-np.inf if value is None else float(value.real) for value in ends)
    if pair[1] >= 0 and there.modes.signs[pair[1]] == 0:
        hopf = replace(there)
    else:
        hopf = replace(locate(curve, here, there, growth, (before, after)))
    if hopf.observed is here.observed or hopf.observed is there.observed:  # an end, matched with other modes
        curve.observe(hopf, seen.modes)
    critical = hopf.modes.successor(index)
    size = max(abs(value) for value in ends if value is not None)
    if critical is None or not abs(hopf.modes.values[critical].real) < VANISHED * hopf.modes.values[critical].imag:
        raise SolveFailed("not a Hopf point")
    if abs(hopf.modes.values[critical]) < VANISHED * size:
        raise SolveFailed("not a Hopf point")
    return hopf_station(curve, hopf, critical)


def twin_slack(curve: Curve) -> float:
    """How near two Hopf crossings must be to count as one. A mesh splits those of a continuous symmetry."""
    return 1e-3 if curve.system.hints.symmetries else 1e-6


def hopf_station(curve: Curve, point: Point, critical: int) -> BranchSample:
    modes = point.modes
    value = modes.values[critical]
    twins = abs(modes.values - value) < twin_slack(curve) * abs(value)  # a symmetry makes several pairs cross as one
    details = {"frequency": float(value.imag), "multiplicity": int(twins.sum())}
    marked = replace(point, observed=modes.marked_critical(twins))
    return BranchSample(marked, "hopf", modes.spectrum.vectors[critical : critical + 2], details)


def station_at_start(curve: Curve, point: Point, kind: str | None) -> BranchSample:
    """The first point of a branch, which is known to be of this kind."""
    values = point.modes.values
    if kind == "hopf":
        return hopf_station(curve, point, int(np.where(values.imag > 0, abs(values.real), np.inf).argmin()))
    if kind == "fold":
        critical = int(np.where(point.modes.neutral, np.inf, abs(values)).argmin())
        marked = replace(point, observed=point.modes.marked_critical(critical))
        return BranchSample(marked, kind, point.tangent[None, :-1], {"kernel": 1, "located_by": "start"})
    return BranchSample(point)
