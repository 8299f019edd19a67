"""Puts a Jacobian together from its sparse part and the dense rows and columns of scalars and integrals."""

from collections.abc import Sequence

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.system import Jacobian, Layout

STAND_IN = -1.0  # a scalar's diagonal entry in a sparse matrix, with the sign of a stable equation
# Solves still work with a stand-in that is too small by this factor, as it is if its estimate was rounding noise.
_TOLERATED = 2.0**-40


def bordered(
    layout: Layout,
    dimension: int,
    sparse: PETSc.Mat,
    by_scalars: Sequence[Array],
    by_integrals: Sequence[Array],
    gradients: Sequence[Array],
) -> Jacobian:
    """Collective. `by_scalars` and `by_integrals` are the residual's derivatives; `gradients` are the integrals'.

    Writes the scalars' stand-ins into `sparse`, whose pattern must hold them.
    """
    if not by_scalars:
        return Jacobian(sparse, by_integrals, gradients)
    first = len(layout.names) - len(by_scalars)
    units = [(layout.field == first + index).astype(float) for index in range(len(by_scalars))]
    stand_ins = _stand_ins(layout, dimension, sparse, by_scalars, by_integrals, gradients)
    for row in np.flatnonzero(layout.field >= first):
        position = sparse.getOwnershipRange()[0] + int(row)
        sparse.setValue(position, position, stand_ins[layout.field[row] - first])
    sparse.assemble()
    columns = [column - stand_in * unit for column, stand_in, unit in zip(by_scalars, stand_ins, units)]
    return Jacobian(sparse, [*columns, *by_integrals], [*units, *gradients])


def _stand_ins(layout: Layout, dimension: int, sparse: PETSc.Mat, *groups: Sequence[Array]) -> Array:
    """The scalars' diagonal entries in the sparse matrix: `STAND_IN`, scaled to the size of each one's true pivot.

    That pivot is the Schur complement d - c A^-1 b, estimated here from the sums of its factors' magnitudes. The
    low-rank terms subtract the stand-in again, so one far larger than the pivot would drown it in rounding errors.
    """
    diagonal, count = sparse.getDiagonal(), len(layout.names)
    vectors = [diagonal.array_r, *(vector for group in groups for vector in group)]
    own = np.array([np.bincount(layout.field, abs(vector), count) for vector in vectors], dtype=float)
    diagonal.destroy()
    sums = np.empty_like(own)
    layout.comm.Allreduce(own, sums)
    (diagonals,), by_scalars, by_integrals, gradients = np.split(sums, np.cumsum([1, *map(len, groups[:2])]))
    first = count - len(by_scalars)
    # A Laplacian's inverse exceeds that of its diagonal by about the square of the nodes along an axis.
    softness = layout.size ** (2 / dimension) / np.where(diagonals > 0, diagonals, np.inf)
    through_fields = ((by_scalars * softness) @ gradients.T * by_integrals[:, first:].T).sum(axis=1)
    answers = by_scalars[:, first:].diagonal() + through_fields
    answers = np.where((answers > 0) & np.isfinite(answers), answers, 1)
    sizes = np.maximum(np.minimum(answers, 1), _TOLERATED * np.maximum(answers, 1))
    return STAND_IN * np.exp2(np.ceil(np.log2(sizes)))  # powers of two cancel exactly
