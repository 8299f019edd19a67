"""The bifurcation diagram."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results.display import diagram_data, selection
from ahtbd_hpc.results.display.diagram_data import COLOURS, STABILITIES, STATISTICS
from ahtbd_hpc.results.plots.curves import CurveTracer
from ahtbd_hpc.results.plots.markers import Spot, mark_points
from ahtbd_hpc.results.plots.motion import plot_series
from ahtbd_hpc.results.plots.style import (
    Look,
    admit_gaps,
    checked,
    drawing,
    dress,
    freeze_layout,
    legend,
    marker,
    padded,
)
from ahtbd_hpc.results.result import Branch, Result

LINES = ({"ls": "-", "lw": 1.6, "zorder": 3}, {"ls": (0, (4, 2.2)), "lw": 1.0}, {"ls": (0, (1, 1.5)), "lw": 1.2})
MARGIN = 0.07  # around the branches, as a share of the diagram: room for labels
BAND_OPACITY = 0.09  # between an orbit's least and greatest values; other branches stay visible through it


@dataclass(frozen=True)
class _Shown:
    """A branch with its points in the picture: one track, or two for the greatest and least values of its orbits."""

    result: Result
    branch: Branch
    tracks: list[Array]


def plot_diagram(
    results: Sequence[Result],
    path: str | PathLike[str] | None = None,
    measure: str | None = None,
    x: str | None = None,
    look: Look | None = None,
    dots: bool = False,
    *,
    branches: Sequence[int | str] = (),
    labels: Sequence[str] = (),
    colour: str | None = None,
    orbits: str = "range",
) -> Figure:
    """Stable branches are solid and unstable ones dashed. `dots` shows the computed points.

    `selection` explains `branches`, `labels` and `colour`. `orbits` is what to draw of a measure over each orbit:
    its "range", "mean", "minimum" or "maximum". A simulation gets a panel for each measure, unless one is named.
    """
    look = checked(look)
    if orbits not in STATISTICS:
        raise InputError(f"orbits: {orbits!r} is not one of {', '.join(STATISTICS)}")
    x, y = diagram_data.choose_axes(results, x, measure)
    chosen = selection.chosen_branches(results, branches)
    wanted = selection.chosen_labels(results, labels) if labels else None
    if (
        len(results) == 1
        and results[0].is_simulation
        and results[0].measures
        and not (measure or dots)
        and x == results[0].parameter
    ):
        return plot_series(results[0], path, look=look)
    shown = _tracks(results, chosen, x, y, STATISTICS[orbits])
    colours, keys = _colours(selection.families(results, colour), [each.branch for each in shown])
    spots = _spots(results, chosen, x, y, STATISTICS[orbits])
    title = results[0].title if len({result.title for result in results}) == 1 else ""
    with drawing(path, title, look, (6.0, 3.7)) as figure:
        axes = figure.subplots()
        limits = _limits([track for each in shown for track in each.tracks], spots, look)
        axes.set(xlim=limits[0], ylim=limits[1])
        lines = _draw_branches(axes, shown, colours, limits, dots)
        dress(axes, look, x, y)
        is_diagram = not all(result.is_simulation for result in results)
        stabilities = sorted({stability for stability, _ in lines}) if is_diagram else []
        ink = "0.25" if keys or len(set(colours.values())) != 1 else next(iter(colours.values()))
        keys += [(Line2D([], [], color=ink, **LINES[each]), STABILITIES[each]) for each in stabilities]
        kinds = {spot.point.type for spot in spots}
        keys += [(Line2D([], [], **marker(kind)), name) for kind, name in diagram_data.KINDS.items() if kind in kinds]
        legend(axes, keys)
        admit_gaps(axes, results)
        freeze_layout(figure)
        mark_points(axes, spots, [line for _, line in lines], wanted)
    return figure


def _tracks(
    results: Sequence[Result], chosen: Sequence[Branch], x: str, y: str, statistics: Sequence[str]
) -> list[_Shown]:
    shown = []
    for result in results:
        for branch in (branch for branch in result.branches if branch in chosen):
            tracks = [diagram_data.track(result, branch, x, y, statistic) for statistic in statistics]
            if np.isfinite(tracks[0]).all(axis=1).any():
                alike = np.array_equal(tracks[0], tracks[-1], equal_nan=True)
                shown.append(_Shown(result, branch, tracks[:1] if alike else tracks))
    return shown


def _colours(
    families: Sequence[selection.BranchFamily], drawn: Sequence[Branch]
) -> tuple[dict[Branch, str], list[tuple[Line2D, str]]]:
    """Each branch's colour, and the legend's keys to the colours unless one is used twice.

    While there are enough colours, a branch keeps its own whichever others are drawn.
    """
    seen = [family for family in families if any(branch in drawn for branch in family.branches)]
    numbered = enumerate(families if len(families) <= len(COLOURS) else seen)
    painted = [(family, COLOURS[number % len(COLOURS)]) for number, family in numbered if family in seen]
    keys = [(Line2D([], [], color=colour, lw=4, solid_capstyle="butt"), family.name) for family, colour in painted]
    colours = {branch: colour for family, colour in painted for branch in family.branches}
    return colours, keys if 1 < len(seen) <= len(COLOURS) else []


def _spots(
    results: Sequence[Result], chosen: Sequence[Branch], x: str, y: str, statistics: Sequence[str]
) -> list[Spot]:
    spots = []
    for result in results:
        for point in diagram_data.by_importance(result, selection.points_on(result, chosen)):
            places = [
                (diagram_data.value_at(result, point, x, each), diagram_data.value_at(result, point, y, each))
                for each in statistics
            ]
            distinct = (place for place in dict.fromkeys(places) if np.isfinite(place).all())
            spots += [Spot(point, place, number == 0) for number, place in enumerate(distinct)]
    return spots


def _limits(tracks: Sequence[Array], spots: Sequence[Spot], look: Look) -> Array:
    """A row for each axis. Where the caller sets only the horizontal limits, the vertical ones fit what is in view."""
    tracks = [*tracks, *(np.array([spot.place]) for spot in spots)]
    points = np.vstack([np.empty((0, 2)), *tracks])
    heights = points[:, 1]
    if look.xlim:
        low, high = sorted(look.xlim)
        inside = [heights[(low <= points[:, 0]) & (points[:, 0] <= high)]]
        inside += [_heights_at(track, edge) for track in tracks for edge in (low, high)]
        heights = np.concatenate(inside)
    return np.array([look.xlim or padded(points[:, 0], MARGIN), look.ylim or padded(heights, MARGIN)], float)


def _heights_at(track: Array, x: float) -> Array:
    before, after = track[:-1], track[1:]
    with np.errstate(all="ignore"):
        share = (x - before[:, 0]) / (after[:, 0] - before[:, 0])
        return (before[:, 1] + share * (after[:, 1] - before[:, 1]))[(share >= 0) & (share <= 1)]


def _draw_branches(
    axes: Axes, shown: Sequence[_Shown], colours: Mapping[Branch, str], limits: Array, dots: bool
) -> list[tuple[int, Array]]:
    """Gives the lines, each with its stability."""
    lines: list[tuple[int, Array]] = []
    tracers = {result: CurveTracer(result, limits) for result in {each.result for each in shown}}
    for each in shown:
        tracer, colour = tracers[each.result], colours[each.branch]
        edges = [tracer.stretches(each.branch, track) for track in each.tracks if len(track) > 1]
        for stability, line in (piece for edge in edges for piece in tracer.lines(each.branch, edge)):
            axes.plot(*line.T, color=colour, gid=f"{STABILITIES[stability]}-{len(lines)}", **LINES[stability])
            lines.append((stability, line))
        if len(edges) == 2:
            _shade(axes, edges[0], edges[1], colour)
        for track in each.tracks:
            if dots or len(track) == 1:
                axes.plot(*track.T, ".", ms=3.5, color=colour)
    return lines


def _shade(axes: Axes, upper: Array, lower: Array, colour: str) -> None:
    """One patch for each run between folds, since a patch that turns back would cancel itself."""
    for _, first, last in diagram_data.runs((upper[:, -1, 0] > upper[:, 0, 0]).astype(int)):
        outline = np.vstack([upper[first:last].reshape(-1, 2), lower[first:last].reshape(-1, 2)[::-1]])
        axes.fill(*outline[np.isfinite(outline).all(axis=1)].T, color=colour, alpha=BAND_OPACITY, lw=0, zorder=1)
