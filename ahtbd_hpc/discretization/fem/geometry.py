"""The map from the reference cell to the cells. `geometry` is (cell, node, axis) -> coordinate."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.fem.mesh import CellBlock

# From the centre, Newton's method finds a point of a valid curved cell to rounding in four or five steps.
LOCATING_STEPS = 8
CELLS_AT_ONCE = 20_000  # bounds the memory of work on a whole mesh


def jacobians(table: Array, geometry: Array) -> Array:
    """(axis, reference axis, cell, point) -> derivative, from the table of the geometry's shape functions."""
    relative = np.moveaxis(geometry - geometry[:, :1], 2, 0)  # a far origin costs no digits
    return np.array([[np.ascontiguousarray(axis) @ slopes.T for slopes in table[1:]] for axis in relative])


def cofactors(matrix: Array) -> tuple[Array, Array]:
    """The cofactors and determinants of the small matrices on the first two axes.

    A surface's J has more rows than columns. With its metric G = J^T J, the determinant is then the area factor
    sqrt(det G), and the cofactors over it are J G^-1, which takes a reference gradient to the tangential one.
    """
    if len(matrix) > matrix.shape[1]:
        cofactor, square = cofactors(np.einsum("ar...,as...->rs...", matrix, matrix))
        area = np.sqrt(np.maximum(square, 0))
        return np.einsum("ar...,rs...->as...", matrix, cofactor) / np.maximum(area, np.finfo(float).tiny), area
    if len(matrix) == 1:
        cofactor = np.ones_like(matrix)
    elif len(matrix) == 2:
        cofactor = np.array([[matrix[1, 1], -matrix[1, 0]], [-matrix[0, 1], matrix[0, 0]]])
    else:
        m = matrix
        cofactor = np.array(
            [
                [m[i - 2, j - 2] * m[i - 1, j - 1] - m[i - 2, j - 1] * m[i - 1, j - 2] for j in range(3)]
                for i in range(3)
            ]
        )
    return cofactor, (matrix[0] * cofactor[0]).sum(axis=0)


def facet_frames(block: CellBlock) -> tuple[Array, Array]:
    """The middle of each facet of each right-handed cell, and its outward unit normal there."""
    cell, axes = block.cell, block.geometry.shape[2]
    table = cell.tabulate(cell.facet_centres, block.geometry_degree)
    normals = np.empty((*block.marks.shape, axes))
    for start in range(0, len(normals), CELLS_AT_ONCE):
        some = slice(start, start + CELLS_AT_ONCE)
        outward = np.einsum("arcf,fr->cfa", cofactors(jacobians(table, block.geometry[some]))[0], cell.normals)
        normals[some] = outward / np.linalg.norm(outward, axis=2, keepdims=True)
    return (table[0] @ block.geometry).reshape(-1, axes), normals.reshape(-1, axes)


def locate(block: CellBlock, cells: Array, points: Array) -> tuple[Array, Array]:
    """Each point's reference coordinates in its cell, and how far outside the cell it is, in the cell's size.

    A point off a surface gets the coordinates of its foot there.
    """
    geometry = block.geometry[cells] - points[:, None]
    reference = np.tile(block.cell.centre, (len(cells), 1))
    with np.errstate(all="ignore"):
        for _ in range(LOCATING_STEPS):
            table = block.cell.tabulate(reference, block.geometry_degree)
            miss, *slopes = np.einsum("kcn,cna->kac", table, geometry)
            cofactor, determinant = cofactors(np.stack(slopes, axis=1))
            step = np.nan_to_num(np.einsum("arc,ac->cr", cofactor, miss) / determinant[:, None], nan=1.0).clip(-1, 1)
            reference -= step
    remaining = np.linalg.norm(miss, axis=0) / np.ptp(geometry, axis=1).max(axis=1)
    return reference, np.maximum(block.cell.outside(reference), 0) + np.abs(step).max(axis=1) + remaining
