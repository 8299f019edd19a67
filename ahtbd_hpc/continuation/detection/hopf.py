"""Locating a Hopf point: where a complex pair of eigenvalues crosses the imaginary axis."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.locate import locate
from ahtbd_hpc.continuation.tracking.modes import Modes
from ahtbd_hpc.continuation.tracking.point import BranchSample, Point
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.interface import Eigentriple

VANISHED = 1e-3  # of an eigenvalue's size at the step's ends
ALONE = 2e-3  # of its size: an eigenvalue with another this near cannot be improved by itself
GROWTH_ERROR = 1e-7  # of the real part at the step's ends, and so about of the step's length


def locate_hopf(curve: Curve, here: Point, there: Point, pair: tuple[int, int]) -> BranchSample:
    """The zero of a complex pair's real part. Raises `SolveFailed` if the whole eigenvalue vanishes there."""
    ends = [point.modes.values[index] if index >= 0 else None for point, index in zip((here, there), pair)]
    # A pair that is missing from a spectrum is stable, so follow it from the end where it is seen.
    seen, index = (here, pair[0]) if ends[0] is not None and (ends[1] is None or ends[0].real > 0) else (there, pair[1])

    size = max(abs(value) for value in ends if value is not None)
    before, after = (-np.inf if value is None else float(value.real) for value in ends)
    if pair[1] >= 0 and there.modes.signs[pair[1]] == 0:
        return _checked(curve, curve.observe(replace(there), seen.modes), index, size)
    if _stands_alone(seen.modes, index):
        with suppress(SolveFailed):
            hopf = replace(_zero_of_one_pair(curve, here, there, seen, index, (before, after)))
            return _checked(curve, curve.observe(hopf, seen.modes), index, size)

    def growth(point: Point) -> float:
        found = curve.observe(point, seen.modes).modes.successor(index)
        return -np.inf if found is None else float(point.modes.values[found].real)

    hopf = replace(locate(curve, here, there, growth, (before, after)))
    if hopf.observed is here.observed or hopf.observed is there.observed:  # an end, matched with other modes
        curve.observe(hopf, seen.modes)
    return _checked(curve, hopf, index, size)


def _stands_alone(modes: Modes, index: int) -> bool:
    distances = abs(np.delete(modes.values, index) - modes.values[index])
    return bool(distances.min(initial=np.inf) > ALONE * abs(modes.values[index]))


def _zero_of_one_pair(
    curve: Curve, here: Point, there: Point, seen: Point, index: int, ends: tuple[float, float]
) -> Point:
    """Each sample improves the one eigenpair, where a whole spectrum would cost many times as much."""
    rows, value = seen.modes.spectrum.vectors, seen.modes.values[index]
    guess = Eigentriple(value, rows[index] + 1j * rows[index + 1])
    error = GROWTH_ERROR * max(abs(end) for end in ends if np.isfinite(end))

    def growth(point: Point) -> float:
        nonlocal guess
        curve.linearize(point.z)
        guess = curve.solver.improve(replace(guess, value=1j * guess.value.imag), error)
        return guess.value.real

    return locate(curve, here, there, growth, ends)


def _checked(curve: Curve, hopf: Point, index: int, size: float) -> BranchSample:
    critical = hopf.modes.successor(index)
    value = 0j if critical is None else hopf.modes.values[critical]
    if critical is None or not abs(value.real) < VANISHED * value.imag or abs(value) < VANISHED * size:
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
