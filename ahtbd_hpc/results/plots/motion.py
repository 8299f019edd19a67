"""Orbits and simulations: measures against time, phase plots, and space-time plots."""

from collections.abc import Sequence
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.interpolate import Akima1DInterpolator

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results.display.diagram_data import SAME
from ahtbd_hpc.results.fields.colours import colour_scale
from ahtbd_hpc.results.fields.history import History, histories
from ahtbd_hpc.results.fields.quantities import Quantities, Quantity
from ahtbd_hpc.results.fields.slices import Image, Plane, dimension, line_through
from ahtbd_hpc.results.fields.stretching import Shapes
from ahtbd_hpc.results.plots.images import draw_image
from ahtbd_hpc.results.plots.panels import arrange
from ahtbd_hpc.results.plots.solutions import MAX_PANELS, PIXELS
from ahtbd_hpc.results.plots.style import (
    LETTERS_PER_INCH,
    Look,
    admit_gaps,
    checked,
    draw_lines,
    drawing,
    dress,
    padded,
    put,
)
from ahtbd_hpc.results.result import Result

Location = str | PathLike[str] | None
MOST_SERIES = 6  # measures that are drawn by default, one above the other
CURVE_POINTS = 600  # a series with fewer points is drawn through a cubic
SPACE_TIME_ASPECT = 0.85


def plot_series(
    result: Result,
    path: Location = None,
    points: Sequence[str] = (),
    measures: Sequence[str] = (),
    look: Look | None = None,
) -> Figure:
    """Measures against time: over a simulation, or over one period of each orbit at `points`."""
    look, chosen = checked(look), histories(result, points)
    names = list(measures) or _names(result, chosen)[:MOST_SERIES]
    curves = [[_curve(result, history, name) for history in chosen] for name in names]
    with drawing(path, result.title, look, (6.0, max(3.2, 0.9 + 1.35 * len(names)))) as figure:
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for axes, name, lines in zip(panels, names, curves):
            _draw_histories(axes, lines, chosen if axes is panels[0] else [])
            axes.margins(x=0)
            dress(axes, look, "time", name)
            axes.xaxis.label.set_visible(axes is panels[-1])
        figure.align_ylabels()
        if result.is_simulation:
            admit_gaps(panels[-1], [result])
    return figure


def plot_phase(
    result: Result,
    path: Location = None,
    points: Sequence[str] = (),
    measure: str | None = None,
    x: str | None = None,
    look: Look | None = None,
) -> Figure:
    """One measure against another, with an arrow for the direction of time.

    By default these are the first two that vary. If only one does, it is drawn with its rate of change.
    """
    look, chosen = checked(look), histories(result, points)
    names = _names(result, chosen)
    varying = [name for name in names if _varies(_curve(result, chosen[0], name)[1])] or names
    spare = [name for name in varying if name not in (x, measure)]
    x = x or (spare.pop(0) if spare else measure)
    measure = None if x == measure else measure or next(iter(spare), None)
    assert x is not None
    lines = []
    for history in chosen:
        times, across = _curve(result, history, x)
        rate = np.gradient(across, times) if len(times) > 1 else np.zeros(1)
        lines.append((across, _curve(result, history, measure)[1] if measure else rate))
    with drawing(path, result.title, look, (4.4 if len(chosen) == 1 else 6.0, 3.9)) as figure:
        axes = figure.subplots()
        handles = _draw_histories(axes, lines, chosen)
        axes.set_xlim(padded(np.concatenate([across for across, _ in lines]), 0.05))
        dress(axes, look, x, measure or f"d({x})/dt")
        for handle, line in zip(handles, lines):
            _point_onward(axes, np.column_stack(line), handle.get_color())
    return figure


def plot_space_time(
    result: Result,
    path: Location = None,
    points: Sequence[str] = (),
    fields: Sequence[str] = (),
    slices: Sequence[Plane] = (),
    look: Look | None = None,
) -> Figure:
    """Fields along a line, against time. In 2D and 3D, `slices` cut out the line; by default the long middle one."""
    look, chosen, known = checked(look), histories(result, points), Quantities(result)
    quantities = [each for each in known.scalars(fields) if dimension(each.space) > 0]
    if not quantities:
        raise InputError(
            f"{result.path}: a space-time plot needs a field on a domain; draw numbers as a series in time"
        )
    if slices and all(dimension(each.space) < 2 for each in quantities):
        raise InputError(f"{result.path}: a problem in one dimension has no slices")
    if len(chosen) * len(quantities) > MAX_PANELS:
        raise InputError(f"{result.path}: that would be over {MAX_PANELS} panels; name fewer points or fields")
    layout = arrange(len(chosen), len(quantities), SPACE_TIME_ASPECT, look.size)
    with drawing(path, result.title, look, layout.size) as figure:
        slots = iter(layout.axes(figure))
        for history in chosen:
            for quantity, (image, pixels) in zip(quantities, _space_time(history, quantities, known.shapes, slices)):
                scale = colour_scale(pixels, quantity.has_derivatives, look.clim)
                draw_image(axes := next(slots), image, pixels, scale, layout.panel[0])
                subject = quantity.name + (f" at {image.caption}" if image.caption else "")
                letters = int(LETTERS_PER_INCH * (layout.panel[0] + 1))
                put(axes.title, ", ".join(filter(None, [subject, history.caption])), width=letters)
                dress(axes, look, *image.labels)
    return figure


def _draw_histories(axes: Axes, lines: Sequence[tuple[Array, Array]], named: Sequence[History]) -> list[Line2D]:
    """Several orbits are named in a legend, and a single one in the title."""
    if len(named) == 1:
        put(axes.title, named[0].caption)
    return draw_lines(axes, lines, [each.caption for each in named if len(named) > 1], lw=1.1)


def _space_time(
    history: History, quantities: Sequence[Quantity], shapes: Shapes, slices: Sequence[Plane]
) -> list[tuple[Image, Array]]:
    """One state is in memory at a time, and a long simulation is thinned to a state for each row of pixels."""
    history.require_states(2)
    numbers = list(dict.fromkeys(history.evenly(PIXELS))) if len(history.times) > PIXELS else range(len(history.times))
    lines = [line_through(shapes.at(quantity.space, history.parameters), PIXELS, slices) for quantity in quantities]
    rows: list[list[Array]] = [[] for _ in quantities]
    for state in map(history.state, numbers):
        for quantity, line, some in zip(quantities, lines, rows):
            values = line.sample(quantity.values(state, history.parameters))
            some.append(np.interp(np.linspace(line.x[0], line.x[-1], PIXELS), line.x, values))
    pictures = []
    for line, some in zip(lines, rows):
        times, pixels = _smoothly(history.times[numbers], np.array(some), history.period, evenly=True)
        extent = (line.x[0], line.x[-1], times[0], times[-1])
        pictures.append(
            (Image((line.label, "time"), extent, SPACE_TIME_ASPECT, line.caption, np.asarray, np.eye(2, 3)), pixels)
        )
    return pictures


def _names(result: Result, chosen: Sequence[History]) -> list[str]:
    """The measures, and then the unknowns that are single numbers."""
    numbers = [name for name, space in result.spaces.items() if dimension(space) == 0]
    if not (names := list(dict.fromkeys([*chosen[0].series, *numbers]))):
        raise InputError(f"{result.path}: it has no measures to draw against time")
    return names


def _curve(result: Result, history: History, name: str) -> tuple[Array, Array]:
    if name not in (known := _names(result, [history])):
        raise InputError(f"{result.path}: there is no measure {name!r} to plot; it has {', '.join(known)}")
    if name in history.series:
        return _smoothly(history.series_times, history.series[name], history.period)
    history.require_states()
    values = np.array([history.state(number)[name][0] for number in range(len(history.times))])
    times, values = _smoothly(history.times, values, history.period)
    if history.period is not None:
        return times, values
    common = _smoothly(history.series_times, history.series_times, None)[0]
    return common, np.interp(common, times, values)


def _smoothly(times: Array, values: Array, period: float | None, evenly: bool = False) -> tuple[Array, Array]:
    """More points on Akima's cubic, which does not ring beside a jump. An orbit is closed with its first state."""
    first, last = times[0], times[-1]
    if period is not None:
        last = first + period
        times, values = (
            np.r_[times - period, times, times + period, last + period],
            np.r_[values, values, values, values[:1]],
        )
    wanted = np.linspace(first, last, CURVE_POINTS)
    if not evenly:
        own = times[(times >= first) & (times <= last)]
        wanted = (
            own if len(own) >= CURVE_POINTS else np.interp(np.arange(8 * len(own) - 7) / 8, np.arange(len(own)), own)
        )
    if len(times) < 3:
        share = ((wanted - first) / (last - first or 1)).reshape(-1, *[1] * (values.ndim - 1))
        return wanted, values[0] + share * (values[-1] - values[0])
    known = np.isfinite(values)
    smooth = Akima1DInterpolator(times, np.where(known, values, 0))(wanted)
    after = np.clip(np.searchsorted(times, wanted), 1, len(times) - 1)
    return wanted, np.where(known[after] & known[after - 1], smooth, np.nan)


def _varies(values: Array) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values)) and np.ptp(values) > np.sqrt(SAME) * np.abs(values).max()


def _point_onward(axes: Axes, line: Array, colour: str) -> None:
    """An arrowhead a third of the way along."""
    spans = np.diff([axes.get_xlim(), axes.get_ylim()])[:, 0]
    length = np.cumsum(np.nan_to_num(np.hypot(*(np.diff(line, axis=0) / spans).T)))
    if len(length) and length[-1] > 0:
        step = int(np.searchsorted(length, length[-1] / 3))
        head = {"arrowstyle": "-|>", "color": colour, "lw": 0, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 13}
        axes.annotate("", line[step + 1], line[step], arrowprops=head)
