"""Incomplete LU of all fields together, as the smoother for saddle points and strong advection.

Gauss-Seidel needs a diagonal, which a pressure lacks and advection swamps. ILU builds a pressure's pivot from the
velocities before it (ur Rehman, Vuik and Segal, 2008). On several ranks it is restricted additive Schwarz.
"""

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.petsc_arrays import local_rows, petsc_matrix
from ahtbd_hpc.solvers.algebra.field_blocks import constraint_fields
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX, set_from_options
from ahtbd_hpc.solvers.algebra.petsc_shell import VecAdapter
from ahtbd_hpc.solvers.algebra.sparse_rows import PLACEHOLDER, added, by_entry, diagonal_rows, ones_at, row_sums
from ahtbd_hpc.solvers.linear import lu_memory
from ahtbd_hpc.solvers.linear.ordering import banded_order

ILU_PREFIX = PREFIX + "ilu_"
# Advection counts as strong where its entries in a row sum to this multiple of the diagonal.
STRONG_ADVECTION = 2.0
# Levels of fill, by the dimension of the domain: for weak advection, and for strong.
FILL_LEVELS = {2: (1, 2), 3: (0, 1)}
# By the levels of fill, the share of a row's advection that is added to its diagonal. With less the triangular solves
# are unstable, and with more they smooth less. Measured on the cylinder wake and the lid-driven cavity.
DIAGONAL_SHARE = (0.3, 0.1, 0.04, 0.02)
# Sweeps that magnify a rough error more than this are unstable. The share is then doubled, this many times at most.
MOST_GROWTH, MOST_DOUBLINGS = 3.0, 3
# The factors are renewed once the matrix has changed by this share, by the dimension: in 3D they cost more.
MOST_CHANGE = {2: 0.15, 3: 0.3}
# Layers of neighbours that a rank factors besides its own rows, by the dimension of the domain.
OVERLAP = {2: 2, 3: 1}
# Stored zeros are dropped if they are this share of the entries, as the couplings of a fluid at rest are.
IDLE_SHARE = 0.5
# Each level of fill multiplies the entries by about this, by the dimension of the domain.
FILL_GROWTH = {2: 1.7, 3: 3.5}


class Subdomain:
    """A rank's rows and their neighbours. Scalars are left out: the coarsest level solves for them."""

    def __init__(self, pencil: Pencil) -> None:
        vectors, matrix = pencil.vectors, pencil.sparse
        constraints, scalars = constraint_fields(pencil), vectors.field_sizes == 1
        rows = inner = np.arange(vectors.first, vectors.first + vectors.local, dtype=PETSc.IntType)
        for _ in range(0 if vectors.serial else OVERLAP[vectors.dimension]):
            grown = PETSc.IS().createGeneral(rows, MPI.COMM_SELF)
            matrix.increaseOverlap(grown, 1)
            inner, rows = rows, np.sort(grown.getIndices())
            grown.destroy()
        field = vectors.fields_of(rows)
        # A pressure in the outermost layer lacks some of its velocities, and would make the part singular.
        kept = ~scalars[field] & (~constraints[field] | np.isin(rows, inner))
        self._rows, self.field, self.is_constraint = rows[kept], field[kept], constraints[field[kept]]
        self._own = (self._rows >= vectors.first) & (self._rows < vectors.first + vectors.local)
        self._own_places, self._vectors = self._rows[self._own] - vectors.first, vectors
        self._scatter: PETSc.Scatter | None = None
        if not vectors.serial:
            self._spread, self._part = (
                matrix.createVecRight(),
                PETSc.Vec().createSeq(len(self._rows), comm=MPI.COMM_SELF),
            )
            indices = PETSc.IS().createGeneral(self._rows, MPI.COMM_SELF)
            self._scatter = PETSc.Scatter().create(self._spread, indices, self._part, None)

    def matrix(self, whole: PETSc.Mat) -> sp.csr_matrix:
        indices = PETSc.IS().createGeneral(self._rows, MPI.COMM_SELF)
        (part,) = whole.createSubMatrices(indices)
        rows = local_rows(part)
        part.destroy()
        return rows

    def take(self, x: Array, overlap: bool) -> Array:
        """The entries of a distributed vector. Without `overlap`, those of other ranks are zero."""
        if self._scatter is None or not overlap:
            part = np.zeros(len(self._rows))
            part[self._own] = x[self._own_places]
            return part
        self._spread.array_w[:] = x
        self._scatter.scatter(self._spread, self._part)
        return self._part.array_r

    def put(self, part: Array, overlap: bool) -> Array:
        """The transpose of `take`."""
        if self._scatter is None or not overlap:
            x = np.zeros(self._vectors.local)
            x[self._own_places] = part[self._own]
            return x
        self._part.array_w[:] = part
        self._spread.zeroEntries()
        self._scatter.scatter(self._part, self._spread, addv=True, mode=True)
        return self._spread.array_r.copy()


class IluSmoother:
    """One level's smoother. `strong` adds a level of fill."""

    def __init__(self, pencil: Pencil, strong: bool) -> None:
        self._subdomain, self._strong = Subdomain(pencil), strong
        self._order: Array | None = None
        self._pc: PETSc.PC | None = None
        self._doublings, self.is_advective = 0, False

    def serves(self, pencil: Pencil, slack: float = 1.0) -> bool:
        """Whether the matrix has changed by less than `slack` times the usual share."""
        if self._pc is None:
            return False
        vectors = pencil.vectors
        change = vectors.field_norms(self._image_under(pencil) - self._image)
        allowed = slack * MOST_CHANGE[vectors.dimension] * vectors.field_norms(self._image)
        return bool((change <= allowed)[vectors.field_sizes > 1].all())

    def _image_under(self, pencil: Pencil) -> Array:
        return pencil.port.multiply(pencil.sparse, self._rough)

    def factor(self, pencil: Pencil) -> None:
        self.discard()
        vectors, subdomain = pencil.vectors, self._subdomain
        self._rough = vectors.probe * vectors.spread(pencil.block_scales[1] * (vectors.field_sizes > 1))
        self._image = self._image_under(pencil)
        matrix = subdomain.matrix(pencil.sparse)
        if self._order is None:
            self._order = banded_order(matrix, subdomain.field, subdomain.is_constraint)
            self._places = np.argsort(self._order)
        if np.count_nonzero(matrix.data) < (1 - IDLE_SHARE) * matrix.nnz:
            matrix.eliminate_zeros()
        pivots, advection = matrix.diagonal(), _advection(matrix, subdomain.field)
        self.is_advective = not vectors.all((advection <= STRONG_ADVECTION * abs(pivots)).all())
        levels = FILL_LEVELS[vectors.dimension][self.is_advective] + self._strong
        entries = matrix.nnz * (1 + FILL_GROWTH[vectors.dimension] ** levels)
        lu_memory.require(lu_memory.BYTES_PER_ENTRY * entries, vectors.size, vectors.comm, "incomplete LU")
        matrix = self._ordered(matrix, levels)
        damping = (np.sign(pivots) * advection * DIAGONAL_SHARE[levels])[self._order]
        try:
            for doublings in range(self._doublings, MOST_DOUBLINGS + 1):
                self._doublings = doublings
                self._set_up(matrix, pivots[self._order] + damping * 2**self._doublings, levels, vectors.dimension)
                if self._is_stable(pencil):
                    return
                self.discard()
                if vectors.all(not damping.any()):
                    break
        finally:
            matrix.destroy()
        self._doublings = 0
        raise SolveFailed("the incomplete LU is unstable")

    def _ordered(self, matrix: sp.csr_matrix, levels: int) -> PETSc.Mat:
        """In the order of elimination. Without fill, room is made for the pressures' Schur complement."""
        size, constraints = matrix.shape[0], np.flatnonzero(self._subdomain.is_constraint)
        room = diagonal_rows(np.ones(size), 0, size)
        if not levels:
            couplings = ones_at(matrix[constraints])
            pairs = (couplings @ couplings.T).tocoo()
            room += sp.csr_matrix((np.ones(pairs.nnz), (constraints[pairs.row], constraints[pairs.col])), room.shape)
        matrix = added(matrix, room * PLACEHOLDER / 8)[self._order]
        matrix.indices, matrix.has_sorted_indices = self._places.astype(matrix.indices.dtype)[matrix.indices], False
        return petsc_matrix(matrix, MPI.COMM_SELF)

    def _set_up(self, matrix: PETSc.Mat, pivots: Array, levels: int, dimension: int) -> None:
        matrix.setDiagonal(PETSc.Vec().createWithArray(pivots, comm=MPI.COMM_SELF))
        self._pc, self._port = PETSc.PC().create(MPI.COMM_SELF), VecAdapter(matrix)
        self._pc.setOptionsPrefix(ILU_PREFIX)
        self._pc.setOperators(matrix)
        self._pc.setType("ilu")
        self._pc.setFactorLevels(levels)
        self._pc.setFactorPivot(zeropivot=0.0)
        set_from_options(self._pc, pc_factor_fill=1.1 * FILL_GROWTH[dimension] ** levels)
        self._pc.setUp()

    def _is_stable(self, pencil: Pencil) -> bool:
        """An unstable smoother would make a preconditioned residual fall while the error does not."""
        error, units = self._rough, pencil.vectors.spread(pencil.block_scales[1])
        for _ in range(2):
            error = error - self.apply(pencil.port.multiply(pencil.sparse, error))
        after, before = pencil.vectors.norms(np.array([error, self._rough]) / units)
        return bool(after <= MOST_GROWTH * before)

    def apply(self, x: Array, transpose: bool = False) -> Array:
        """About sparse⁻¹ x, on rough vectors."""
        if np.iscomplexobj(x):
            return self.apply(x.real, transpose) + 1j * self.apply(x.imag, transpose)
        assert self._pc is not None and self._order is not None
        rhs = self._subdomain.take(x, not transpose).take(self._order)
        solution = self._port(self._pc.applyTranspose if transpose else self._pc.apply, rhs)
        return self._subdomain.put(solution.take(self._places), transpose)

    def discard(self) -> None:
        if self._pc is not None:
            self._pc.destroy()
        self._pc = None


def _advection(matrix: sp.csr_matrix, field: Array) -> Array:
    """Each row's sum of |a_ij - a_ji| / 2 within its own field, which has the units of its diagonal."""
    own = matrix.copy()
    own.data *= by_entry(own, field.astype(np.int16)) == field.astype(np.int16)[own.indices]
    own.eliminate_zeros()
    skew = own - own.T
    return row_sums(skew, abs(skew.data)) / 2
