"""Special points in a diagram. The fuller the picture, the smaller their markers and the fewer their labels."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.plots.labels import TOGETHER, in_view, place_labels, typographic_points
from ahtbd_hpc.results.plots.style import MARKER_SIZE, marker
from ahtbd_hpc.results.result import SpecialPoint

# Lengths are in typographic points.
AREA_OF_A_LABEL = 70**2  # a picture with less room than this for each label is crowded
SMALLEST_MARKER = 0.55  # of the usual size; the shapes can still be told apart


@dataclass(frozen=True)
class Spot:
    """A special point's place. An orbit has one at the maximum, and an unlabelled one at the minimum."""

    point: SpecialPoint
    place: tuple[float, float]
    labelled: bool = True


def mark_points(
    axes: Axes, spots: Sequence[Spot], curves: Sequence[Array], wanted: Collection[SpecialPoint] | None
) -> None:
    """Earlier spots matter more. `wanted` are the points to label, or None to decide here. The layout must be final."""
    spots = [spot for spot in spots if in_view(axes, spot.place)]
    if not spots:
        return
    places = typographic_points(axes, np.array([spot.place for spot in spots]))
    room = int(np.prod(axes.bbox.size * 72 / axes.figure.dpi) / AREA_OF_A_LABEL) + 1
    distinct = len(np.unique(np.round(places[[spot.labelled for spot in spots]] / TOGETHER), axis=0))
    scale = float(np.clip(np.sqrt(room / max(distinct, 1)), SMALLEST_MARKER, 1))
    kinds, drawn = np.array([spot.point.type for spot in spots]), np.zeros(len(spots), bool)
    for number, spot in enumerate(spots):
        overlapping = np.hypot(*(places - places[number]).T) < (scale * MARKER_SIZE if scale < 1 else TOGETHER)
        drawn[number] = spot.point in (wanted or ()) or not np.any(drawn & overlapping & (kinds == kinds[number]))
    for kind in reversed(dict.fromkeys(kinds.tolist())):
        shown = [spot.place for spot, show in zip(spots, drawn & (kinds == kind)) if show]
        axes.plot(*np.transpose(shown), zorder=4 if kind == "mark" else 5, gid="special", **marker(kind, scale))
    labels = [
        (*spot.place, spot.point.id) for spot in spots if spot.labelled and (wanted is None or spot.point in wanted)
    ]
    crowded = wanted is None and distinct > room
    omitted = place_labels(axes, labels, curves, places[drawn], room if crowded else None)
    if omitted:
        note = f"{len(labels) - omitted} of {len(labels)} points are labelled"
        axes.annotate(note, (1, 0), (0, -24), "axes fraction", "offset points", size=6, color="0.35", ha="right")
