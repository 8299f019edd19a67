"""The leading eigenvalues along a branch."""

from os import PathLike

import numpy as np
from matplotlib.figure import Figure

from ahtbd_hpc.results.display import diagram_data
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.plots.labels import place_labels
from ahtbd_hpc.results.plots.style import Look, drawing, dress, legend, marker, put
from ahtbd_hpc.results.result import Result

# Real parts this many times the leading one's usual size would hide the crossings on a linear axis.
LINEAR_RANGE = 15
# Below this share of the greatest, a real part is one that stays zero, as along a curve of folds.
ZERO = 1e-6


def plot_eigenvalues(
    result: Result,
    path: str | PathLike[str] | None = None,
    branch: int | None = None,
    x: str | None = None,
    look: Look | None = None,
) -> Figure:
    """Real parts, and below them the frequencies of any complex pairs. By default on the first branch."""
    look = look or Look()
    chosen = result.branch(branch if branch is not None else min((each.id for each in result.branches), default=1))
    finite = np.isfinite(chosen.eigenvalues)
    values = np.where(finite, chosen.eigenvalues, np.nan)[:, finite.any(axis=0)]
    if not values.size:
        raise ResultError(f"{result.path}: branch {chosen.id} has no eigenvalues")
    x = diagram_data.choose_axes([result], x, None)[0]
    places = np.broadcast_to(diagram_data.along(result, chosen, x)[:, None], values.shape)
    paired = np.abs(values.imag) > diagram_data.SAME * np.abs(values)
    real, oscillating = (
        {"ls": "none", "marker": "o", "ms": 2.2, "mew": 0, "color": c} for c in diagram_data.COLOURS[:2]
    )
    with drawing(path, result.title, look, (6.0, 4.8 if paired.any() else 3.7)) as figure:
        rows = [2, 1] if paired.any() else [1]
        panels = figure.subplots(len(rows), sharex=True, squeeze=False, height_ratios=rows)[:, 0]
        axes = panels[0]
        axes.axhline(0, color="black", lw=0.6)
        axes.plot(places, values.real, color="0.75", lw=0.6)
        kinds = ((~paired & ~np.isnan(values), real, "real"), (paired, oscillating, "complex pair"))
        legend(
            axes,
            [(axes.plot(places[some], values.real[some], **dot)[0], name) for some, dot, name in kinds if some.any()],
        )
        greatest = np.nanmax(np.abs(values.real))
        typical = (np.median(np.abs(column[~np.isnan(column)])) for column in values.real.T)
        usual = next((size for size in typical if size > ZERO * greatest), greatest)
        if greatest > LINEAR_RANGE * usual:
            axes.set_yscale("symlog", linthresh=10 ** np.round(np.log10(usual)))
        axes.margins(0.07)
        labels = []
        for position, name in chosen.special.items():
            if (kind := result.point(name).type) != "mark":
                axes.plot(places[position, 0], 0, **marker(kind))
                labels.append((places[position, 0], 0.0, name))
        dress(axes, look, x, "real part")
        put(axes.title, f"Eigenvalues along branch {chosen.id}")
        if paired.any():
            panels[1].plot(places[paired], np.abs(values.imag[paired]), **oscillating)
            dress(panels[1], Look(xlabel=look.xlabel), x, "imaginary part")
            axes.set_xlabel("")
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        zero = np.column_stack([axes.get_xlim(), [0, 0]])
        place_labels(axes, labels, [zero, *(np.column_stack([places[:, 0], column]) for column in values.real.T)])
    return figure
