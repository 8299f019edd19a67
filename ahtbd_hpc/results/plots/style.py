"""The look that all figures share, and saving them."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import ceil
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results.display.atomic_output import checked_suffix, replacing
from ahtbd_hpc.results.display.diagram_data import COLOURS, SAME, check_limits
from ahtbd_hpc.results.display.escaping import printable
from ahtbd_hpc.results.result import Result

# A PNG names its maker. The others carry no date, so that the same picture is the same file.
METADATA = {".png": {"Software": "ahtbd_hpc"}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
SUFFIXES = tuple(METADATA)
DOTS_PER_INCH = 250
LETTERS_PER_INCH = 12
LEGEND_ROWS, LEGEND_INCHES = 16, 1.6  # of one column
SETTINGS = {
    "text.usetex": False,  # TeX would run whatever a title tells it to
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.linewidth": 0.7,
    "axes.formatter.limits": (-4, 5),
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",
    "svg.hashsalt": "ahtbd",
}
DASHES = ("-", "--", "-.", ":")  # for more lines than there are colours
MARKER_SIZE = 4.5
MARKERS = {
    **{"fold": "o", "branch": "s", "hopf": "^", "mark": "o"},
    **{"cusp": "D", "bogdanov-takens": "v", "bautin": "p", "fold-hopf": "<", "hopf-hopf": ">"},
    **{"cycle-fold": "o", "cycle-branch": "s", "period-doubling": "D", "torus": "p"},
}
# The points of periodic branches have the shapes of their steady kin, and a colour inside.
FACES = {"mark": "white", **dict.fromkeys(("cycle-fold", "cycle-branch", "period-doubling", "torus"), "#f0e442")}


@dataclass(frozen=True)
class Look:
    """The caller's own wishes. Only these texts may hold mathematics between dollar signs; a file's never do."""

    title: str | None = None  # "" for none
    xlabel: str | None = None
    ylabel: str | None = None
    xlim: Sequence[float] | None = None
    ylim: Sequence[float] | None = None
    size: Sequence[float] | None = None  # inches
    clim: Sequence[float] | None = None  # the ends of a field's colour scale


def put(text: Text, content: str, wish: str | None = None, width: int = 60) -> None:
    """Show the caller's `wish` if there is one, and otherwise a file's `content`, literally and at a bounded length."""
    text.set_parse_math(wish is not None)
    lines = textwrap.wrap(printable(content), width, max_lines=3, placeholder=" …")
    text.set_text("\n".join(lines) if wish is None else wish)


def dress(axes: Axes, look: Look, x: str, y: str) -> None:
    put(axes.xaxis.label, x, look.xlabel)
    put(axes.yaxis.label, y, look.ylabel, 40)
    if look.xlim:
        axes.set_xlim(*look.xlim)
    if look.ylim:
        axes.set_ylim(*look.ylim)


def padded(values: Array, share: float) -> tuple[float, float]:
    """Axis limits around the values. Rounding noise is not blown up to fill the frame."""
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    size = max(abs(low), abs(high))
    margin = share * (high - low) if high - low > SAME * size else 0.1 * size or 1.0
    return low - margin, high + margin


def marker(kind: str, scale: float = 1.0) -> dict[str, Any]:
    size = scale * (MARKER_SIZE - (kind == "mark"))
    colours = {"mfc": FACES.get(kind, "black"), "mec": "black"}
    return {"marker": MARKERS.get(kind, "X"), "ms": size, "mew": 0.7 * scale, "ls": "none", **colours}


def freeze_layout(figure: Figure) -> None:
    """Labels are placed by their distances on the paper, so nothing may move afterwards."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")


def draw_lines(axes: Axes, lines: Sequence[tuple[Array, Array]], captions: Sequence[str], **style: Any) -> list[Line2D]:
    handles = []
    for number, (x, y) in enumerate(lines):
        dash, colour = divmod(number, len(COLOURS))
        handles += axes.plot(x, y, color=COLOURS[colour], ls=DASHES[dash % len(DASHES)], **style)
    axes.set_ylim(padded(np.concatenate([y for _, y in lines]), 0.05))
    legend(axes, list(zip(handles, captions)))
    return handles


def legend(axes: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """Beside the axes, where it hides nothing."""
    if entries:
        handles = [handle for handle, _ in entries]
        columns = ceil(len(entries) / LEGEND_ROWS)
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0.2, "ncols": columns}
        box = axes.legend(handles, ["-"] * len(entries), **place)
        for text, (_, content) in zip(box.get_texts(), entries):
            put(text, content, width=26)
        axes.figure.set_figwidth(axes.figure.get_figwidth() + LEGEND_INCHES * (columns - 1))


def admit_gaps(axes: Axes, results: Sequence[Result]) -> None:
    """A picture that may lack something must not look finished."""
    gaps = {
        "run not complete": not all(result.complete for result in results),
        "a branch failed": any(branch.end == "failed" for result in results for branch in result.branches),
        "the solver has doubts": any(result.doubts for result in results),
    }
    if note := "\n".join(gap for gap, holds in gaps.items() if holds):
        axes.annotate(
            note, (1.02, 0), (0, -24), "axes fraction", "offset points", size=7, style="italic", color="#a03000"
        )


@contextmanager
def drawing(path: str | PathLike[str] | None, title: str, look: Look, size: Sequence[float]) -> Iterator[Figure]:
    """A new figure, which is saved when the block ends."""
    suffix = checked_suffix(Path(path), *SUFFIXES) if path is not None else ""
    checked(look)
    with matplotlib.rc_context(SETTINGS):
        figure = Figure(look.size or size, layout="constrained")
        FigureCanvasAgg(figure)
        if title if look.title is None else look.title:
            put(figure.suptitle("", size=10), title, look.title, int(LETTERS_PER_INCH * figure.get_figwidth()))
        yield figure
        if path is not None:
            with replacing(Path(path)) as scratch:
                figure.savefig(scratch, format=suffix[1:], dpi=DOTS_PER_INCH, metadata=METADATA[suffix])


def checked(look: Look | None) -> Look:
    look = look or Look()
    for name in ("xlim", "ylim", "clim"):
        check_limits(name, getattr(look, name))
    if look.size and not all(1.5 <= inches <= 50 for inches in look.size):
        raise InputError("size: the width and the height are in inches, from 1.5 to 50")
    for wish in (look.title, look.xlabel, look.ylabel):
        if wish and "$" in wish:
            trial = Figure()
            try:
                trial.text(0, 0, wish, usetex=False).get_window_extent(FigureCanvasAgg(trial).get_renderer())
            except ValueError:
                raise InputError(f"cannot typeset the mathematics in {wish!r}; a plain dollar sign is \\$") from None
    return look
