"""The bifurcation diagram."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.interpolate import PchipInterpolator

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.display import diagram_data
from ahtbd_hpc.results.plots.labels import place_labels
from ahtbd_hpc.results.plots.style import Look, drawing, dress, legend, marker, padded
from ahtbd_hpc.results.result import Branch, Result

LINES = ({"ls": "-", "lw": 1.6, "zorder": 3}, {"ls": (0, (4, 2.2)), "lw": 1.0}, {"ls": (0, (1, 1.5)), "lw": 1.2})
SUBDIVISIONS = 8
# A stretch that lies this close to an earlier one, as a share of the diagram, would only fill in its dashes.
RETRACED = 3e-3


def plot_diagram(
    results: Sequence[Result],
    path: str | PathLike[str] | None = None,
    measure: str | None = None,
    x: str | None = None,
    look: Look | None = None,
    dots: bool = False,
) -> Figure:
    """Stable branches are solid and unstable ones dashed. `dots` shows the computed points."""
    look = look or Look()
    x, y = diagram_data.choose_axes(results, x, measure)
    title = results[0].title if len({result.title for result in results}) == 1 else ""
    with drawing(path, title, look, (6.0, 3.7)) as figure:
        axes = figure.subplots()
        tracks = [[diagram_data.track(result, branch, x, y) for branch in result.branches] for result in results]
        spans = _frame(axes, np.vstack([np.empty((0, 2)), *(track for some in tracks for track in some)]))
        drawn: list[Array] = []
        seen = set()
        for number, (result, some) in enumerate(zip(results, tracks)):
            colour = diagram_data.COLOURS[number % len(diagram_data.COLOURS)]
            for stability, line in _lines(result, some, spans):
                axes.plot(
                    *line.T, color=colour, gid=f"{diagram_data.STABILITIES[stability]}-{len(drawn)}", **LINES[stability]
                )
                drawn.append(line)
                seen.add(stability)
            for track in some:
                if dots or len(track) == 1:
                    axes.plot(*track.T, ".", ms=3.5, color=colour)
        dress(axes, look, x, y)
        labels = _mark_special(axes, results, x, y)
        legend(axes, _legend_entries(results, seen))
        _admit_gaps(axes, results)
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        place_labels(axes, labels, drawn)
    return figure


def _frame(axes: Axes, points: Array) -> Array:
    """Set the limits, with room for labels, and give their spans."""
    limits = [padded(values, 0.07) for values in points.T]
    axes.set(xlim=limits[0], ylim=limits[1])
    return np.diff(limits)[:, 0]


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


def _lines(result: Result, tracks: Sequence[Array], spans: Array) -> Iterator[tuple[int, Array]]:
    """Runs of one stability. Symmetric branches often have the same measures, and their dashes are drawn once."""
    crossings = {point.id for point in result.special if point.type in ("branch", "cusp")}
    covered: list[set[complex]] = [set() for _ in LINES]
    for branch, track in zip(result.branches, tracks):
        if len(branch) < 2:
            continue
        stretches = _smooth(track, [position for position, name in branch.special.items() if name in crossings], spans)
        for stability, first, last in _pieces(result, branch):
            mine = stretches[first:last]
            cells = [diagram_data.squares(stretch / spans / RETRACED) for stretch in mine]
            fresh = [stability == diagram_data.STABLE or not some <= covered[stability] for some in cells]
            neighbours = [complex(right, up) for right in (-1, 0, 1) for up in (-1, 0, 1)]
            covered[stability] |= {cell + step for cell in set().union(*cells) for step in neighbours}
            for keep, part in groupby(zip(fresh, mine), key=lambda item: item[0]):
                if keep:
                    yield stability, np.vstack([stretch for _, stretch in part])


def _pieces(result: Result, branch: Branch) -> Iterator[tuple[int, int, int]]:
    """Runs of one stability, cut at the special points, where a branch may start to retrace its own line."""
    for stability, first, last in diagram_data.runs(diagram_data.stabilities(result, branch)):
        cuts = [place for place in branch.special if first < place < last and stability != diagram_data.STABLE]
        for start, end in pairwise([first, *sorted(cuts), last]):
            yield stability, start, end


def _mark_special(axes: Axes, results: Sequence[Result], x: str, y: str) -> list[tuple[float, float, str]]:
    labels = []
    points = [(result, point) for result in results for point in result.special]
    for result, point in sorted(points, key=lambda item: item[1].type == "mark"):
        place = diagram_data.value_at(result, point, x), diagram_data.value_at(result, point, y)
        if np.isfinite(place).all():
            axes.plot(*place, zorder=4 if point.type == "mark" else 5, **marker(point.type))
            labels.append((*place, point.id))
    return labels


def _legend_entries(results: Sequence[Result], stabilities: set[int]) -> list[tuple[Line2D, str]]:
    several, colours = len(results) > 1, diagram_data.COLOURS
    entries = [
        (Line2D([], [], color=colours[number % len(colours)], lw=3), name)
        for number, name in enumerate(diagram_data.result_names(results) if several else [])
    ]
    for stability in sorted(stabilities):
        line = Line2D([], [], color="0.3" if several else colours[0], **LINES[stability])
        entries.append((line, diagram_data.STABILITIES[stability]))
    kinds = {point.type for result in results for point in result.special}
    return entries + [
        (Line2D([], [], **marker(kind)), name) for kind, name in diagram_data.KINDS.items() if kind in kinds
    ]


def _admit_gaps(axes: Axes, results: Sequence[Result]) -> None:
    """A picture that may lack something must not look finished."""
    gaps = {
        "run not complete": not all(result.complete for result in results),
        "a branch failed": any(branch.end == "failed" for result in results for branch in result.branches),
        "the solver has doubts": any(result.doubts for result in results),
    }
    if note := "\n".join(gap for gap, holds in gaps.items() if holds):
        axes.text(1.02, 0, note, transform=axes.transAxes, size=7, style="italic", color="#a03000", va="bottom")
