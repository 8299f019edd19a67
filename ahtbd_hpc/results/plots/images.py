"""Draw one image of a field, with its colour bar, and streamlines or arrows on top."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.fields.colours import ColourScale
from ahtbd_hpc.results.fields.slices import Image

OUTSIDE_COLOUR = "0.82"  # so that a hole is not taken for a field's zero, which is white
BAR_GAP, BAR_WIDTH = 0.08, 0.11  # inches
LINE_SPACING, ARROW_SPACING = 0.075, 0.15  # inches on the paper
STREAMPLOT_CELLS = 30  # matplotlib's density of 1
DARK_SHARE = 0.72  # of the viridis scale
INK = {"cmap": ListedColormap(["black", "white"]), "norm": Normalize(0, 1)}
TRIAD_LENGTH = 16  # typographic points


def draw_image(axes: Axes, image: Image, pixels: Array, scale: ColourScale, width: float, grey: bool = True) -> None:
    """`width` is the panel's, in inches. `grey` fills what lies outside the domain."""
    placing = {"origin": "lower", "extent": image.extent, "aspect": "auto"}
    if image.light is None:
        picture = axes.imshow(pixels, scale.colours, vmin=scale.low, vmax=scale.high, **placing)
        axes.set_facecolor(OUTSIDE_COLOUR if grey else "white")
    else:
        picture = ScalarMappable(Normalize(scale.low, scale.high), scale.colours)
        colours = picture.to_rgba(np.ma.masked_invalid(pixels))
        colours[..., :3] *= image.light[..., None]
        axes.imshow(colours, **placing)
        axes.set_axis_off()
        _draw_triad(axes, image.basis)
    axes.set_box_aspect(image.aspect)
    axes.tick_params(direction="out", top=False, right=False)
    _draw_colour_bar(axes, picture, scale.is_passed(pixels), (width, width * image.aspect))


def _draw_colour_bar(
    axes: Axes, picture: ScalarMappable, passed: tuple[bool, bool], panel: tuple[float, float]
) -> None:
    """It ends in a point where values lie beyond it."""
    low, high = picture.get_clim()
    ends = ("neither", "min", "max", "both")[passed[0] + 2 * passed[1]]
    place = axes.inset_axes((1 + BAR_GAP / panel[0], 0, BAR_WIDTH / panel[0], 1))
    ticks = MaxNLocator(int(np.clip(3.5 * panel[1], 2, 6)), steps=[1, 2, 2.5, 5, 10], symmetric=low == -high)
    bar = axes.figure.colorbar(picture, cax=place, extend=ends, ticks=ticks)
    bar.formatter.set_useOffset(False)
    bar.ax.tick_params(labelsize=8)
    bar.ax.yaxis.get_offset_text().set(size=7, ha="left", x=0)


def is_dark(pixels: Array, scale: ColourScale) -> Array:
    """1 where lines on top of the image must be white, and 0 where they must be black."""
    return 1.0 * ((pixels < scale.low + DARK_SHARE * (scale.high - scale.low)) & (scale.colours == "viridis"))


def in_picture(image: Image, vectors: Array) -> tuple[Array, Array]:
    """The parts of a vector field towards the picture's right and top, at each pixel.

    Two components are taken to be those parts already, unless the picture is a view from outside.
    """
    basis = np.eye(2) if vectors.shape[1] == 2 and image.light is None else image.basis[:, : vectors.shape[1]]
    right, up = (image.sample(vectors @ direction) for direction in basis)
    return right, up


def draw_streamlines(axes: Axes, image: Image, vectors: Array, dark: Array, width: float) -> None:
    right, up = (np.ma.masked_invalid(part) for part in in_picture(image, vectors))
    if right.any() or up.any():
        density = np.array([width, width * image.aspect]) / LINE_SPACING / STREAMPLOT_CELLS
        style = {"color": dark, **INK, "linewidth": 0.45, "arrowsize": 0.5, "minlength": 0.04, "maxlength": 12}
        axes.streamplot(*_centres(image, right.shape), right, up, density=tuple(np.maximum(density, 0.3)), **style)
        axes.axis(image.extent)


def draw_arrows(axes: Axes, image: Image, vectors: Array, dark: Array, width: float) -> None:
    """The longest arrow just reaches its neighbour."""
    right, up = in_picture(image, vectors)
    x, y = _centres(image, right.shape)
    step = max(1, min(round(len(x) * ARROW_SPACING / width), min(right.shape) // 4))
    rows, columns = (slice(((count - 1) % step + step) // 2, None, step) for count in right.shape)
    right, up = right[rows, columns], up[rows, columns]
    if longest := np.nan_to_num(np.hypot(right, up)).max(initial=0):
        length = {"scale": longest * len(x) / step, "scale_units": "width", "units": "inches", "width": 0.008}
        axes.quiver(x[columns], y[rows], right, up, dark[rows, columns], angles="xy", pivot="middle", **INK, **length)


def draw_outline(axes: Axes, edges: Array) -> None:
    """The body at rest, from the two ends of each piece of its boundary. The view grows to hold it."""
    line = np.concatenate([edges, np.full((len(edges), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    axes.plot(*line.T, color="0.45", lw=0.6, zorder=-1, gid="at-rest")
    left, right, bottom, top = axes.images[0].get_extent()
    points = np.vstack([edges.reshape(-1, 2), [[left, bottom], [right, top]]])
    low, high = points.min(axis=0), points.max(axis=0)
    low, high = low - 0.02 * (high - low).max(), high + 0.02 * (high - low).max()
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), box_aspect=(high[1] - low[1]) / (high[0] - low[0]))


def _centres(image: Image, shape: tuple[int, ...]) -> list[Array]:
    ends = np.reshape(image.extent, (2, 2))
    return [low + (high - low) * (np.arange(count) + 0.5) / count for (low, high), count in zip(ends, shape[::-1])]


def _draw_triad(axes: Axes, basis: Array) -> None:
    """The directions of x, y and z, in a corner."""
    line = {"arrowstyle": "-", "lw": 0.6, "shrinkA": 0, "shrinkB": 0}
    for name, direction in zip("xyz", basis.T):
        if np.hypot(*direction) > 0.1:
            tip = tuple(TRIAD_LENGTH * direction)
            axes.annotate(name, (0, 0), tip, "axes fraction", "offset points", line, size=7, ha="center", va="center")
