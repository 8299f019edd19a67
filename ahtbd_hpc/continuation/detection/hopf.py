"""Locating a Hopf point: where a complex pair of eigenvalues crosses the imaginary axis."""

from dataclasses import replace

import numpy as np

from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.locate import locate
from ahtbd_hpc.continuation.tracking.point import BranchSample, Point
from ahtbd_hpc.core.errors import SolveFailed

VANISHED = 1e-3  # of an eigenvalue's size at the step's ends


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
    return hopf_sample(curve, hopf, critical)


def twin_slack(curve: Curve) -> float:
    """How near two Hopf crossings must be to count as one. A mesh splits those of a continuous symmetry."""
    return 1e-3 if curve.system.hints.symmetries else 1e-6


def hopf_sample(curve: Curve, point: Point, critical: int) -> BranchSample:
    modes = point.modes
    value = modes.values[critical]
    twins = abs(modes.values - value) < twin_slack(curve) * abs(value)  # a symmetry makes several pairs cross as one
    details = {"frequency": float(value.imag), "multiplicity": int(twins.sum())}
    marked = replace(point, observed=modes.marked_critical(twins))
    return BranchSample(marked, "hopf", modes.spectrum.vectors[critical : critical + 2], details)
