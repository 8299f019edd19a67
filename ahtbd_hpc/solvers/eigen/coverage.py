"""Which parts of the imaginary axis a search has still to clear of eigenvalues, and how long the others stay clear."""

import numpy as np

from ahtbd_hpc.core.arrays import Array

# The axis is cut into bands of frequency, so many to a decade. The first starts at zero.
BANDS_PER_DECADE, DECADES = 4, 40
EDGES = np.r_[0.0, np.logspace(-DECADES, DECADES, 2 * DECADES * BANDS_PER_DECADE + 1)]
# A band is searched again when the eigenvalues may have come this share of their way to it.
SHARE = 0.75
# How much faster than the pencil an eigenvalue is taken to move. One that is so sensitive to an arbitrary change is
# much less so to a parameter's, as where a flow carries the modes downstream.
MOST_SPEED = 3.0
# A band is fast from this multiple of the slow eigenvalues' rate.
FAST_FROM = 10.0
# A search resolves no eigenvalue that is farther from the axis than this share of its frequency.
SIGHT = 0.5


def band_of(frequencies: Array | float) -> Array:
    return np.clip(np.searchsorted(EDGES, frequencies, "right") - 1, 0, len(EDGES) - 2)


def band_distances(values: Array, conditions: Array | float = 1.0) -> Array:
    """From each band to the nearest of the values, for which the axis is as far right as any counts.

    A value with a large condition number moves faster than the pencil does, so it counts as nearer.
    """
    across = np.maximum(np.maximum(EDGES[:-1, None] - abs(values.imag), abs(values.imag) - EDGES[1:, None]), 0)
    distances = np.hypot(across, np.minimum(values.real, 0)) / np.clip(conditions, 1, MOST_SPEED)
    return distances.min(axis=1, initial=EDGES[-1])


class Intervals:
    """A union of closed intervals, as the rows of `bounds`, in order."""

    def __init__(self, bounds: Array) -> None:
        self.bounds = bounds

    @classmethod
    def between(cls, points: Array, inside: Array) -> "Intervals":
        """`inside` says for each gap between two rising points whether it belongs."""
        changes = np.flatnonzero(np.diff(np.r_[False, inside, False]))
        return cls(points[changes].reshape(-1, 2))

    def __bool__(self) -> bool:
        return bool(len(self.bounds))

    def contain(self, points: Array) -> Array:
        return ((self.bounds[:, :1] <= points) & (points <= self.bounds[:, 1:])).any(axis=0)

    def bands(self) -> Array:
        """Which bands share more than a point with these intervals."""
        return ((self.bounds[:, :1] < EDGES[1:]) & (EDGES[:-1] < self.bounds[:, 1:])).any(axis=0)

    def whole_bands(self) -> Array:
        return ((self.bounds[:, :1] <= EDGES[:-1]) & (EDGES[1:] <= self.bounds[:, 1:])).any(axis=0)

    def within(self, other: "Intervals") -> "Intervals":
        return self._combined(other, np.logical_and)

    def without(self, other: "Intervals") -> "Intervals":
        return self._combined(other, np.greater)

    def together_with(self, other: "Intervals") -> "Intervals":
        return self._combined(other, np.logical_or)

    def _combined(self, other: "Intervals", rule: np.ufunc) -> "Intervals":
        points = np.unique(np.concatenate([self.bounds, other.bounds]))
        middles = (points[1:] + points[:-1]) / 2
        return Intervals.between(points, rule(self.contain(middles), other.contain(middles)))


NOWHERE = Intervals(np.zeros((0, 2)))


def interval(low: float, high: float) -> Intervals:
    return Intervals(np.array([[low, high]]))


class Clearance:
    """For each band, how far the eigenvalues that are not followed may still move before it is searched again."""

    def __init__(self) -> None:
        self._left = np.zeros(len(EDGES) - 1)

    def spend(self, slow: float, fast: float, rate: float) -> None:
        """The eigenvalues may have moved this far, in the bands that are slow and fast beside `rate`."""
        self._left -= np.where(EDGES[:-1] < FAST_FROM * rate, slow, fast)

    def reopen(self, sizes: Array, drift: float) -> None:
        """Make the bands due that eigenvalues of these sizes can have reached, to find them again."""
        for size in sizes:
            self._left[band_of(max(size - drift, 0) / 2) : band_of(size + drift) + 1] = 0

    def limit(self, distances: Array) -> None:
        """Eigenvalues at these distances from the bands are no longer followed."""
        self._left = np.minimum(self._left, SHARE / MOST_SPEED * distances)

    def due(self, top: float) -> Intervals:
        return Intervals.between(EDGES, self._left <= 0).within(interval(0.0, top))

    def renew(self, distances: Array, rate: float) -> None:
        """`distances` are those from each band to the nearest eigenvalue, and infinite where it was not searched."""
        fresh = SHARE * np.minimum(distances, SIGHT * EDGES[:-1] + 2 * rate)
        self._left = np.where(np.isfinite(distances), np.maximum(self._left, fresh), self._left)
