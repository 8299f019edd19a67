"""Richardson extrapolation from meshes that halve, with an error estimate that errs on the safe side."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log2

ORDER_SLACK = 0.125  # of the expected order: an observed one this near confirms it
SAFETY = 2.0
LEAST_SHARE = 3e-3  # of the last change: two extrapolations may agree better than this by chance
SLOWEST = 1.15  # changes that shrink by less than this factor (order 0.2) do not converge


@dataclass(frozen=True)
class Extrapolation:
    """`verdict` is one of: exact, regular, unchecked, irregular, diverging."""

    value: float
    error: float
    order: float | None
    verdict: str


def extrapolate(values: Sequence[float], expected: float, noise: float) -> Extrapolation:
    """From two or more values, coarsest first, each of which is solved to within `noise`."""
    changes = [fine - coarse for coarse, fine in zip(values, values[1:])]
    last, factor = changes[-1], 1 / (2**expected - 1)
    recent = max(map(abs, changes[-2:]))
    if recent <= 2 * noise:
        return Extrapolation(values[-1], noise + recent, None, "exact")
    if len(changes) == 1:  # safe down to first order
        return Extrapolation(values[-1] + factor * last, SAFETY * abs(last) + noise, None, "unchecked")
    # The solves' noise hides the order of a change that is hardly larger.
    if abs(last - changes[-2] / 2**expected) <= 2 * noise and abs(last) < 20 * noise:
        return Extrapolation(values[-1] + factor * last, abs(last) + 2 * noise, None, "regular")
    ratio = changes[-2] / last if last else float("inf")
    if abs(ratio) < SLOWEST:
        return Extrapolation(values[-1], float("inf"), log2(ratio) if ratio > 0 else None, "diverging")
    if not 0 < ratio < float("inf"):
        return Extrapolation(values[-1], SAFETY * recent / min(abs(ratio) - 1, 1) + noise, None, "irregular")
    order = log2(ratio)
    if abs(order - expected) > ORDER_SLACK * expected:
        # An order that is too high is mostly two terms cancelling, and says little about the next change.
        # One below 1 is mostly a mesh that is too coarse, so it widens the error but does not move the value further.
        share = 1 / (ratio - 1)
        error = max(SAFETY * share * abs(last), abs(last), factor * abs(changes[-2]))
        return Extrapolation(values[-1] + min(share, 1) * last, error + noise, order, "irregular")
    limits = [value + factor * change for value, change in zip(values[1:], changes)]
    error = max(abs(limits[-1] - limits[-2]), LEAST_SHARE * abs(last))
    return Extrapolation(limits[-1], SAFETY * error + 2 * noise, order, "regular")
