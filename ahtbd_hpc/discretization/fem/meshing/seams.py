"""Periodicity: from pairs of tied nodes, or from an axis, to pairs of tied facets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.fem.mesh import ElementMesh, Seam
from ahtbd_hpc.discretization.fem.meshing.facets import NO_CORNER, Facets, connected_pieces, seam_links, vertex_points
from ahtbd_hpc.discretization.fem.reference import reference_cell
from ahtbd_hpc.model.symbols import AXES

MATCH = 1e-6  # of the mesh's size: tied nodes are copies to within the digits of a text file
_UNTIED = -2  # the image of a vertex that a link does not hold


@dataclass(frozen=True)
class Ties:
    seams: tuple[Seam, ...]
    facets: Array  # whether each of the mesh's facets is on a seam
    shifts: list[Array]  # the periods
    turned: bool


def tie_links(mesh: ElementMesh, facets: Facets, links: Sequence[Array]) -> Ties:
    """`links` are a file's: each has rows of two vertices, of which the first is a rigidly moved copy of the second."""
    listed = np.concatenate([np.empty((0, 2), int), *links])
    on_axis = listed[listed[:, 0] == listed[:, 1]]  # a turn ties these to themselves
    if not (links := [link for link in links if (link[:, 0] != link[:, 1]).any()]):
        return Ties((), np.zeros(len(facets.cell), bool), [], False)
    points = vertex_points(mesh)
    tolerance = MATCH * np.ptp(points, axis=0).max()
    shifts: list[Array] = []
    turns = []
    for link in links:
        moves = points[link[:, 0]] - points[link[:, 1]]
        if np.ptp(moves, axis=0).max() > tolerance:
            turns.append(np.concatenate([on_axis, link]))
        elif all(min(abs(moves[0] - shift).max(), abs(moves[0] + shift).max()) > tolerance for shift in shifts):
            shifts.append(moves[0])
    # A side's link may leave its ends to other links, so shifted copies are looked for among all tied vertices.
    wanted = connected_pieces(mesh.vertex_count, links)
    candidates = np.unique(np.concatenate(links))
    shifted = [_shifted_copies(points, candidates, shift, tolerance) for shift in shifts]
    pairs = [_facet_pairs(mesh, facets, link[wanted[link[:, 0]] == wanted[link[:, 1]]]) for link in shifted + turns]
    periods = [shift for shift, found in zip(shifts, pairs) if len(found)]
    ties = _ties(mesh, facets, np.concatenate(pairs), periods, any(map(len, pairs[len(shifts) :])))
    reached = connected_pieces(mesh.vertex_count, seam_links(ties.seams))
    first, second = listed.T
    if len(missed := first[reached[first] != reached[second]]):
        raise InputError(
            f"its Periodic section ties the node at ({_place(points[missed[0]])}), but not as a corner of two matching "
            "sides of the boundary. If Periodic only served to copy a mesh, set periodic = [] in [domain]"
        )
    return ties


def tie_axes(mesh: ElementMesh, facets: Facets, axes: Sequence[int]) -> Ties:
    """Tie the mesh's two ends along each of these axes."""
    points, pairs, shifts = vertex_points(mesh), [np.empty((0, 2, facets.width), int)], []
    low, high = points.min(axis=0), points.max(axis=0)
    tolerance = MATCH * (high - low).max()
    for axis in axes:
        if axis >= mesh.axes or high[axis] - low[axis] <= tolerance:
            raise InputError(f"it cannot be periodic in {AXES[axis]}, along which it has no extent")
        ends = [abs(points[:, axis] - end[axis]) <= tolerance for end in (low, high)]
        shifts.append((high - low) * np.eye(mesh.axes)[axis])
        link = _shifted_copies(points, np.flatnonzero(ends[0] | ends[1]), shifts[-1], tolerance)
        pairs.append(_facet_pairs(mesh, facets, link))
        sides = [np.append(end, True)[facets.vertices].all(axis=1).sum() for end in ends]
        if not 0 < len(pairs[-1]) == sides[0] == sides[1]:
            raise InputError(
                f"it cannot be periodic in {AXES[axis]}: of its {sides[0]} sides at {AXES[axis]} = {low[axis]:g} and "
                f"{sides[1]} at {high[axis]:g}, {len(pairs[-1])} match. Mesh both ends alike, as Gmsh's Periodic does"
            )
    return _ties(mesh, facets, np.concatenate(pairs), shifts, False)


def _shifted_copies(points: Array, candidates: Array, shift: Array, tolerance: float) -> Array:
    distance, nearest = cKDTree(points[candidates]).query(points[candidates] - shift, p=np.inf)
    return np.column_stack([candidates, candidates[nearest]])[distance <= tolerance]


def _facet_pairs(mesh: ElementMesh, facets: Facets, link: Array) -> Array:
    """(pair, side, corner) -> vertex, for the boundary facets that the link takes to others."""
    image = np.full(mesh.vertex_count + 1, _UNTIED)
    image[link[:, 0]], image[NO_CORNER] = link[:, 1], NO_CORNER
    own = facets.vertices[facets.cells_around == 1]
    own = own[(image[own] != _UNTIED).all(axis=1)]
    partners = facets.find(image[own])
    own = own[(partners >= 0) & (facets.cells_around[partners] == 1) & (image[own] != own).any(axis=1)]
    return np.stack([own, image[own]], axis=1)


def _ties(mesh: ElementMesh, facets: Facets, pairs: Array, shifts: list[Array], turned: bool) -> Ties:
    corners = (pairs[:, 0] != NO_CORNER).sum(axis=1)
    seams = [Seam(reference_cell(mesh.dimension - 1, n), pairs[corners == n, :, :n]) for n in np.unique(corners)]
    tied = np.zeros(len(facets.cell), bool)
    tied[facets.find(pairs.reshape(-1, facets.width))] = True
    return Ties(tuple(seams), tied, shifts, turned)


def _place(point: Array) -> str:
    return ", ".join(f"{x:.6g}" for x in point)
