"""Reduce a field on any space to what can be drawn: a profile, an image of a plane, or a view from outside."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.spaces import GridSpace, PlainSpace
from ahtbd_hpc.results.display.diagram_data import SAME
from ahtbd_hpc.results.fields import raster
from ahtbd_hpc.results.fields.cells import grid_mesh, simplices, skin, typed_blocks
from ahtbd_hpc.results.fields.resample import closed_axes, resample
from ahtbd_hpc.results.fields.wires import walk
from ahtbd_hpc.results.stored_arrays import Mesh, StoredSpace

MAX_ASPECT = 16  # a more slender domain is stretched to this shape
FLAT = 1e-6  # a mesh that is thinner than this share of its size lies in a plane; files may have single precision
DEFAULT_ANGLES = (-60.0, 30.0)  # azimuth and elevation in degrees, as in matplotlib
LIGHT = np.array([-0.35, 0.5, 0.79])  # from the viewer's upper left
DARKEST = 0.55  # of a face that the light only grazes

Plane = tuple[str, float | None]  # the normal axis, and the place along it; None is the middle
Limits = Sequence[float] | None
Sampler = Callable[[Array], Array]


@dataclass(frozen=True)
class Profile:
    label: str
    x: Array
    sample: Sampler
    caption: str = ""  # the line through a larger domain


@dataclass(frozen=True)
class Image:
    """`sample` gives rows of pixels from the bottom up, with NaN outside the domain."""

    labels: tuple[str, ...]  # of the two axes; a view from outside has none
    extent: tuple[float, ...]  # left, right, bottom, top
    aspect: float  # height over width
    caption: str  # the plane of a slice
    sample: Sampler
    basis: Array  # the directions in space of the picture's right and top, as two rows of three
    light: Array | None = None  # each pixel's brightness, in a view from outside


def dimension(space: StoredSpace) -> int:
    """0 for a single number. A user's plain vector is drawn against its index."""
    if isinstance(space, PlainSpace):
        return int(space.size > 1)
    return len(space.axes) if isinstance(space, GridSpace) else typed_blocks(space)[0][0].dimension


def view(
    space: StoredSpace,
    pixels: int,
    plane: Plane = ("z", None),
    window: tuple[Limits, Limits] = (None, None),
    angles: Sequence[float] | None = None,
) -> Profile | Image:
    """An image has about `pixels` across, and covers `window` only. With `angles` it is a view from that direction."""
    if isinstance(space, PlainSpace):
        return Profile("index", np.arange(space.size), lambda values: values)
    if dimension(space) == 1:
        return _curve(space) if isinstance(space, Mesh) else _along_grid(space)
    if angles is not None or len(_bounds(space)) > dimension(space):
        return _from_outside(space, pixels, window, angles)
    bounds, fixed = _bounds(space), {}
    if len(bounds) == 3:
        fixed = _fixed(bounds, [plane])
    extent, aspect, lattice = _frame(list(bounds.values()), window, pixels)
    sample = _sampler(space, fixed | dict(zip(bounds, lattice)))
    basis = np.eye(3)[["xyz".index(name) for name in bounds]]
    shape = [len(axis) for axis in lattice]
    return Image(tuple(bounds), extent, aspect, _caption(fixed), lambda values: sample(values).reshape(shape).T, basis)


def line_through(space: StoredSpace, pixels: int, planes: Sequence[Plane] = ()) -> Profile:
    """The line in which `planes` cut the domain. Missing ones go through the middle, across the shortest sides."""
    if isinstance(space, PlainSpace) or dimension(space) == 1:
        profile = view(space, pixels)
        assert isinstance(profile, Profile)
        if np.any(np.diff(profile.x) < 0):
            raise InputError("a curve that forks is no single line to draw along; draw snapshots, or export the series")
        return profile
    bounds, given = _bounds(space), dict(planes)
    if len(bounds) > dimension(space):
        raise InputError("a surface in space has no straight line to draw along; draw snapshots, or export the series")
    if len(given) >= len(bounds):
        raise InputError(
            f"a line through this domain takes {len(bounds) - 1} of the axes {', '.join(bounds)} as slices"
        )
    free = sorted((name for name in bounds if name not in given), key=lambda name: bounds[name][0] - bounds[name][1])
    fixed = _fixed(bounds, [*given.items(), *((name, None) for name in free[1:])])
    x = _centres(*bounds[free[0]], pixels)
    sample = _sampler(space, fixed | {free[0]: x})
    return Profile(free[0], x, lambda values: sample(values).ravel(), _caption(fixed))


def _along_grid(space: GridSpace) -> Profile:
    axes = closed_axes(space)
    return Profile("x", axes[0], lambda values: resample(space, values, axes))


def _curve(mesh: Mesh) -> Profile:
    """Against its coordinate if it runs along an axis, and otherwise against the distance along it."""
    if len(bounds := _bounds(mesh)) == 1:
        [name] = bounds
        x = mesh.points[:, "xyz".index(name)]
        order = np.argsort(x)
        return Profile(name, x[order], lambda values: values[order])
    order, distances = walk(mesh)
    return Profile("distance along the curve", distances, lambda values: values[order])


def _bounds(space: GridSpace | Mesh) -> dict[str, tuple[float, float]]:
    """Of each coordinate, less those that a flat mesh keeps constant."""
    coordinates = closed_axes(space) if isinstance(space, GridSpace) else space.points.T
    bounds = {name: (float(values.min()), float(values.max())) for name, values in zip("xyz", coordinates)}
    widths = {name: high - low for name, (low, high) in bounds.items()}
    thinnest = sorted(bounds, key=widths.__getitem__)[: len(bounds) - dimension(space)]
    return {
        name: ends
        for name, ends in bounds.items()
        if name not in thinnest or widths[name] > FLAT * max(widths.values())
    }


def _fixed(bounds: dict[str, tuple[float, float]], planes: Sequence[Plane]) -> dict[str, Array]:
    """The one place along each plane's normal. Those axes are taken out of `bounds`."""
    fixed = {}
    for normal, place in planes:
        if normal not in bounds:
            raise InputError(f"a slice's axis is one of {', '.join(bounds)} here, and not {normal!r}")
        low, high = bounds.pop(normal)
        place = _middle(low, high) if place is None else place
        if not low - SAME * (high - low) <= place <= high + SAME * (high - low):
            raise InputError(f"the slice {normal} = {place:g} misses the domain, where {normal} is {low:g} to {high:g}")
        fixed[normal] = np.array([np.clip(place, low, high)])
    return fixed


def _middle(low: float, high: float) -> float:
    """A round number: a curved mesh's nodes miss its true bounds a little."""
    return round((low + high) / 2, 2 - round(np.log10(high - low or 1))) + 0.0


def _caption(fixed: dict[str, Array]) -> str:
    return ", ".join(f"{name} = {place[0]:.8g}" for name, place in sorted(fixed.items()))


def _centres(low: float, high: float, count: int) -> Array:
    return low + (high - low) * (np.arange(count) + 0.5) / count


def _frame(
    bounds: Sequence[tuple[float, float]], window: tuple[Limits, Limits], pixels: int
) -> tuple[tuple[float, ...], float, list[Array]]:
    """The extent of the part in view, its aspect, and the pixels' centres along both axes."""
    seen = []
    for (low, high), wish in zip(bounds, window):
        if wish and not (min(wish) < high and max(wish) > low):
            raise InputError(
                f"the view from {wish[0]:g} to {wish[1]:g} misses the domain, which is {low:g} to {high:g}"
            )
        seen.append((max(low, min(wish)), min(high, max(wish))) if wish else (low, high))
    (left, right), (bottom, top) = seen
    aspect = float(np.clip((top - bottom) / (right - left or 1), 1 / MAX_ASPECT, MAX_ASPECT))
    longer = pixels * np.sqrt(max(1, aspect / 2, 0.5 / aspect))  # a slender picture is drawn longer
    shape = (round(longer * min(1, 1 / aspect)), round(longer * min(1, aspect)))
    return (left, right, bottom, top), aspect, [_centres(*ends, count) for ends, count in zip(seen, shape)]


def _sampler(space: GridSpace | Mesh, targets: dict[str, Array]) -> Sampler:
    """From nodal values to those on a lattice, in C order."""
    axes = [targets[name] for name in sorted(targets)]
    if isinstance(space, GridSpace):
        return lambda values: resample(space, values, axes)
    points = space.points[:, ["xyz".index(name) for name in sorted(targets)]]
    pieces = [simplices(kind, raster.touched(points, cells, axes)) for kind, cells in typed_blocks(space)]
    nodes, weights = raster.locate(points, np.vstack(pieces), axes)
    return lambda values: (values[nodes] * weights).sum(axis=1)


def _from_outside(
    space: GridSpace | Mesh, pixels: int, window: tuple[Limits, Limits], angles: Sequence[float] | None
) -> Image:
    """A parallel projection that shows the nearest face at each pixel."""
    if angles is not None and (len(angles) != 2 or not np.isfinite(angles).all()):
        raise InputError("a view is two angles in degrees: the azimuth and the elevation")
    mesh, origin = (
        grid_mesh(space, hollow=True) if isinstance(space, GridSpace) else (space, np.arange(len(space.points)))
    )
    points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1])))
    azimuth, elevation = np.radians(_best_angles(points) if angles is None else angles)
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    front = np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    basis = np.array([right, np.cross(front, right), front])
    turned = points @ basis.T
    if np.ptp(turned[:, :2], axis=0).min() <= FLAT * np.ptp(turned, axis=0).max():
        raise InputError("from these angles the flat domain is seen edge on; choose others")
    extent, aspect, lattice = _frame([(side.min(), side.max()) for side in turned.T[:2]], window, pixels)
    nodes, weights = raster.locate(turned[:, :2], skin(mesh), lattice, turned[:, 2])
    shape = [len(axis) for axis in lattice]
    normals = np.cross(*(turned[nodes[:, corner]] - turned[nodes[:, 0]] for corner in (1, 2)))
    lit = np.abs(normals @ LIGHT) / np.maximum(np.linalg.norm(normals, axis=1), np.finfo(float).tiny)

    def sample(values: Array) -> Array:
        return (values.ravel()[origin[nodes]] * weights).sum(axis=1).reshape(shape).T

    return Image((), extent, aspect, "", sample, basis[:2], (DARKEST + (1 - DARKEST) * lit).reshape(shape).T)


def _best_angles(points: Array) -> Sequence[float]:
    """A flat mesh is seen face on."""
    spreads, directions = np.linalg.eigh(np.cov(points.T))
    if spreads[0] > FLAT**2 * spreads[2]:
        return DEFAULT_ANGLES
    x, y, z = directions[:, 0] * np.copysign(1, directions[:, 0] @ [0.1, -1, 10])
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).tolist()
