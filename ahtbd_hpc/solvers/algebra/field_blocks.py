"""The structure of a Jacobian by fields."""

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc_arrays import local_rows
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.petsc_shell import diagonal
from ahtbd_hpc.solvers.algebra.sparse_rows import diagonal_rows, row_sums

# Two equations swap their unknowns if that makes the product of their pivots this much larger.
SWAP_GAIN = 4.0
# Diffusion maps a constant to zero, except beside fixed boundaries. A block has none if a constant's image is this
# share of that of noise.
STILL_SHARE = 0.8


def definite_blocks(pencil: Pencil, shift: float = 0.0) -> tuple[sp.csr_matrix, Array]:
    """Each field's own block of J - shift M, made positive for algebraic multigrid, and the rows' signs that did it.

    Reaction terms that make a mode grow are dropped, and an empty diagonal is filled with ones.
    """
    rows, vectors = local_rows(pencil.sparse), pencil.vectors
    if shift:
        rows = rows - shift * pencil.mass.rows
    counts = np.diff(rows.indptr)
    if vectors.fields > 1:
        rows.data *= vectors.fields_of(rows.indices) == np.repeat(vectors.layout.field, counts)
    if not vectors.local:
        return rows, np.zeros(0)
    pivots = rows.diagonal(vectors.first)
    signs = np.where(pivots < 0, -1.0, 1.0)
    rows.data *= np.repeat(signs, counts)
    growth = np.minimum(row_sums(rows, rows.data), 0)
    rows = rows + diagonal_rows((pivots == 0) - growth, vectors.first, vectors.size)
    rows.eliminate_zeros()
    return rows, signs


def constraint_fields(pencil: Pencil) -> Array:
    """The fields, like a pressure, that their own equation does not hold."""
    vectors = pencil.vectors
    return (vectors.field_norms(diagonal(pencil.sparse)) == 0) & (vectors.field_norms(pencil.masses) == 0)


def has_still_field(pencil: Pencil) -> bool:
    """Whether some field with mass does not diffuse. One node of it can turn unstable, unseen by any coarse level."""
    vectors, leading = pencil.vectors, leading_fields(pencil)
    for field in np.flatnonzero((vectors.field_norms(pencil.masses) > 0) & (vectors.field_sizes > 1)):
        mask = (vectors.layout.field == leading[field]) * 1.0
        smooth, rough = (
            vectors.field_norms(pencil.port.multiply(pencil.sparse, x))[field] for x in (mask, mask * vectors.probe)
        )
        if smooth >= STILL_SHARE * rough:
            return True
    return False


def leading_fields(pencil: Pencil) -> Array:
    """For each equation, the field whose highest derivatives it holds: its own, unless two have swapped them."""
    vectors, leading = pencil.vectors, np.arange(pencil.vectors.fields)
    if vectors.fields == 1:
        return leading
    sizes, counts = pencil.block_sizes, np.bincount(vectors.layout.field, minlength=vectors.fields)
    free = ~constraint_fields(pencil) & (vectors.field_sizes > 1)
    alike = (vectors.sum(abs(counts[:, None] - counts)) == 0) & free & free[:, None]
    for a, b in zip(*np.nonzero(np.triu(alike, 1))):
        if sizes[a, leading[b]] * sizes[b, leading[a]] > SWAP_GAIN * sizes[a, leading[a]] * sizes[b, leading[b]]:
            leading[[a, b]] = leading[[b, a]]
    return leading


def row_order(pencil: Pencil, leading: Array) -> Array | None:
    """The equation to solve for each unknown, if it is not its own."""
    if (leading == np.arange(len(leading))).all():
        return None
    fields, order = pencil.vectors.layout.field, np.empty(pencil.vectors.local, int)
    for equation, field in enumerate(leading):
        order[fields == field] = np.flatnonzero(fields == equation)
    return order
