"""Refusing meshes on which the answer would be silently wrong."""

import itertools

import numpy as np
from scipy.spatial import cKDTree

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.fem.geometry import CELLS_AT_ONCE, cofactors, facet_frames, jacobians, locate
from ahtbd_hpc.discretization.fem.mesh import CellBlock, ElementMesh
from ahtbd_hpc.discretization.fem.meshing.facets import Facets

# A cell is flat if its volume is below this share of the product of its edges: shape functions lose ten digits there.
FLAT = 1e-10
FLAT_SURFACE = 1e-7  # a surface's area is the root of a determinant, and so has half the digits
FOLDED_SURFACE = 1 - 1e-6  # the cosine between two cells from which they lie on each other; a surface may have creases
# The distance, relative to a cell's size, at which we look beyond a boundary facet: above a text file's rounding.
PROBE = 1e-4
NEAR_CELLS = 8  # that are searched for that point


def refuse(centres: Array, cells: Array, fault: str, remedy: str) -> None:
    if len(cells):
        where = ", ".join(f"{x:.6g}" for x in centres[cells[0]])
        others = len(np.unique(cells)) - 1
        raise InputError(f"the cell at ({where}) {fault}{f', like {others} more' if others else ''}; {remedy}")


def left_handed(block: CellBlock) -> Array:
    """Which cells list their corners in mirrored order. Cells that are flat or fold over themselves are refused."""
    cell, embedded = block.cell, block.geometry.shape[2] > block.cell.dimension
    # A straight simplex has one Jacobian, and a straight quadrilateral's extremes are at its corners.
    steps = 4 if block.geometry_degree == 2 else 2 if cell.dimension == 3 and not cell.simplex else 1
    points = np.array(list(itertools.product(np.linspace(0, 1, steps + 1), repeat=cell.dimension)))
    points = np.vstack([cell.centre, points[cell.outside(points) < 0.1 / steps]])
    table = cell.tabulate(points, block.geometry_degree)
    ranges = []
    for start in range(0, len(block.numbers), CELLS_AT_ONCE):
        jacobian = jacobians(table, block.geometry[start : start + CELLS_AT_ONCE])
        edges = np.linalg.norm(jacobian[..., 0], axis=0).prod(axis=0)
        volume = cofactors(jacobian)[1] / np.maximum(edges, np.finfo(float).tiny)[:, None]
        if embedded:  # a surface has no handedness, but each cell must keep that of its middle
            volume *= np.sign(cofactors(np.einsum("arc,ascp->rscp", jacobian[..., 0], jacobian))[1])
        ranges.append([volume[:, 0], volume.min(axis=1), volume.max(axis=1)])
    middle, least, most = np.concatenate(ranges, axis=1)
    centres, flat = block.geometry.mean(axis=1), FLAT_SURFACE if embedded else FLAT
    repeated = (np.diff(np.sort(block.vertices, axis=1), axis=1) == 0).any(axis=1)
    degenerate = np.flatnonzero(repeated | (np.abs(middle) <= flat))
    refuse(centres, degenerate, "is degenerate (flat or collapsed)", "mesh again")
    refuse(
        centres,
        np.flatnonzero((least < -flat) & (most > flat)),
        "is inverted in part (its Jacobian changes sign)",
        "mesh again; for curved cells Gmsh has -optimize_ho",
    )
    return middle < 0


def check_neighbours(mesh: ElementMesh, facets: Facets, unnamed: Array) -> None:
    """The right-handed cells must lie side by side, and meet in whole facets wherever they touch.

    `unnamed` tells which facets are on the boundary and in no group. Surfaces and curves may branch.
    """
    centres = np.concatenate([block.geometry.mean(axis=1) for block in mesh.blocks])
    if not mesh.embedded:
        crowded = facets.cell[facets.cells_around > 2]
        refuse(centres, crowded, "shares one side with two or more other cells", "remove the overlapping cells")
    middles, normals = map(np.concatenate, zip(*map(facet_frames, mesh.blocks)))
    first, second = facets.pairs.T
    folded = np.einsum("fa,fa->f", normals[first], normals[second]) > FOLDED_SURFACE * mesh.embedded
    refuse(centres, facets.cell[first[folded]], "overlaps its neighbour, so one of them is inverted", "mesh again")
    tree = cKDTree(centres)

    def depths(sides: Array) -> Array:
        return np.abs(np.einsum("fa,fa->f", middles[sides] - centres[facets.cell[sides]], normals[sides]))

    def covered(sides: Array, direction: int) -> Array:
        """The cells of those sides just outside (1) or inside (-1) of which another cell lies."""
        points = middles[sides] + direction * PROBE * depths(sides)[:, None] * normals[sides]
        own, found = facets.cell[sides], np.zeros(len(sides), bool)
        for cells in tree.query(points, range(1, 1 + min(NEAR_CELLS, mesh.cell_count)))[1].T:
            for block in mesh.blocks:
                asked = (cells >= block.span.start) & (cells < block.span.stop) & (cells != own)
                found[asked] |= locate(block, cells[asked] - block.span.start, points[asked])[1] < PROBE**2
        return own[found]

    merge = "merge the parts with Gmsh's Coherence or BooleanFragments"
    boundary, loose = np.flatnonzero(facets.cells_around == 1), np.flatnonzero(unnamed)
    refuse(centres, covered(boundary, -1), "overlaps another", f"cut holes out, or {merge}")
    touching = covered(loose, 1)
    if mesh.embedded and len(loose):  # a probe along the tangent misses a neighbour that bends away
        gaps = cKDTree(middles[boundary]).query(middles[loose], [2])[0][:, 0]
        touching = np.append(touching, facets.cell[loose[gaps < PROBE * depths(loose)]])
    refuse(
        centres,
        touching,
        "touches another without sharing its nodes (doubled or hanging nodes)",
        f"{merge}, or put the sides of an intended slit in a group",
    )
