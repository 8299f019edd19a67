"""Gradients of stored fields at their nodes, for pictures."""

from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.spaces import GridSpace
from ahtbd_hpc.results.fields.cells import CellType, typed_blocks
from ahtbd_hpc.results.stored_arrays import Mesh

# A page takes hundreds of gradients on one mesh, and its geometry costs far more than one gradient.
_GEOMETRY: WeakKeyDictionary[Mesh, list[Array]] = WeakKeyDictionary()


def gradient(space: GridSpace | Mesh, values: Array) -> Array:
    """A row for each node, and a column for each coordinate. It is exact for quadratics on second-order cells."""
    return _on_mesh(space, values) if isinstance(space, Mesh) else _on_grid(space, values)


def _on_grid(space: GridSpace, values: Array) -> Array:
    """Central differences, and one-sided ones of second order at the ends."""
    values = values.reshape([len(axis) for axis in space.axes])
    slopes = []
    for direction, (axis, periodic) in enumerate(zip(space.axes, space.periodic)):
        if len(axis) == 1:
            slopes.append(np.zeros(values.shape))
        elif periodic:
            slopes.append((np.roll(values, -1, direction) - np.roll(values, 1, direction)) / (2 * (axis[1] - axis[0])))
        else:
            slopes.append(np.gradient(values, axis, axis=direction, edge_order=2 if len(axis) > 2 else 1))
    return np.column_stack([slope.ravel() for slope in slopes])


def _on_mesh(mesh: Mesh, values: Array) -> Array:
    """The mean of the gradients that the cells around a node have there, weighted by the cells' sizes."""
    if mesh not in _GEOMETRY:
        _GEOMETRY[mesh] = _weighted_inverses(mesh)
    sums = np.zeros(mesh.points.shape)
    for (kind, cells), inverses in zip(typed_blocks(mesh), _GEOMETRY[mesh]):
        along = np.tensordot(values[cells], _shape_slopes(kind), (1, 1))
        for column, inverse in zip(sums.T, np.moveaxis(inverses, 3, 0)):
            column += np.bincount(cells.ravel(), np.einsum("cnk,cnk->cn", along, inverse).ravel(), len(column))
    return sums


def _weighted_inverses(mesh: Mesh) -> list[Array]:
    """For each node of each cell, the matrix (JᵀJ)⁻¹Jᵀ times the cell's share in that node's mean.

    With J = dx/dξ, the gradient in a cell is J (JᵀJ)⁻¹ du/dξ. On a surface this is the surface's own gradient.
    """
    blocks, weights = [], np.zeros(len(mesh.points))
    for kind, cells in typed_blocks(mesh):
        tangents = _shape_slopes(kind).transpose(0, 2, 1) @ mesh.points[cells][:, None]  # Jᵀ
        metric = tangents @ tangents.swapaxes(2, 3)
        size = np.sqrt(np.maximum(np.linalg.det(metric), 0))
        metric[size == 0] = np.eye(kind.dimension)  # a collapsed corner has no gradient, and no weight
        blocks.append(np.linalg.solve(metric, tangents) * size[..., None, None])
        weights += np.bincount(cells.ravel(), size.ravel(), len(weights))
    weights[weights == 0] = 1
    return [block / weights[cells][..., None, None] for block, cells in zip(blocks, mesh.blocks.values())]


@cache
def _shape_slopes(kind: CellType) -> Array:
    """Entry (i, j, k) is the slope of node j's shape function along the reference axis k, at node i.

    The shape functions span the monomials whose exponents are the nodes' own places in the lattice.
    """
    places, exponents = kind.lattice[:, None].astype(float), kind.lattice
    coefficients = np.linalg.inv((places**exponents).prod(axis=2))
    slopes = [
        exponents[:, axis] * (places ** np.maximum(exponents - step, 0)).prod(axis=2) @ coefficients
        for axis, step in enumerate(np.eye(kind.dimension, dtype=int))
    ]
    return np.stack(slopes, axis=2)
