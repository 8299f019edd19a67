"""Sparse LU factors of the sparse part of J - shift M, which may be singular."""

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc_arrays import local_rows
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.field_blocks import leading_fields, row_order
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.scaling import block_scales
from ahtbd_hpc.solvers.linear.lu_backends import Factors, factor, positive_pivots

# An equilibrated matrix that magnifies a random vector this much is treated as singular.
SINGULAR_GROWTH = 1e10
# Added to the diagonal of an exactly singular matrix, so that its null vectors can be found.
NUDGE = 1e-13
MOST_PINS = 12
# Equilibrated entries below this are dropped: they add fill, and their products are slow subnormal numbers.
NEGLIGIBLE = 1e-20


def count_right_of(pencil: Pencil, value: float) -> int:
    """How many eigenvalues of a symmetric pencil exceed the value, or -1 if that is not known."""
    if len(pencil.left):
        return -1
    return positive_pivots(local_rows(pencil.sparse) - value * pencil.mass.rows, pencil.vectors)


class Factorization:
    """The inverse of a regular matrix that differs from J - shift M by leftᵀ right.

    Where the sparse part is singular, one entry is added for each null vector, at the place where the left and
    right ones are largest. The low-rank terms take these pins back.
    """

    def __init__(self, pencil: Pencil, shift: complex, work: Work, pins: list[tuple[int, int]] | None = None) -> None:
        self.vectors, self.work = pencil.vectors, work
        if not pencil.finite:
            raise SolveFailed("the Jacobian is not finite")
        rows = local_rows(pencil.sparse)
        if shift:
            rows = rows - shift * pencil.mass.rows
        self.dtype = rows.dtype
        rows = self._equilibrate(rows, pencil)
        order = row_order(pencil, leading_fields(pencil))
        self._order: Array | slice = slice(None) if order is None else order
        self._back: Array | slice = slice(None) if order is None else np.argsort(order)
        rows = rows if order is None else rows[order]
        self.pins = list(pins or [])
        self._factor_regular(rows)
        self._pin_left = self.vectors.stack([-self.vectors.unit(row)[self._back] / self._rows for row, _ in self.pins])
        self._pin_right = self.vectors.stack([self.vectors.unit(column) / self._columns for _, column in self.pins])
        self.use_with(pencil)

    def use_with(self, pencil: Pencil) -> None:
        """Precondition a later pencil, with its own low-rank terms."""
        self.left = np.concatenate([pencil.left, self._pin_left])
        self.right = np.concatenate([pencil.right, self._pin_right])

    def _equilibrate(self, rows: sp.csr_matrix, pencil: Pencil) -> sp.csr_matrix:
        """Scale the columns by field, and then each row."""
        vectors = self.vectors
        self._columns = np.ones(1)
        if vectors.fields > 1:
            fields = vectors.fields_of(rows.indices)
            blocks = np.repeat(vectors.layout.field, np.diff(rows.indptr)).astype(np.int64) * vectors.fields + fields
            sizes = vectors.sum(np.bincount(blocks, abs(rows.data), vectors.fields**2).astype(float))
            units = block_scales(sizes.reshape(vectors.fields, -1) / vectors.field_sizes[:, None])[1]
            rows.data *= units[fields]
            self._columns = vectors.spread(units)
        sums = abs(rows) @ np.ones(rows.shape[1])
        self._rows = 1 / np.where(sums > 0, sums, 1.0)
        rows.data *= np.repeat(self._rows, np.diff(rows.indptr))
        rows.data[abs(rows.data) < NEGLIGIBLE] = 0
        rows.eliminate_zeros()
        return rows

    def _factor_regular(self, rows: sp.csr_matrix) -> None:
        vectors = self.vectors
        probe = vectors.probe.astype(self.dtype)
        while True:
            pinned = rows
            for row, column in self.pins:
                own = np.flatnonzero(vectors.unit(row))
                pinned = pinned + sp.csr_matrix((np.ones(len(own)), (own, np.full(len(own), column))), rows.shape)
            try:
                self._factors = self._factor(pinned)
            except SolveFailed:
                nudge = sp.diags(NUDGE * vectors.probe, vectors.first, rows.shape) if vectors.local else 0
                self._factors = self._factor(pinned + nudge)
            right = abs(self._factors.solve(probe, False))
            # One nearly singular direction holds about one entry's worth of the probe.
            if vectors.norms(right) < SINGULAR_GROWTH or len(self.pins) == MOST_PINS:
                return
            pin = (vectors.argmax(abs(self._factors.solve(probe, True))), vectors.argmax(right))
            if pin in self.pins:
                return
            self.pins.append(pin)
            self._factors.destroy()

    def _factor(self, rows: sp.csr_matrix) -> Factors:
        self.work.factorizations += 1
        return factor(rows, self.vectors)

    def apply(self, x: Array, transpose: bool = False) -> Array:
        if np.iscomplexobj(x) and self.dtype != complex:
            return self.apply(x.real, transpose) + 1j * self.apply(x.imag, transpose)
        x = x.astype(self.dtype, copy=False)
        if transpose:
            return self._rows * self._factors.solve(self._columns * x, True)[self._back]
        return self._columns * self._factors.solve((self._rows * x)[self._order], False)

    def destroy(self) -> None:
        self._factors.destroy()
