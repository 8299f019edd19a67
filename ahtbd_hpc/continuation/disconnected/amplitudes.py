"""How far to move a state before its equations change character, read from the residual alone.

Along a ray, the logarithm of a residual's size is straight in the logarithm of the distance while one term rules.
It bends where two terms balance, and only there can a solution lie. Bends move with the units, as solutions do.
"""

from collections.abc import Callable

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import field_sizes
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.system import Layout

# Covers any units that double precision leaves usable. The odd offset keeps clear of round numbers, which are roots.
WIDE_SCAN = 2.0 ** (np.arange(-50, 51) + 0.37)
STEEPEST = 12.0  # a residual that grows faster than this power is an exponential past its last balance
LEAST_BEND = 0.05  # of the slope within one doubling; an exchange of two neighbouring powers gives 0.17
ROUNDING_GAP = 1e8  # bends this far below the next are where one term sinks into another's rounding error
MOST_BENDS = 8  # more than these belong to a periodic function, whose first few say it all
SWEEPS = 12  # over the fields, whose amplitudes depend on each other
SETTLED = 1.5  # the factor within which an amplitude is good enough


def bends(layout: Layout, residual: Callable[[Array], Array], base: Array, ray: Array, distances: Array) -> Array:
    """Those of the doubling `distances` at which an equation's size bends; each equation's sharpest comes first."""
    with np.errstate(all="ignore"):
        sizes = np.log2([field_sizes(layout, residual(base + distance * ray)) for distance in distances])
        return np.concatenate([_bends_of(column, distances) for column in sizes.T])


def _bends_of(sizes: Array, distances: Array) -> Array:
    slopes = np.diff(sizes)
    exploded = np.logical_and.accumulate(~(slopes[::-1] < STEEPEST))[::-1]
    turns = np.nan_to_num(abs(np.diff(np.where(exploded, np.nan, slopes))), nan=0.0, posinf=0.0)
    # The edge of the equations' domain, as under a root, is an amplitude too.
    turns += ~exploded[:-1] & np.isfinite(sizes[1:-1]) & np.isnan(sizes[2:])
    turns = turns.round(6)  # so that rounding errors break no ties
    around = np.pad(turns, 1)
    (peaks,) = np.nonzero((turns > LEAST_BEND) & (turns >= around[:-2]) & (turns > around[2:]))
    (gaps,) = np.nonzero(np.diff(peaks) > np.log2(ROUNDING_GAP))
    peaks = peaks[gaps[-1] + 1 :] if len(gaps) else peaks
    peaks = peaks[:2] if len(peaks) > MOST_BENDS else peaks
    return distances[1:-1][peaks[np.argsort(-turns[peaks], kind="stable")]]


def field_amplitudes(
    layout: Layout, residual: Callable[[Array], Array], base: Array, shape: Array
) -> tuple[Array, Array]:
    """For each field, the least and the greatest multiple of its part of `shape` at which the equations bend.

    Meanwhile the other fields are moved by their own typical amplitudes, or a product of two would never show.
    """
    sizes = field_sizes(layout, base)
    typical = np.where(sizes > 0, sizes, 1.0)
    low, high = typical.copy(), typical.copy()
    for _ in range(SWEEPS if len(sizes) > 1 else 1):
        before = typical.copy()
        for field in range(len(sizes)):
            own = layout.field == field
            others = base + np.where(own, 0.0, typical[layout.field] * shape)
            rays = (np.where(own, sign * shape, 0.0) for sign in (1, -1))
            found = np.concatenate([bends(layout, residual, others, ray, typical[field] * WIDE_SCAN) for ray in rays])
            found = found[found * ROUNDING_GAP > sizes[field]]
            if len(found):
                low[field], high[field], typical[field] = found.min(), found.max(), np.exp(np.log(found).mean())
        if abs(np.log(typical / before)).max() <= np.log(SETTLED):
            break
    return low, high
