"""Solutions and critical modes: profiles in 1D, images in 2D, and slices or views from outside in 3D."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results.display.escaping import printable
from ahtbd_hpc.results.fields.colours import colour_scale, spanned
from ahtbd_hpc.results.fields.deformation import DeformedBody, deformed
from ahtbd_hpc.results.fields.quantities import Quantities, Quantity, VectorWish
from ahtbd_hpc.results.fields.slices import DEFAULT_ANGLES, Image, Plane, Profile, dimension, view
from ahtbd_hpc.results.fields.snapshots import Snapshot, chosen_snapshots
from ahtbd_hpc.results.fields.stretching import Shapes
from ahtbd_hpc.results.plots import images
from ahtbd_hpc.results.plots.panels import Arrangement, arrange
from ahtbd_hpc.results.plots.style import LETTERS_PER_INCH, Look, checked, draw_lines, drawing, dress, put
from ahtbd_hpc.results.result import Result
from ahtbd_hpc.results.stored_arrays import StoredSpace

PIXELS = 600  # a panel's width at print resolution
MAX_PANELS = 48


@dataclass(frozen=True)
class _Wishes:
    """How images are made."""

    look: Look
    slices: Sequence[Plane]
    angles: Sequence[float] | None
    streamlines: Quantity | None
    arrows: Quantity | None
    displacement: Quantity | None
    magnify: float | None  # None for a mode's own size


@dataclass(frozen=True)
class _Panel:
    snapshot: Snapshot
    quantity: Quantity
    image: Image
    body: DeformedBody | None

    def nodal(self, quantity: Quantity) -> Array:
        values = quantity.values(self.snapshot.fields, self.snapshot.parameters)
        return values[self.body.origin] if self.body else values


def plot_solutions(
    result: Result,
    path: str | PathLike[str] | None = None,
    points: Sequence[str] = (),
    modes: bool = False,
    fields: Sequence[str] = (),
    slices: Sequence[Plane] = (),
    look: Look | None = None,
    *,
    streamlines: VectorWish = False,
    arrows: VectorWish = False,
    deform: VectorWish = False,
    magnify: float | None = None,
    angles: Sequence[float] | None = None,
    snapshots: int | None = None,
) -> Figure:
    """`points` are special points' ids or BRANCH:POSITION, by default all special points. `modes` draws their modes.

    `fields` are names or expressions. In 3D each of `slices` is an axis and a place along it, such as ("x", 0.25), by
    default z in the middle; with `angles`, an azimuth and an elevation, the body is seen from outside instead.
    `streamlines`, `arrows` and `deform` each take a vector. `snapshots` draws that many states of an orbit or a
    simulation, evenly spaced in time.
    """
    look, known = checked(look), Quantities(result)
    vectors = [known.vector(wish) if wish else None for wish in (streamlines, arrows, deform)]
    first = next(filter(None, vectors), None)
    quantities = [first.length()] if first and not fields else known.scalars(fields)
    wishes = _Wishes(look, slices, angles, vectors[0], vectors[1], vectors[2], magnify or (None if modes else 1.0))
    _check(result, quantities, wishes, magnify)
    by_dimension = [[each for each in quantities if min(dimension(each.space), 2) == count] for count in range(3)]
    numbers, profiles, planar = by_dimension
    each = sum(len(_planes(quantity.space, wishes)) for quantity in planar)
    most = (MAX_PANELS - len(profiles)) // each if each else None
    shown = chosen_snapshots(result, points, modes, snapshots, most, numbers if profiles or planar else [])
    if planar:
        panels = _panels(shown, planar, known.shapes, wishes)
        aspect = max(panel.image.aspect for panel in panels)
        groups = 1 if profiles else len(shown)
        layout = arrange(groups, len(panels) // groups + len(profiles), aspect, look.size)
    else:
        panels, count = [], len(profiles) or 1
        layout = Arrangement(count, 1, (4.6, 2.4 if count == 1 else 1.6))
    with drawing(path, result.title, look, layout.size) as figure:
        slots = layout.axes(figure)
        _draw_images(slots, panels, layout, wishes, one_scale=snapshots is not None)
        for number, (axes, quantity) in enumerate(zip(slots[len(panels) :], profiles)):
            _draw_profiles(axes, quantity, shown, known.shapes, look, with_legend=number == 0)
        if not planar and not profiles:
            _draw_numbers(slots[0], numbers, shown, look)
    return figure


def _check(result: Result, quantities: Sequence[Quantity], wishes: _Wishes, magnify: float | None) -> None:
    highest = max(dimension(quantity.space) for quantity in quantities)
    vectors = list(filter(None, (wishes.streamlines, wishes.arrows, wishes.displacement)))
    planar = [quantity for quantity in quantities if dimension(quantity.space) > 1]
    faults = {
        "only a solid of three dimensions has slices": wishes.slices and highest < 3,
        "give slices or a view from outside, but not both": wishes.slices and wishes.angles is not None,
        "a view from outside needs two or three dimensions": wishes.angles is not None and highest < 2,
        "vectors are drawn on fields of two or three dimensions, on their own domain": vectors
        and (not planar or any(one.space is not other.space for one in vectors for other in planar)),
        "magnify is a number other than 0, and goes with deform": magnify is not None
        and not (wishes.displacement and 0 < abs(magnify) < np.inf),
    }
    if fault := next((message for message, holds in faults.items() if holds), None):
        raise InputError(f"{result.path}: {fault}")


def _planes(space: StoredSpace, wishes: _Wishes) -> Sequence[Plane]:
    return wishes.slices if wishes.slices and dimension(space) == 3 else [("z", None)]


def _panels(shown: Sequence[Snapshot], quantities: Sequence[Quantity], shapes: Shapes, wishes: _Wishes) -> list[_Panel]:
    panels, views = [], dict[tuple[int, Plane], tuple[StoredSpace, Image]]()
    for snapshot in shown:
        body, angles = None, wishes.angles
        if moving := wishes.displacement:
            body = deformed(
                shapes.at(moving.space, snapshot.parameters),
                moving.values(snapshot.fields, snapshot.parameters),
                wishes.magnify,
            )
            if angles is None and not wishes.slices and dimension(body.mesh) == 3:
                angles = DEFAULT_ANGLES
        for quantity in quantities:
            space = body.mesh if body else shapes.at(quantity.space, snapshot.parameters)
            for plane in _planes(space, wishes):
                if (id(space), plane) not in views:
                    image = view(space, PIXELS, plane, (wishes.look.xlim, wishes.look.ylim), angles)
                    assert isinstance(image, Image)
                    views[id(space), plane] = space, image
                panels.append(_Panel(snapshot, quantity, views[id(space), plane][1], body))
    return panels


def _draw_images(
    slots: Sequence[Axes], panels: Sequence[_Panel], layout: Arrangement, wishes: _Wishes, one_scale: bool
) -> None:
    look, width = wishes.look, layout.panel[0]
    pixels, ranges = [], []
    for panel in panels:
        pixels.append(panel.image.sample(nodal := panel.nodal(panel.quantity)))
        ranges.append(spanned(nodal, pixels[-1], bool(look.xlim or look.ylim or panel.quantity.has_derivatives)))
    alike = len({panel.image.labels for panel in panels}) == 1 and len(panels) == len(slots)
    for number, (axes, panel) in enumerate(zip(slots, panels)):
        image, quantity, body = panel.image, panel.quantity, panel.body
        kin = [values for other, values in zip(panels, ranges) if other.quantity is quantity]
        scale = colour_scale(np.concatenate(kin) if one_scale else ranges[number], quantity.has_derivatives, look.clim)
        images.draw_image(axes, image, pixels[number], scale, width, grey=body is None)
        dark = images.is_dark(pixels[number], scale)
        if wishes.streamlines:
            images.draw_streamlines(axes, image, panel.nodal(wishes.streamlines), dark, width)
        if wishes.arrows:
            images.draw_arrows(axes, image, panel.nodal(wishes.arrows), dark, width)
        if body and image.light is None and dimension(body.mesh) == 2 and not (look.xlim or look.ylim):
            images.draw_outline(axes, body.outline() @ image.basis.T[: body.mesh.points.shape[1]])
        subject = quantity.name + (f" at {image.caption}" if image.caption else "")
        size = f", displacement ×{body.factor:.3g}" if body and wishes.magnify not in (None, 1) else ""
        put(axes.title, f"{subject}, {panel.snapshot.caption}{size}", width=int(LETTERS_PER_INCH * (width + 1)))
        if image.labels:
            _dress_image(axes, image, look, layout.is_outer(number) if alike else (True, True))


def _dress_image(axes: Axes, image: Image, look: Look, outer: tuple[bool, bool]) -> None:
    limits = axes.get_xlim(), axes.get_ylim()
    dress(axes, look, *image.labels)
    for axis, setter, ends, named in zip((axes.xaxis, axes.yaxis), (axes.set_xlim, axes.set_ylim), limits, outer):
        setter(sorted(ends, reverse=bool(axis.get_inverted())))  # a view beyond the domain would distort it
        axis.label.set_visible(named)


def _draw_profiles(
    axes: Axes, quantity: Quantity, shown: Sequence[Snapshot], shapes: Shapes, look: Look, with_legend: bool
) -> None:
    lines, label = [], ""
    for snapshot in shown:
        profile = view(shapes.at(quantity.space, snapshot.parameters), PIXELS)
        assert isinstance(profile, Profile)
        lines.append((profile.x, profile.sample(quantity.values(snapshot.fields, snapshot.parameters))))
        label = profile.label
    draw_lines(axes, lines, [snapshot.caption for snapshot in shown if with_legend])
    dress(axes, look, label, quantity.name)


def _draw_numbers(axes: Axes, numbers: Sequence[Quantity], shown: Sequence[Snapshot], look: Look) -> None:
    places = np.arange(len(numbers))
    lines = [(places, np.hstack([each.values(one.fields, one.parameters) for each in numbers])) for one in shown]
    draw_lines(axes, lines, [snapshot.caption for snapshot in shown], marker="o", lw=0.5)
    axes.set_xticks(places, [printable(each.name)[:20] for each in numbers], parse_math=False)
    dress(axes, look, "unknown", "value")
