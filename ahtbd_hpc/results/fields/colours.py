"""The colours of a field."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.display.diagram_data import SAME

BOTH_SIGNS = 0.15  # the lesser sign counts from this share of the greater
# Derivatives peak at walls and corners.
# A peak is cut off if it takes half the scale with less of the picture than this.
PEAK_AREA = 0.01


class ColourScale(NamedTuple):
    colours: str  # the name of a matplotlib colour map
    low: float
    high: float

    def is_passed(self, values: Array) -> tuple[bool, bool]:
        """Whether values lie visibly below the scale, and above it."""
        slack = 1e-3 * (self.high - self.low)
        return bool(np.any(values < self.low - slack)), bool(np.any(values > self.high + slack))


def spanned(nodal: Array, pixels: Array, in_view_only: bool) -> Array:
    """The values that the colours must span. Slices of one field compare well if they all span the whole field."""
    if in_view_only:
        return pixels.ravel()
    finite = nodal[np.isfinite(nodal)]
    return np.array([finite.min(), finite.max()]) if finite.size else finite


def colour_scale(values: Array, cut_peaks: bool = False, limits: Sequence[float] | None = None) -> ColourScale:
    """White at zero for a field of both signs, and no colour for rounding noise."""
    if limits:
        return ColourScale("RdBu_r" if limits[0] == -limits[1] else "viridis", min(limits), max(limits))
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    if cut_peaks and finite.size:
        usual = np.quantile(finite, [PEAK_AREA / 2, 1 - PEAK_AREA / 2]).tolist()
        if SAME * (high - low) < usual[1] - usual[0] < (high - low) / 2:
            low, high = usual
    size = max(abs(low), abs(high))
    if min(-low, high) >= BOTH_SIGNS * size:
        return ColourScale("RdBu_r", -(size or 1.0), size or 1.0)
    margin = 0.1 * size if high - low < SAME * size else 0.0
    return ColourScale("viridis", low - margin, high + margin)
