"""From weighted residuals on a uniformly refined mesh to the cells of the mesh itself, and the choice among those."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.fem.unknowns import Unknowns


def surplus(fine: Unknowns, vector: Array) -> Array:
    """Collective. What the mesh that `fine` was refined from cannot represent: v less its interpolant there."""
    (block,) = fine.mesh.blocks
    remainders = []
    for nodes, values in zip(fine.nodes, fine.nodal(vector)):
        table = np.concatenate(block.cell.child_values(nodes.degree))
        by_parent = values[nodes.of_cells[0]].reshape(-1, len(table))
        remainder = by_parent - by_parent[:, table.argmax(axis=0)] @ table.T
        remainders.append(nodes.from_cells([remainder.reshape(nodes.of_cells[0].shape)]))
    return fine.picked(remainders, np.zeros(fine.scalars))


def by_parent(fine: Unknowns, shares: Array) -> Array:
    """Collective. For each of this rank's coarse cells, the sum of its unknowns' shares. Neighbours split theirs."""
    (block,) = fine.mesh.blocks
    total = np.zeros(len(block.numbers))
    for nodes, values in zip(fine.nodes, fine.nodal(shares)):
        cells_around = nodes.total_of([np.ones(nodes.of_cells[0].shape)])
        total += (values / cells_around)[nodes.of_cells[0]].sum(axis=1)
    return total.reshape(-1, len(block.cell.children)).sum(axis=1)


def largest(errors: Array, share: float) -> Array:
    """The fewest cells that hold this share of the error (Dörfler, SIAM J. Numer. Anal. 33, 1996)."""
    order = np.argsort(-errors, kind="stable")
    return order[: 1 + np.searchsorted(np.cumsum(errors[order]), share * errors.sum())]
