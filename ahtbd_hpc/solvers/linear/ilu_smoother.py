"""Incomplete LU of all fields together, as the smoother for saddle points and strong advection.

Gauss-Seidel needs a diagonal, which a pressure lacks and advection swamps. ILU builds a pressure's pivot from the
velocities before it (ur Rehman, Vuik and Segal, 2008). On several ranks it is restricted additive Schwarz.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.petsc_arrays import petsc_matrix
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX, set_from_options
from ahtbd_hpc.solvers.algebra.petsc_shell import VecAdapter, diagonal
from ahtbd_hpc.solvers.algebra.scaling import reciprocal
from ahtbd_hpc.solvers.algebra.sparse_rows import (
    PLACEHOLDER,
    added,
    by_entry,
    by_real_form,
    diagonal_rows,
    ones_at,
    real_form,
    row_sums,
)
from ahtbd_hpc.solvers.linear import lu_memory
from ahtbd_hpc.solvers.linear.subdomain import Subdomain

ILU_PREFIX = PREFIX + "ilu_"
# Advection counts as strong where its entries in a row sum to this multiple of the diagonal.
STRONG_ADVECTION = 2.0
# Levels of fill, by the dimension of the domain: for weak advection, and for strong.
FILL_LEVELS = {2: (1, 2), 3: (0, 1)}
# By the levels of fill, the share of a row's advection that is added to its diagonal. With less the triangular solves
# are unstable, and with more they smooth less. Measured on the cylinder wake and the lid-driven cavity.
DIAGONAL_SHARE = (0.3, 0.1, 0.04, 0.02)
# The share of a pressure's velocities that are eliminated before it: without fill, and with it. Later velocities need
# fill to couple through the pressure, and with it they smooth better.
PRESSURE_DELAY = (1.0, 0.5)
# Sweeps that magnify a rough error more than this are unstable. The share is then doubled, this many times at most.
MOST_GROWTH, MOST_DOUBLINGS = 3.0, 3
# The factors are renewed once the matrix has changed by this share, by the dimension: in 3D they cost more.
MOST_CHANGE = {2: 0.15, 3: 0.3}
# They serve shifts within this share of the slowest row's own rate. On the wake that doubles the iterations,
# which costs about as much as complex factors do.
SHIFT_RANGE = 0.25
# Stored zeros are dropped if they are this share of the entries, as the couplings of a fluid at rest are.
IDLE_SHARE = 0.5
# Each level of fill multiplies the entries by about this, by the dimension of the domain.
FILL_GROWTH = {2: 1.7, 3: 3.5}


class IluSmoother:
    """One level's smoother for J - shift M. `strong` adds a level of fill."""

    def __init__(self, subdomain: Subdomain, shift: complex, strong: bool) -> None:
        self._subdomain, self.shift, self._strong = subdomain, shift if shift.imag else shift.real, strong
        self._factors: PETSc.Mat | None = None
        self._doublings, self.is_advective, self.shift_range = 0, False, 0.0
        self.source: Pencil | None = None  # the pencil that was factored
        self._compared: tuple[Pencil, float] | None = None

    def serves(self, pencil: Pencil, slack: float = 1.0) -> bool:
        """Whether the matrix has changed by less than `slack` times the usual share."""
        if self.source is None or pencil is self.source:
            return pencil is self.source
        vectors = pencil.vectors
        if self._compared is None or self._compared[0] is not pencil:
            change = vectors.field_norms(pencil.port.multiply(pencil.sparse, self._rough) - self._image)
            shares = change * reciprocal(vectors.field_norms(self._image))
            self._compared = pencil, shares[vectors.field_sizes > 1].max()
        return bool(self._compared[1] <= slack * MOST_CHANGE[vectors.dimension])

    def factor(self, pencil: Pencil) -> None:
        self.discard()
        vectors = pencil.vectors
        self._rough = vectors.probe * vectors.spread(pencil.block_scales[1] * (vectors.field_sizes > 1))
        self._image = pencil.port.multiply(pencil.sparse, self._rough)
        matrix, levels, damping = self._matrix(pencil)
        pivots = diagonal(matrix)
        try:
            for doublings in range(self._doublings, MOST_DOUBLINGS + 1) if self.is_advective else [0]:
                self._set_up(matrix, pivots + damping * 2**doublings, levels, vectors.dimension)
                if self._is_stable(pencil):
                    self.source, self._doublings = pencil, doublings
                    return
                self.discard()
        finally:
            matrix.destroy()
        self._doublings = 0
        raise SolveFailed("the incomplete LU is unstable")

    def _matrix(self, pencil: Pencil) -> tuple[PETSc.Mat, int, Array]:
        """This rank's matrix in the order of elimination, its levels of fill, and what to add to its diagonal."""
        vectors, subdomain, copies = pencil.vectors, self._subdomain, 2 if self.shift.imag else 1
        rows = subdomain.matrix(pencil.sparse)
        pivots, advection = rows.diagonal(), _advection(rows, subdomain.field)
        slowness = subdomain.take(pencil.masses, True) * reciprocal(abs(pivots) + advection)
        self.shift_range = SHIFT_RANGE * float(reciprocal(vectors.max(np.array([slowness.max(initial=0.0)])))[0])
        self.is_advective = not vectors.all((advection <= STRONG_ADVECTION * abs(pivots)).all())
        levels = FILL_LEVELS[vectors.dimension][self.is_advective] + self._strong
        self._order, self._places = subdomain.ordering(rows, PRESSURE_DELAY[bool(levels)])
        if np.count_nonzero(rows.data) < (1 - IDLE_SHARE) * rows.nnz:
            rows.eliminate_zeros()
        entries = copies**2 * rows.nnz * (1 + FILL_GROWTH[vectors.dimension] ** levels)
        lu_memory.require(lu_memory.BYTES_PER_ENTRY * entries, vectors.size, vectors.comm, "incomplete LU")
        extra = _room(rows, subdomain.is_constraint & (not levels))
        if self.shift:
            extra = extra - self.shift * subdomain.matrix(pencil.mass.matrix)
        rows = added(rows, extra)[self._order]
        rows.indices, rows.has_sorted_indices = self._places.astype(rows.indices.dtype)[rows.indices], False
        rows.sort_indices()
        damping = (np.sign(pivots) * advection * DIAGONAL_SHARE[levels])[self._order]
        return petsc_matrix(real_form(rows), MPI.COMM_SELF), levels, damping.repeat(copies)

    def _set_up(self, matrix: PETSc.Mat, pivots: Array, levels: int, dimension: int) -> None:
        matrix.setDiagonal(PETSc.Vec().createWithArray(pivots, comm=MPI.COMM_SELF))
        pc, self._port = PETSc.PC().create(MPI.COMM_SELF), VecAdapter(matrix)
        pc.setOptionsPrefix(ILU_PREFIX)
        pc.setOperators(matrix)
        pc.setType("ilu")
        pc.setFactorLevels(levels)
        pc.setFactorPivot(zeropivot=0.0)
        set_from_options(pc, pc_factor_fill=1.1 * FILL_GROWTH[dimension] ** levels)
        pc.setUp()
        self._factors = pc.getFactorMatrix()  # The PC would keep the matrix in memory too.
        pc.destroy()

    def _is_stable(self, pencil: Pencil) -> bool:
        """An unstable smoother would make a preconditioned residual fall while the error does not."""
        error, units = self._rough, pencil.vectors.spread(pencil.block_scales[1])
        for _ in range(2):
            error = error - self.apply(
                pencil.port.multiply(pencil.sparse, error) - self.shift * pencil.apply_mass(error)
            )
        after, before = pencil.vectors.norms(np.array([error, self._rough]) / units)
        return bool(after <= MOST_GROWTH * before)

    def apply(self, x: Array, transpose: bool = False) -> Array:
        """About (sparse - shift M)⁻¹ x, on rough vectors."""
        assert self._factors is not None
        subdomain, solve = (
            self._subdomain,
            partial(self._port, self._factors.solveTranspose if transpose else self._factors.solve),
        )
        rhs = subdomain.take(x, not transpose).take(self._order)
        solution = by_real_form(solve, rhs, transpose) if self.shift.imag else solve(rhs)
        return subdomain.put(solution.take(self._places), transpose)

    def discard(self) -> None:
        if self._factors is not None:
            self._factors.destroy()
        self._factors = self.source = self._compared = None


def _room(rows: sp.csr_matrix, coupled: Array) -> sp.csr_matrix:
    """Negligible entries on the diagonal, and in the Schur complement of the `coupled` pressures."""
    size, pressures = rows.shape[0], np.flatnonzero(coupled)
    couplings = ones_at(rows[pressures])
    pairs = (couplings @ couplings.T).tocoo()
    schur = sp.csr_matrix((np.ones(pairs.nnz), (pressures[pairs.row], pressures[pairs.col])), rows.shape)
    return (schur + diagonal_rows(np.ones(size), 0, size)) * (PLACEHOLDER / 8)


def _advection(matrix: sp.csr_matrix, field: Array) -> Array:
    """Each row's sum of |a_ij - a_ji| / 2 within its own field, which has the units of its diagonal."""
    own = matrix.copy()
    own.data *= by_entry(own, field.astype(np.int16)) == field.astype(np.int16)[own.indices]
    own.eliminate_zeros()
    skew = own - own.T
    return row_sums(skew, abs(skew.data)) / 2
