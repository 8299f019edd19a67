"""Locating a Hopf point: where a complex pair of eigenvalues crosses the imaginary axis."""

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
    first, last = (point.modes.values[index] if index >= 0 else None for point, index in zip((here, there), pair))
    # A pair that is missing from a spectrum is stable, so follow it from the end where it is seen.
    seen, index = (here, pair[0]) if first is not None and (last is None or first.real > 0) else (there, pair[1])
    size = max(abs(value) for value in (first, last) if value is not None)
    ends = (-np.inf if first is None else float(first.real), -np.inf if last is None else float(last.real))
    if pair[1] >= 0 and there.modes.signs[pair[1]] == 0:
        return _checked(curve, curve.observe(replace(there), seen.modes), index, size)
    for by_one_pair in (True, False) if _stands_alone(seen.modes, index) else (False,):
        try:
            hopf = replace(locate(curve, here, there, _Growth(curve, seen.modes, index, ends, by_one_pair), ends))
            if hopf.observed is None or hopf.observed is here.observed or hopf.observed is there.observed:
                curve.observe(hopf, seen.modes)  # an end's modes were matched with others
            return _checked(curve, hopf, index, size)
        except SolveFailed as error:
            failure = error
    raise failure


class _Growth:
    """The real part, at a sample, of the pair that is mode `index` of `seen`.

    The first sample gets a whole spectrum: the Hopf point needs one, and is that sample if the growth is linear. With
    `by_one_pair` the later ones improve this eigenpair alone, which costs many times less.
    """

    def __init__(self, curve: Curve, seen: Modes, index: int, ends: tuple[float, float], by_one_pair: bool) -> None:
        self._curve, self._seen, self._index, self._by_one_pair = curve, seen, index, by_one_pair
        self._error = GROWTH_ERROR * max(abs(end) for end in ends if np.isfinite(end))
        self._pair: Eigentriple | None = None

    def __call__(self, point: Point) -> float:
        if self._pair is not None and self._by_one_pair:
            self._curve.linearize(point.z)
            self._pair = self._curve.solver.improve(replace(self._pair, value=1j * self._pair.value.imag), self._error)
            return self._pair.value.real
        modes = self._curve.observe(point, self._seen).modes
        found = modes.successor(self._index)
        if found is None:
            return -np.inf
        value, rows = modes.values[found], modes.spectrum.vectors
        if value.imag > 0 and modes.spectrum.errors[found] < ALONE * abs(value):
            self._pair = Eigentriple(value, rows[found] + 1j * rows[found + 1])
        return float(value.real)


def _stands_alone(modes: Modes, index: int) -> bool:
    distances = abs(np.delete(modes.values, index) - modes.values[index])
    return bool(distances.min(initial=np.inf) > ALONE * abs(modes.values[index]))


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
