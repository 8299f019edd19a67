"""Solutions and critical modes: profiles in 1D, images in 2D, and slices in 3D."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results.display import diagram_data
from ahtbd_hpc.results.display.escaping import printable
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.fields.slices import Image, Plane, Profile, colour_scale, dimension, view
from ahtbd_hpc.results.plots.style import Look, drawing, dress, legend, padded, put
from ahtbd_hpc.results.result import Result
from ahtbd_hpc.results.stored_arrays import Fields
from ahtbd_hpc.results.stored_solutions import StoredSolution, find_state, mode_names, stored_states

PIXELS = 600  # a panel's width at print resolution
MAX_PANELS = 48
PANELS_IN_A_ROW = 3
DASHES = ("-", "--", "-.", ":")


@dataclass(frozen=True)
class _Shown:
    caption: str
    fields: Fields


def plot_solutions(
    result: Result,
    path: str | PathLike[str] | None = None,
    points: Sequence[str] = (),
    modes: bool = False,
    fields: Sequence[str] = (),
    slices: Sequence[Plane] = (),
    look: Look | None = None,
) -> Figure:
    """`points` are special points' ids or BRANCH:POSITION, by default all special points. `modes` draws their modes.

    In 3D each of `slices` is an axis and a place along it, such as ("x", 0.25); by default z in the middle.
    """
    look = look or Look()
    names = _choose_fields(result, fields)
    if slices and all(dimension(result.spaces[name]) < 3 for name in names):
        raise InputError(f"{result.path}: only a problem in three dimensions has slices")
    states = [find_state(result, name) for name in points] or _default_states(result, modes)
    panels = [
        (name, view(result.spaces[name], PIXELS, plane))
        for name in names
        if dimension(result.spaces[name]) > 0
        for plane in (slices if slices and dimension(result.spaces[name]) == 3 else [("z", None)])
    ]
    images = [(name, panel) for name, panel in panels if isinstance(panel, Image)]
    profiles = [(name, panel) for name, panel in panels if isinstance(panel, Profile)]
    numbers = [name for name in names if dimension(result.spaces[name]) == 0]
    if len(images) * len(states) + len(profiles) > MAX_PANELS:
        raise InputError(f"{result.path}: that would be over {MAX_PANELS} panels; name fewer points or fields")
    shown = [each for state in states for each in _load(result, state, modes, numbers if panels else [])]
    count = len(images) * len(shown) + len(profiles) or 1
    columns = 1 if not images else len(images) if len(images) in (2, 3) or len(shown) > 1 < len(images) else 0
    columns = columns or (2 if count == 4 else min(count, PANELS_IN_A_ROW))
    rows = ceil(count / columns)
    height = float(np.clip(2.1 * images[0][1].aspect, 0.8, 3.2)) + 0.85 if images else 3.2 if count == 1 else 2.1
    with drawing(path, result.title, look, (3.4 * columns + 0.1 if images else 6.0, rows * height + 0.3)) as figure:
        slots = (figure.add_subplot(rows, columns, number + 1) for number in range(count))
        for each in shown:
            for name, image in images:
                _draw_image(next(slots), image, name, each, look)
        for number, (name, profile) in enumerate(profiles):
            lines = [profile.sample(each.fields[name]) for each in shown]
            _draw_lines(axes := next(slots), profile.x, lines, shown if number == 0 else [])
            dress(axes, look, profile.label, name)
        if not panels:
            lines = [np.concatenate([each.fields[name] for name in numbers]) for each in shown]
            _draw_lines(axes := next(slots), np.arange(len(numbers)), lines, shown, marker="o", lw=0.5)
            axes.set_xticks(range(len(numbers)), [name[:20] for name in map(printable, numbers)], parse_math=False)
            dress(axes, look, "unknown", "value")
    return figure


def _choose_fields(result: Result, wanted: Sequence[str]) -> list[str]:
    for name in wanted:
        if name not in result.spaces:
            raise ResultError(f"{result.path}: there is no field {name!r}; it has {', '.join(result.spaces)}")
    return list(wanted or result.spaces)


def _default_states(result: Result, modes: bool) -> list[StoredSolution]:
    special = [point for point in result.special if (point._mode_rows if modes else point.stored)]
    states = [find_state(result, point.id) for point in special]
    if not states and not modes:
        states = list(stored_states(result))[-1:]
    if not states:
        raise ResultError(f"{result.path}: it holds no {'critical modes' if modes else 'solutions'}")
    return states


def _load(result: Result, state: StoredSolution, modes: bool, numbers: Sequence[str]) -> list[_Shown]:
    if not modes:
        solution = state.solution()
        values = [(result.parameter, state.parameter), *((name, solution[name][0]) for name in numbers[:2])]
        place = ", ".join(f"{name}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{value:.5g}" for name, value in values)
        return [_Shown(f"{state.name}: {place}" if state.special else f"point {state.name}, {place}", solution)]
    if not (vectors := state.modes()):
        raise ResultError(f"{result.path}: {state.name} has no critical modes; folds, branch and Hopf points do")
    return [_Shown(f"{state.name} {name}", mode) for name, mode in zip(mode_names(state, len(vectors)), vectors)]


def _draw_lines(axes: Axes, x: Array, lines: Sequence[Array], shown: Sequence[_Shown], **style: object) -> None:
    handles = []
    for number, line in enumerate(lines):
        dash, colour = divmod(number, len(diagram_data.COLOURS))
        handles += axes.plot(x, line, color=diagram_data.COLOURS[colour], ls=DASHES[dash % len(DASHES)], **style)
    axes.set_ylim(padded(np.concatenate(lines), 0.05))
    legend(axes, [(handle, each.caption) for handle, each in zip(handles, shown)])


def _draw_image(axes: Axes, image: Image, name: str, shown: _Shown, look: Look) -> None:
    pixels = image.sample(shown.fields[name])
    colours, low, high = colour_scale(shown.fields[name])
    picture = axes.imshow(pixels, colours, vmin=low, vmax=high, origin="lower", extent=image.extent, aspect="auto")
    axes.set_box_aspect(image.aspect)
    axes.tick_params(direction="out", top=False, right=False)
    bar = axes.figure.colorbar(picture, cax=axes.inset_axes((1.04, 0, 0.05 * max(1, image.aspect), 1)))
    bar.formatter.set_useOffset(False)
    subject = name + (f" at {image.caption}" if image.caption else "")
    put(axes.title, f"{subject}, {shown.caption}", width=36)
    dress(axes, look, *image.labels)
