"""Gradients of stored fields at their nodes, for pictures."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.spaces import GridSpace
from ahtbd_hpc.results.fields.cells import CellType, typed_blocks
from ahtbd_hpc.results.stored_arrays import Mesh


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
    """The mean of the gradients that the cells around a node have there, weighted by the cells' sizes.

    With J = dx/dξ, the gradient in a cell is J (JᵀJ)⁻¹ du/dξ. On a surface this is the surface's own gradient.
    """
    sums, weights = np.zeros(mesh.points.shape), np.zeros(len(mesh.points))
    for kind, cells in typed_blocks(mesh):
        places, local = mesh.points[cells], values[cells]
        for nodes, slopes in zip(cells.T, _shape_slopes(kind)):
            tangents = slopes.T @ places  # Jᵀ
            metric = tangents @ tangents.transpose(0, 2, 1)
            size = np.sqrt(np.maximum(np.linalg.det(metric), 0))
            metric[size == 0] = np.eye(kind.dimension)  # a collapsed corner has no gradient, and no weight
            along = np.linalg.solve(metric, (local @ slopes)[..., None])
            for column, part in zip(sums.T, (along * tangents).sum(axis=1).T):
                column += np.bincount(nodes, size * part, len(weights))
            weights += np.bincount(nodes, size, len(weights))
    return sums / np.where(weights > 0, weights, 1)[:, None]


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
