"""From a branch's points to smooth lines of one stability each."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.display import diagram_data
from ahtbd_hpc.results.result import Branch, Result

SUBDIVISIONS = 8  # straight pieces between two computed points
# A stretch that lies this close to an earlier one, as a share of the diagram, would only fill in its dashes.
RETRACED = 3e-3
CORNERS = ("branch", "cusp", "cycle-branch", "period-doubling")  # where a measure may have a kink
NEIGHBOURS = [complex(right, up) for right in (-1, 0, 1) for up in (-1, 0, 1)]


class CurveTracer:
    """Makes the lines of one result. Symmetric branches often have the same measures; their dashes are made once.

    `limits` has a row for each axis, with the least and the greatest value in view.
    """

    def __init__(self, result: Result, limits: Array) -> None:
        self._result, self._low, self._spans = result, limits.min(axis=1), np.abs(np.diff(limits)[:, 0])
        self._corners = {point.id for point in result.special if point.type in CORNERS}
        self._covered: list[set[complex]] = [set() for _ in diagram_data.STABILITIES]

    def stretches(self, branch: Branch, track: Array) -> Array:
        """The line from each point to the next, as an array of (points - 1, SUBDIVISIONS + 1, 2)."""
        return _smooth(track, [place for place, name in branch.special.items() if name in self._corners], self._spans)

    def lines(self, branch: Branch, stretches: Array) -> Iterator[tuple[int, Array]]:
        """Each run of one stability that is not drawn yet."""
        for stability, first, last in self._pieces(branch):
            mine = stretches[first:last]
            if stability == diagram_data.STABLE:
                yield stability, mine.reshape(-1, 2)
                continue
            shares = np.clip((mine - self._low) / self._spans, -0.1, 1.1)  # what is far out of view costs nothing
            cells = [diagram_data.squares(stretch / RETRACED) for stretch in shares]
            fresh = [not some <= self._covered[stability] for some in cells]
            self._covered[stability] |= {cell + step for cell in set().union(*cells) for step in NEIGHBOURS}
            for keep, part in groupby(zip(fresh, mine), key=lambda item: item[0]):
                if keep:
                    yield stability, np.vstack([stretch for _, stretch in part])

    def _pieces(self, branch: Branch) -> Iterator[tuple[int, int, int]]:
        """Runs of one stability, cut at the special points, where a branch may start to retrace its own line."""
        for stability, first, last in diagram_data.runs(diagram_data.stabilities(self._result, branch)):
            cuts = [place for place in branch.special if first < place < last and stability != diagram_data.STABLE]
            for start, end in pairwise([first, *sorted(cuts), last]):
                yield stability, start, end


def _smooth(track: Array, corners: Sequence[int], spans: Array) -> Array:
    """Each stretch as a piece of a monotone cubic, which rounds a fold but never passes beyond a computed point."""
    shares = np.linspace(0, 1, SUBDIVISIONS + 1)
    with np.errstate(invalid="ignore"):
        stretches = track[:-1, None] + shares[:, None] * np.diff(track, axis=0)[:, None]
        lengths = np.hypot(*(np.diff(track, axis=0) / spans).T)
    odd = np.flatnonzero(~(np.isfinite(lengths) & (lengths > diagram_data.SAME)))
    for first, last in pairwise(sorted({0, *corners, *odd, *(odd + 1), len(track) - 1})):
        if last - first > 1:
            knots = np.r_[0, np.cumsum(lengths[first:last])]
            with np.errstate(all="ignore"):
                cubic = PchipInterpolator(knots, track[first : last + 1] / spans)
            stretches[first:last] = cubic(knots[:-1, None] + shares * lengths[first:last, None]) * spans
    return stretches
