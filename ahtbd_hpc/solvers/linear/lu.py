"""Sparse LU factors of the sparse part of J - shift M, which may be singular."""

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc_arrays import local_rows
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.field_blocks import leading_fields, row_order
from ahtbd_hpc.solvers.algebra.first_rank import FirstRank
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.scaling import block_scales
from ahtbd_hpc.solvers.algebra.sparse_rows import added, by_entry, diagonal_rows, row_sums
from ahtbd_hpc.solvers.linear.lu_analysis import analysis_of
from ahtbd_hpc.solvers.linear.lu_backends import Factors, cholesky_inertia

# An equilibrated matrix that magnifies a random vector this much is treated as singular.
SINGULAR_GROWTH = 1e10
# Added to the diagonal of an exactly singular matrix, so that its null vectors can be found.
NUDGE = 1e-13
# A matrix with more null vectors than this is left singular: each one costs a factorization.
MOST_NULL_PIVOTS = 12
# An entry on the diagonal keeps the pattern. It is chosen if it does this share of what the best entry would.
DIAGONAL_PREFERENCE = 0.05
# Up to these sizes, by the dimension of the domain, a Cholesky factorization is a cheap way to count eigenvalues.
INERTIA_LIMIT = {1: 1_000_000, 2: 100_000, 3: 4_000}
# Equilibrated entries below this are set to zero: their products are slow subnormal numbers.
NEGLIGIBLE = 1e-20


def count_right_of(pencil: Pencil, value: float) -> int:
    """How many eigenvalues of a symmetric pencil exceed the value, or -1 if that is not known."""
    vectors = pencil.vectors
    if len(pencil.left) or vectors.size > INERTIA_LIMIT[vectors.dimension]:
        return -1
    first_rank = FirstRank(vectors.comm, vectors.counts)
    whole = first_rank.matrix(local_rows(pencil.sparse) - value * pencil.mass.rows)
    return int(vectors.comm.bcast(first_rank.run(lambda: cholesky_inertia(whole))))


class Factorization:
    """The inverse of a regular matrix that differs from J - shift M by leftᵀ right.

    Where the sparse part is singular, one entry is added for each null vector, at the place where the left and
    right ones are largest. The low-rank terms take these null pivots back.
    """

    cost: float  # about the time that it took to make, in solves with it

    def __init__(
        self, pencil: Pencil, shift: complex, work: Work, null_pivots: list[tuple[int, int]] | None = None
    ) -> None:
        self.vectors, self.work = pencil.vectors, work
        if not pencil.finite:
            raise SolveFailed("the Jacobian is not finite")
        rows = local_rows(pencil.sparse)
        if shift:
            rows = added(rows, -shift * pencil.mass.rows)
        self.dtype = rows.dtype
        rows = self._equilibrate(rows, pencil)
        order = row_order(pencil, leading_fields(pencil))
        self._order: Array | slice = slice(None) if order is None else order
        self._back: Array | slice = slice(None) if order is None else np.argsort(order)
        rows = rows if order is None else rows[order]
        self.null_pivots = list(null_pivots or [])
        self._factor_regular(rows)
        self._pivot_left = self.vectors.stack(
            [-self.vectors.unit(row)[self._back] / self._rows for row, _ in self.null_pivots]
        )
        self._pivot_right = self.vectors.stack(
            [self.vectors.unit(column) / self._columns for _, column in self.null_pivots]
        )
        self.use_with(pencil)

    def use_with(self, pencil: Pencil) -> None:
        """Precondition a later pencil, with its own low-rank terms."""
        self.left = np.concatenate([pencil.left, self._pivot_left])
        self.right = np.concatenate([pencil.right, self._pivot_right])

    def _equilibrate(self, rows: sp.csr_matrix, pencil: Pencil) -> sp.csr_matrix:
        """Scale the columns by field, and then each row."""
        vectors = self.vectors
        self._columns = np.ones(1)
        if vectors.fields > 1:
            fields = vectors.fields_of(rows.indices)
            blocks = by_entry(rows, vectors.layout.field.astype(np.int64) * vectors.fields) + fields
            sizes = vectors.sum(np.bincount(blocks, abs(rows.data), vectors.fields**2).astype(float))
            units = block_scales(sizes.reshape(vectors.fields, -1) / vectors.field_sizes[:, None])[1]
            rows.data *= units[fields]
            self._columns = vectors.spread(units)
        sums = row_sums(rows, abs(rows.data))
        self._rows = 1 / np.where(sums > 0, sums, 1.0)
        rows.data *= by_entry(rows, self._rows)
        rows.data[abs(rows.data) < NEGLIGIBLE] = 0
        return rows

    def _factor_regular(self, rows: sp.csr_matrix) -> None:
        vectors = self.vectors
        probe = vectors.probe.astype(self.dtype)
        while True:
            regular = rows
            for row, column in self.null_pivots:
                own = np.flatnonzero(vectors.unit(row))
                entry = sp.csr_matrix((np.ones(len(own)), (own, np.full(len(own), column))), rows.shape)
                regular = added(regular, entry)
            try:
                self._factors = self._factor(regular)
            except SolveFailed:
                nudge = diagonal_rows(NUDGE * vectors.probe, vectors.first, vectors.size)
                self._factors = self._factor(added(regular, nudge))
            right = abs(self._factors.solve(probe, False))
            # One nearly singular direction holds about one entry's worth of the probe.
            if vectors.norms(right) < SINGULAR_GROWTH or len(self.null_pivots) == MOST_NULL_PIVOTS:
                return
            pivot = self._best_entry(abs(self._factors.solve(probe, True)), right)
            if pivot in self.null_pivots:
                return
            self.null_pivots.append(pivot)
            self._factors.destroy()

    def _best_entry(self, left: Array, right: Array) -> tuple[int, int]:
        """Where one more entry does most for a matrix whose null vectors have these sizes."""
        vectors = self.vectors
        largest = vectors.max(np.array([part.max(initial=0.0) for part in (left, right, left * right)]))
        if largest[2] >= DIAGONAL_PREFERENCE * largest[0] * largest[1]:
            place = vectors.argmax(left * right)
            if (place, place) not in self.null_pivots:
                return place, place
        return vectors.argmax(left), vectors.argmax(right)

    def _factor(self, rows: sp.csr_matrix) -> Factors:
        self.work.pulse("factoring")
        self.work.factorizations += 1
        analysis = analysis_of(rows, self.vectors)
        self.cost = analysis.cost(self.dtype == complex)
        return analysis.factor(rows)

    def apply(self, x: Array, transpose: bool = False) -> Array:
        if np.iscomplexobj(x) and self.dtype != complex:
            return self.apply(x.real, transpose) + 1j * self.apply(x.imag, transpose)
        x = x.astype(self.dtype, copy=False)
        if transpose:
            return self._rows * self._factors.solve(self._columns * x, True)[self._back]
        return self._columns * self._factors.solve((self._rows * x)[self._order], False)

    def destroy(self) -> None:
        self._factors.destroy()
