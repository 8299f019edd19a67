"""The leading eigenvalues or Floquet multipliers along a branch, and an orbit's multipliers on the unit circle."""

from collections.abc import Sequence
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.display import diagram_data
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.fields.history import NO_ORBITS, caption_of
from ahtbd_hpc.results.plots.labels import place_labels
from ahtbd_hpc.results.plots.style import Look, drawing, dress, freeze_layout, legend, marker, put
from ahtbd_hpc.results.result import Branch, Result
from ahtbd_hpc.results.stored_solutions import StoredSolution, find_state

# Real parts this many times the leading one's usual size would hide the crossings on a linear axis.
LINEAR_RANGE = 15
# Below this share of the greatest, a real part is one that stays zero, as along a curve of folds.
ZERO = 1e-6
FARTHEST = 2.0  # a greater multiplier would shrink the unit circle too much, and is shown by an arrow
DOTS = {"ls": "none", "marker": "o", "ms": 2.2, "mew": 0}
SHAPES = "os^Dvp"


def plot_eigenvalues(
    result: Result,
    path: str | PathLike[str] | None = None,
    branch: int | None = None,
    x: str | None = None,
    look: Look | None = None,
) -> Figure:
    """Real parts, and below them the frequencies of any complex pairs. By default on the first branch.

    On a periodic branch: the multipliers' moduli, and below them their angles.
    """
    look = look or Look()
    chosen = result.branch(branch if branch is not None else min((each.id for each in result.branches), default=1))
    finite = np.isfinite(chosen.eigenvalues)
    values = np.where(finite, chosen.eigenvalues, np.nan)[:, finite.any(axis=0)]
    if not values.size:
        raise ResultError(f"{result.path}: branch {chosen.id} has no eigenvalues")
    x = diagram_data.choose_axes([result], x, None)[0]
    places = np.broadcast_to(diagram_data.along(result, chosen, x)[:, None], values.shape)
    paired = np.abs(values.imag) > diagram_data.SAME * np.abs(values)
    periodic = chosen.kind == "periodic"
    growth, neutral = (np.abs(values), 1.0) if periodic else (values.real, 0.0)
    turning = np.abs(np.angle(values, deg=True) if periodic else values.imag)
    negative = periodic & ~paired & (values.real < 0)
    kinds = {"real": ~paired & ~negative & ~np.isnan(values), "complex pair": paired, "real, negative": negative}
    with drawing(path, result.title, look, (6.0, 4.8 if paired.any() else 3.7)) as figure:
        rows = [2, 1] if paired.any() else [1]
        panels = figure.subplots(len(rows), sharex=True, squeeze=False, height_ratios=rows)[:, 0]
        axes = panels[0]
        axes.axhline(neutral, color="black", lw=0.6)
        axes.plot(places, growth, color="0.75", lw=0.6)
        dots = [
            (axes.plot(places[some], growth[some], color=colour, **DOTS)[0], name)
            for (name, some), colour in zip(kinds.items(), diagram_data.COLOURS)
            if some.any()
        ]
        legend(axes, dots)
        _choose_scale(axes, growth, periodic)
        axes.margins(0.07)
        labels = []
        for position, name in chosen.special.items():
            if (kind := result.point(name).type) != "mark":
                axes.plot(places[position, 0], neutral, **marker(kind))
                labels.append((places[position, 0], neutral, name))
        dress(axes, look, x, "modulus" if periodic else "real part")
        put(axes.title, f"{'Floquet multipliers' if periodic else 'Eigenvalues'} along branch {chosen.id}")
        if paired.any():
            panels[1].plot(places[paired], turning[paired], color=diagram_data.COLOURS[1], **DOTS)
            dress(panels[1], Look(xlabel=look.xlabel), x, "angle in degrees" if periodic else "imaginary part")
            axes.set_xlabel("")
        freeze_layout(figure)
        level = np.column_stack([axes.get_xlim(), [neutral, neutral]])
        place_labels(axes, labels, [level, *(np.column_stack([places[:, 0], column]) for column in growth.T)])
    return figure


def _choose_scale(axes: Axes, growth: Array, periodic: bool) -> None:
    """Logarithmic beyond the size at which the crossings happen, if much lies beyond it."""
    greatest = np.nanmax(np.abs(growth))
    typical = (np.median(np.abs(column[~np.isnan(column)])) for column in growth.T)
    usual = 1.0 if periodic else next((size for size in typical if size > ZERO * greatest), greatest)
    if greatest > LINEAR_RANGE * usual:
        axes.set_yscale("symlog", linthresh=10 ** np.round(np.log10(usual)), linscale=2 if periodic else 1)


def plot_multipliers(
    result: Result, path: str | PathLike[str] | None = None, points: Sequence[str] = (), look: Look | None = None
) -> Figure:
    """The Floquet multipliers of the orbits at `points`, with the unit circle.

    By default at the special points of periodic branches, or else at each one's last point.
    """
    look = look or Look()
    periodic = [branch for branch in result.branches if branch.kind == "periodic" and len(branch)]
    points = points or [point.id for point in result.special if point.period] or [f"{b.id}:-1" for b in periodic]
    if not points:
        raise ResultError(f"{result.path}: it holds no orbits; {NO_ORBITS}")
    states = [find_state(result, name) for name in points]
    spectra = [_multipliers(result, periodic, state) for state in states]
    reach = 1.12 * np.clip(np.abs(np.concatenate(spectra)).max(initial=0), 1.1, FARTHEST)
    with drawing(path, result.title, look, (4.2 if len(states) == 1 else 6.0, 4.1)) as figure:
        axes = figure.subplots()
        axes.add_patch(Circle((0, 0), 1, facecolor=(0, 0, 0, 0.04), edgecolor="black", lw=0.7))
        keys = []
        for number, (state, values) in enumerate(zip(states, spectra)):
            colour, far = diagram_data.COLOURS[number % len(diagram_data.COLOURS)], np.abs(values) > FARTHEST
            style = {"ls": "none", "marker": SHAPES[number % len(SHAPES)], "mfc": "none", "mec": colour, "ms": 6}
            keys.append((axes.plot(values[~far].real, values[~far].imag, **style)[0], caption_of(result, state)))
            for order, value in enumerate(values[far]):
                _point_beyond(axes, value, colour, number + order)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.grid(color="0.9", lw=0.5)
        axes.set_axisbelow(True)
        dress(axes, look, "real part", "imaginary part")
        put(axes.title, "Floquet multipliers" + (f", {keys[0][1]}" if len(keys) == 1 else ""), width=30)
        legend(axes, keys if len(keys) > 1 else [])
    return figure


def _multipliers(result: Result, periodic: Sequence[Branch], state: StoredSolution) -> Array:
    for branch in periodic:
        if state.special:
            positions = [position for position, name in branch.special.items() if name == state.name]
        else:
            positions = [state.position] if branch is state.branch else []
        if positions:
            values = branch.eigenvalues[positions[0]]
            return values[np.isfinite(values)]
    raise ResultError(f"{result.path}: {state.name} is not on a periodic branch, so it has no multipliers")


def _point_beyond(axes: Axes, value: complex, colour: str, row: int) -> None:
    """An arrow towards a multiplier that is out of view, with its modulus."""
    tip = 1.08 * FARTHEST * value / abs(value)
    head = {"arrowstyle": "->", "color": colour, "lw": 0.9}
    axes.annotate("", (tip.real, tip.imag), (0.85 * tip.real, 0.85 * tip.imag), arrowprops=head)
    where = (0.88 * tip.real, 0.88 * tip.imag), (0, 5 + 9 * (row % 8))
    axes.annotate(f"{abs(value):.3g}", *where, textcoords="offset points", ha="center", size=7, color=colour)
