"""Put labels beside their points, clear of each other and, where there is room, of the curves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.plots.style import put

# All lengths are in typographic points.
FONT_SIZE = 7.5
DISTANCES = (3.5, 7, 13, 21, 32, 46, 64)
LEADER_FROM = 10  # a label further away is joined to its point by a line
MARKER_RADIUS = 3.0
TOGETHER = 1.0  # points this close look like one, and share a label
SHARED_NAMES = 3
INK_STEP = 1.5
# What a label pays for covering a curve and for standing nearer to another point, as a distance.
CURVE_COST, CONFUSION_COST = 18, 25
STRICT_COST = LEADER_FROM  # the most that a label may cost in a crowded picture

ANGLES = np.radians([45, 135, -45, -135, 0, 180, 90, -90, 22, 158, -22, -158, 68, 112, -68, -112])


def typographic_points(axes: Axes, places: Array) -> Array:
    return axes.transData.transform(places) * 72 / axes.figure.dpi


def in_view(axes: Axes, place: tuple[float, float]) -> bool:
    frame, spot = axes.bbox.get_points() * 72 / axes.figure.dpi, typographic_points(axes, np.array(place))
    return bool(np.all((frame[0] - TOGETHER <= spot) & (spot <= frame[1] + TOGETHER)))


def place_labels(
    axes: Axes,
    points: Sequence[tuple[float, float, str]],
    curves: Sequence[Array],
    markers: Array | None = None,
    most: int | None = None,
) -> int:
    """Label the points in view, and give the number that are left out. The axes' layout must be final.

    Earlier points choose first. `markers` are further spots to keep clear of. With `most`, there are no more labels
    than that, of one name each, and only those that fit right beside their points without covering a curve.
    """
    scale, renderer = 72 / axes.figure.dpi, axes.figure.canvas.get_renderer()
    frame = axes.bbox.get_points() * scale
    groups = _groups(axes, points)
    if not groups:
        return 0
    spots = np.array([group[0] for group in groups])
    if markers is not None:
        apart = np.linalg.norm(markers[:, None] - spots, axis=2).min(axis=1) >= TOGETHER
        spots = np.vstack([spots, markers[apart]])
    ink = _ink([typographic_points(axes, curve) for curve in curves], frame)
    taken = np.hstack([spots - MARKER_RADIUS, spots + MARKER_RADIUS])
    omitted, placed = 0, 0
    for spot, place, names in groups:
        label = axes.annotate("", place, (0, 0), textcoords="offset points", size=FONT_SIZE, ha="center", va="center")
        told = names if most is None else names[:1]
        put(label, ", ".join(told) if len(told) <= SHARED_NAMES else f"{told[0]} +{len(told) - 1}")
        label.set(in_layout=False, annotation_clip=False, zorder=6)
        half = label.get_window_extent(renderer).size * scale / 2 + 0.7
        choice = None if placed == most else _choose(spot, half, frame, taken, spots, ink, most is not None)
        if choice is None:
            label.remove()
            omitted += len(names)
            continue
        centre, distance = choice
        placed, omitted = placed + 1, omitted + len(names) - len(told)
        label.xyann = tuple(centre - spot)
        taken = np.vstack([taken, np.r_[centre - half, centre + half]])
        if distance > LEADER_FROM:
            end = np.clip(spot, centre - half, centre + half)
            line = {"arrowstyle": "-", "lw": 0.4, "color": "0.35", "shrinkA": 0, "shrinkB": 2}
            leader = axes.annotate("", place, tuple(end - spot), textcoords="offset points", arrowprops=line)
            leader.set_in_layout(False)
            ink = np.vstack([ink, np.linspace(spot, end, int(distance / INK_STEP))])
    return omitted


def _groups(
    axes: Axes, points: Sequence[tuple[float, float, str]]
) -> list[tuple[Array, tuple[float, float], list[str]]]:
    """For each spot in view: where it is on the paper, its values, and the names of the points there."""
    groups: list[tuple[Array, tuple[float, float], list[str]]] = []
    for x, y, name in points:
        if in_view(axes, (x, y)):
            spot = typographic_points(axes, np.array([x, y]))
            near = next((group for group in groups if np.hypot(*(group[0] - spot)) < TOGETHER), None)
            if near is None:
                groups.append((spot, (x, y), [name]))
            elif name not in near[2]:
                near[2].append(name)
    return groups


def _ink(curves: Sequence[Array], frame: Array) -> Array:
    """Closely spaced places on the curves."""
    places = [np.empty((0, 2))]
    for curve in curves:
        curve = np.clip(curve[np.isfinite(curve).all(axis=1)], frame[0] - 100, frame[1] + 100)
        if len(curve):
            length = np.r_[0, np.cumsum(np.hypot(*np.diff(curve, axis=0).T))]
            steps = np.arange(0, length[-1] + INK_STEP, INK_STEP)
            places.append(np.column_stack([np.interp(steps, length, column) for column in curve.T]))
    return np.unique(np.round(np.vstack(places)), axis=0)


def _choose(
    spot: Array, half: Array, frame: Array, taken: Array, spots: Array, ink: Array, strict: bool
) -> tuple[Array, float] | None:
    """The best centre for a label of size 2*half, and its distance from the point."""
    directions = np.tile(np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]), (len(DISTANCES), 1))
    distances = np.repeat(DISTANCES, len(ANGLES))
    reach = directions / np.abs(directions).max(axis=1, keepdims=True)
    centres = spot + directions * distances[:, None] + reach * (half + 0.6)
    low, high = centres - half, centres + half
    free = np.all((low >= frame[0] + 2) & (high <= frame[1] - 2), axis=1)
    free &= ~np.any(np.all((low[:, None] < taken[:, 2:]) & (high[:, None] > taken[:, :2]), axis=2), axis=1)
    if not free.any():
        return None
    ink = ink[np.all(np.abs(ink - spot) < max(DISTANCES) + 2 * half + 1, axis=1)]
    covered = np.all(np.abs(ink - centres[:, None]) < half + 0.5, axis=2).sum(axis=1)
    gaps = np.hypot(*np.maximum(np.abs(spots - centres[:, None]) - half, 0).transpose(2, 0, 1))
    own = np.hypot(*np.maximum(np.abs(spot - centres) - half, 0).T)
    confusing = (distances <= LEADER_FROM) & ((gaps < own[:, None] + 2).sum(axis=1) > 1)
    cost = distances + CURVE_COST * (covered > 0) + 0.5 * covered + CONFUSION_COST * confusing
    best = int(np.argmin(np.where(free, cost, np.inf)))
    if strict and cost[best] > STRICT_COST:
        return None
    return centres[best], float(distances[best])
