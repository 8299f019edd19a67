"""Recognising domains that a rigid motion maps onto themselves: round ones, and periodic ones with straight walls."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.fem.geometry import facet_frames
from ahtbd_hpc.discretization.fem.mesh import ElementMesh, Invariance, joined
from ahtbd_hpc.discretization.fem.meshing.facets import NO_CORNER, Facets, connected_pieces, vertex_points

ROUND = 1e-5  # the relative scatter of radii in a file with six digits
FEWEST_VERTICES = {2: 9, 3: 21}  # on a circle or a sphere; fewer may be the corners of a polygon or a regular solid
LONGEST_SIDE = 1.0  # of a facet, in radii; a longer one is a chord that cuts a piece off the circle
# The sine of the angle between a shift and a wall that runs along it. The flat sides of a coarse pipe tilt this much.
PARALLEL = 0.1


def find_invariance(mesh: ElementMesh, facets: Facets, periods: Sequence[Array]) -> Invariance | None:
    """`mesh` is whole and not yet refined, so that its vertices lie on the true shape."""
    points, marks = vertex_points(mesh), joined([block.marks for block in mesh.blocks])
    outer = np.isin(marks, list(mesh.exterior))
    sides = facets.vertices[outer]
    piece = connected_pieces(mesh.vertex_count, [sides])[sides[:, 0]]
    low, high = points.min(axis=0), points.max(axis=0)
    centre, shifts, turns = (low + high) / 2, [], list[Array]()
    if periods:
        shifts = _free_shifts(mesh, points, outer, periods)
    elif len(np.unique(piece)) <= 2 and not mesh.seams:
        centre, turns = _turns(mesh, points, [sides[piece == label] for label in np.unique(piece)])
    if not shifts and not turns:
        return None
    walls = [frozenset(marks[outer][piece == label].tolist()) for label in np.unique(piece)]
    return Invariance(centre, np.maximum(high - centre, centre - low), shifts, turns, walls)


def _free_shifts(mesh: ElementMesh, points: Array, outer: Array, periods: Sequence[Array]) -> list[Array]:
    """The directions of the periods along which all walls run. On a surface, the cells must run along them too."""
    normals = np.concatenate([facet_frames(block)[1] for block in mesh.blocks])[outer]
    directions = [period / np.linalg.norm(period) for period in periods]
    free = [direction for direction in directions if (abs(normals @ direction) < PARALLEL).all()]
    for block in mesh.blocks if mesh.embedded else ():
        edges = points[block.vertices[:, [1, -1][: mesh.dimension]]] - points[block.vertices[:, :1]]
        tangents = np.linalg.qr(edges.swapaxes(1, 2))[0]
        free = [d for d in free if (np.linalg.norm(d @ tangents, axis=1) ** 2 > 1 - PARALLEL**2).all()]
    return free


def _turns(mesh: ElementMesh, points: Array, shells: list[Array]) -> tuple[Array, list[Array]]:
    """Of a domain between circles or spheres round one centre, and of a circle, a sphere or a zone of one."""
    none = np.zeros(mesh.axes), list[Array]()
    if mesh.embedded and len(_normals(points)) < mesh.axes - mesh.dimension:
        shells = [np.concatenate([block.vertices[:, :3] for block in mesh.blocks]), *shells]
    if not shells or shells[0].shape[1] < 2:
        return none
    shells = [np.where(shell == NO_CORNER, shell[:, :1], shell) for shell in shells]
    centre, normals = _fitted_centre(points[np.unique(shells[0])]), []
    for shell in shells:
        on_it = points[np.unique(shell)]
        radii = np.linalg.norm(on_it - centre, axis=1)
        longest = np.linalg.norm(points[shell] - points[np.roll(shell, 1, axis=1)], axis=2).max()
        normals.append(_normals(on_it))
        spanned = mesh.axes - len(normals[-1])
        if (
            spanned != min(shell.shape[1], 3)  # edges must make a circle, and faces a sphere
            or len(on_it) < FEWEST_VERTICES[spanned]
            or np.ptp(radii) > ROUND * radii.max()
            or longest > LONGEST_SIDE * radii.min()
        ):
            return none
    # A circle in space can turn only about its own axis.
    axes = np.concatenate(normals)
    if len(axes) and (abs(axes @ axes[0]) < 1 - ROUND).any():
        return none
    plane = np.linalg.svd(axes[:1])[2][1:] if len(axes) else np.eye(mesh.axes)
    return centre, [np.outer(second, first) - np.outer(first, second) for first, second in combinations(plane, 2)]


def _normals(points: Array) -> Array:
    """The directions in which the points have no extent."""
    offsets = points - points.mean(axis=0)
    squares, directions = np.linalg.eigh(offsets.T @ offsets)
    return directions.T[squares < ROUND**2 * squares.max()]


def _fitted_centre(points: Array) -> Array:
    """Of the sphere |x|^2 = 2 centre.x + constant, by least squares in units of the points' spread."""
    origin, spread = points.mean(axis=0), points.std(axis=0).max()
    scaled = (points - origin) / spread
    fit = np.linalg.lstsq(np.column_stack([2 * scaled, np.ones(len(scaled))]), (scaled**2).sum(axis=1), rcond=ROUND)[0]
    return origin + spread * fit[:-1]
