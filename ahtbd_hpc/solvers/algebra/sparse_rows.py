"""Operations on one rank's rows of a matrix that keep its pattern, and make no array as long as a whole row."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array

# Stands in for a stored zero, which SciPy would drop from a sum. It is lost in rounding beside any real entry.
PLACEHOLDER = 1e-250


def with_values(rows: sp.csr_matrix, values: Array) -> sp.csr_matrix:
    return sp.csr_matrix((values, rows.indices, rows.indptr), rows.shape)


def added(rows: sp.csr_matrix, other: sp.csr_matrix) -> sp.csr_matrix:
    """The sum, in which the stored zeros of `rows` stay stored."""
    total = with_values(rows, np.where(rows.data == 0, PLACEHOLDER, rows.data)) + other
    total.data.real[total.data.real == PLACEHOLDER] = 0
    return total


def diagonal_rows(values: Array, first: int, size: int) -> sp.csr_matrix:
    """The rows of a diagonal matrix, from row `first` on."""
    places = np.arange(len(values) + 1)
    return sp.csr_matrix((values, first + places[:-1], places), (len(values), size))


def by_entry(rows: sp.csr_matrix, by_row: Array) -> Array:
    """Each row's value, repeated for each of its entries."""
    return np.repeat(by_row, np.diff(rows.indptr))


def row_sums(rows: sp.csr_matrix, values: Array) -> Array:
    """The sum over each row of one value for each entry."""
    sums, filled = np.zeros(rows.shape[0], values.dtype), np.diff(rows.indptr) > 0
    sums[filled] = np.add.reduceat(values, rows.indptr[:-1][filled])
    return sums


def ones_at(rows: sp.csr_matrix) -> sp.csr_matrix:
    """The pattern, stored zeros included."""
    return with_values(rows, np.ones(rows.nnz, bool))


def real_form(rows: sp.csr_matrix) -> sp.csr_matrix:
    """Each complex entry a + ib as the block [[a, -b], [b, a]]."""
    if not np.iscomplexobj(rows.data):
        return rows
    blocks = np.stack([rows.data.real, -rows.data.imag, rows.data.imag, rows.data.real], axis=1).reshape(-1, 2, 2)
    return sp.bsr_matrix((blocks, rows.indices, rows.indptr), (2 * rows.shape[0], 2 * rows.shape[1])).tocsr()


def by_real_form(solve: Callable[[Array], Array], x: Array, transpose: bool) -> Array:
    """Apply what acts on a `real_form` to a complex vector. The real form's transpose is the conjugate matrix's."""
    y = solve(np.ascontiguousarray(x.conj() if transpose else x, complex).view(float)).view(complex)
    return y.conj() if transpose else y
