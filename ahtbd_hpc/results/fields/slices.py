"""Reduce a field on any space to what can be drawn: a profile, or an image of a plane."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.spaces import GridSpace, PlainSpace
from ahtbd_hpc.results.display.diagram_data import SAME
from ahtbd_hpc.results.fields.cells import cell_type, simplices
from ahtbd_hpc.results.fields.resample import closed_axes, resample
from ahtbd_hpc.results.stored_arrays import Mesh, StoredSpace

# How far outside its piece of a cell a pixel may lie. Flat pieces leave slivers open between warped hexahedra.
OUTSIDE = 0.02
CANDIDATES = 1 << 18  # pixels tested at a time, which bounds the memory
MAX_ASPECT = 8  # a more slender domain is stretched to this shape
BOTH_SIGNS = 0.05  # the lesser sign counts from this share of the greater

Plane = tuple[str, float | None]  # the normal axis, and the place along it; None is the middle


@dataclass(frozen=True)
class Profile:
    label: str
    x: Array
    sample: Callable[[Array], Array]


@dataclass(frozen=True)
class Image:
    """`sample` gives rows of pixels from the bottom up, with NaN outside the domain."""

    labels: tuple[str, ...]
    extent: tuple[float, float, float, float]
    aspect: float  # height over width
    caption: str  # the plane of a slice
    sample: Callable[[Array], Array]


def dimension(space: StoredSpace) -> int:
    """0 for a single number. A user's plain vector is drawn against its index."""
    if isinstance(space, PlainSpace):
        return int(space.size > 1)
    return len(space.axes) if isinstance(space, GridSpace) else cell_type(space).dimension


def view(space: StoredSpace, pixels: int, plane: Plane = ("z", None)) -> Profile | Image:
    if isinstance(space, PlainSpace):
        return Profile("index", np.arange(space.size), lambda values: values)
    if dimension(space) > 1:
        return _image(space, pixels, plane)
    if isinstance(space, GridSpace):
        axes = closed_axes(space)
        return Profile("x", axes[0], lambda values: resample(space, values, axes))
    order = np.argsort(space.points[:, 0])
    return Profile("x", space.points[order, 0], lambda values: values[order])


def _image(space: GridSpace | Mesh, pixels: int, plane: Plane) -> Image:
    coordinates = closed_axes(space) if isinstance(space, GridSpace) else space.points.T[: dimension(space)]
    bounds = {name: (float(values.min()), float(values.max())) for name, values in zip("xyz", coordinates)}
    targets, caption = {}, ""
    if len(bounds) == 3:
        normal, place = plane
        low, high = bounds.pop(normal)
        place = _middle(low, high) if place is None else place
        if not low - 1e-9 * (high - low) <= place <= high + 1e-9 * (high - low):
            raise InputError(f"the slice {normal} = {place:g} misses the domain, where {normal} is {low:g} to {high:g}")
        targets[normal], caption = np.array([np.clip(place, low, high)]), f"{normal} = {place:.8g}"
    (left, right), (bottom, top) = bounds.values()
    aspect = float(np.clip((top - bottom) / (right - left or 1), 1 / MAX_ASPECT, MAX_ASPECT))
    shape = (round(pixels * min(1, 1 / aspect)), round(pixels * min(1, aspect)))
    for (name, (low, high)), count in zip(bounds.items(), shape):
        targets[name] = low + (high - low) * (np.arange(count) + 0.5) / count
    axes = [targets[name] for name in sorted(targets)]
    nodes, weights = _locate(space, axes) if isinstance(space, Mesh) else (None, None)

    def sample(values: Array) -> Array:
        flat = resample(space, values, axes) if isinstance(space, GridSpace) else (values[nodes] * weights).sum(axis=1)
        return flat.reshape(shape).T

    return Image(tuple(bounds), (left, right, bottom, top), aspect, caption, sample)


def _middle(low: float, high: float) -> float:
    """A round number: a curved mesh's nodes miss its true bounds a little."""
    return round((low + high) / 2, 2 - round(np.log10(high - low or 1))) + 0.0


def _boxes(points: Array, cells: Array, axes: list[Array]) -> tuple[Array, Array]:
    """The first pixel in each cell's bounding box along each axis, and how many follow."""
    first, counts = [], []
    for coordinate, axis in zip(points.T, axes):
        spread = coordinate[cells]
        first.append(np.searchsorted(axis, spread.min(axis=1), "left"))
        counts.append(np.searchsorted(axis, spread.max(axis=1), "right") - first[-1])
    return np.stack(first, axis=1), np.stack(counts, axis=1)


def _locate(mesh: Mesh, axes: list[Array]) -> tuple[Array, Array]:
    """For each point of the lattice `axes`, the nodes around it and their weights, which are NaN outside the mesh."""
    points, shape = mesh.points[:, : len(axes)], [len(axis) for axis in axes]
    pieces = simplices(cell_type(mesh), mesh.cells[_boxes(points, mesh.cells, axes)[1].all(axis=1)])
    first, counts = _boxes(points, pieces, axes)
    edges = points[pieces[:, 1:]] - points[pieces[:, :1]]
    useful = counts.all(axis=1) & (np.linalg.det(edges) != 0)
    pieces, first, counts, inverses = pieces[useful], first[useful], counts[useful], np.linalg.inv(edges[useful])
    ends = np.cumsum(counts.prod(axis=1))
    nodes = np.zeros((np.prod(shape), len(axes) + 1), int)
    weights, depth = np.full(nodes.shape, np.nan), np.full(len(nodes), -OUTSIDE)
    for start in range(0, ends[-1] if len(ends) else 0, CANDIDATES):
        candidate = np.arange(start, min(start + CANDIDATES, ends[-1]))
        piece = np.searchsorted(ends, candidate, "right")
        rest, index = ends[piece] - 1 - candidate, []
        for direction in range(len(axes)):
            rest, offset = np.divmod(rest, counts[piece, direction])
            index.append(first[piece, direction] + offset)
        place = np.stack([axis[along] for axis, along in zip(axes, index)], axis=1) - points[pieces[piece, 0]]
        shares = np.einsum("pi,pij->pj", place, inverses[piece])
        shares = np.column_stack([1 - shares.sum(axis=1), shares])
        pixel, inside = np.ravel_multi_index(index, shape), shares.min(axis=1)
        better = np.flatnonzero(inside > depth[pixel])
        better = better[np.argsort(-inside[better])]
        best = better[np.unique(pixel[better], return_index=True)[1]]
        nodes[pixel[best]], weights[pixel[best]], depth[pixel[best]] = pieces[piece[best]], shares[best], inside[best]
    return nodes, weights


def colour_scale(values: Array) -> tuple[str, float, float]:
    """A colour map and its limits: white at zero for a field of both signs, and no colour for rounding noise."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    if min(-low, high) >= BOTH_SIGNS * size:
        return "RdBu_r", -(size or 1.0), size or 1.0
    margin = 0.1 * size if high - low < SAME * size else 0.0
    return "viridis", low - margin, high + margin
