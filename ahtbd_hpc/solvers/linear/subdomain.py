"""One rank's part in restricted additive Schwarz (Cai and Sarkis, 1999).

PCASM would keep the outermost pressures, and a copy of the matrix that cannot be damped or shifted.
"""

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.petsc_arrays import local_rows
from ahtbd_hpc.solvers.algebra.field_blocks import constraint_fields
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.linear.ordering import banded_order

# Layers of neighbours that a rank factors besides its own rows. With one, no pressures would overlap, and
# convection in a cube would take 17 iterations a solve in place of 10.
OVERLAP = 2


class Subdomain:
    """A rank's rows and their neighbours. Scalars are left out: the coarsest level solves for them."""

    def __init__(self, pencil: Pencil) -> None:
        vectors, matrix = pencil.vectors, pencil.sparse
        constraints, scalars = constraint_fields(pencil), vectors.field_sizes == 1
        rows = inner = np.arange(vectors.first, vectors.first + vectors.local, dtype=PETSc.IntType)
        for _ in range(0 if vectors.serial else OVERLAP):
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
        self._orders: dict[float, tuple[Array, Array]] = {}
        self._scatter: PETSc.Scatter | None = None
        if not vectors.serial:
            self._spread, self._part = (
                matrix.createVecRight(),
                PETSc.Vec().createSeq(len(self._rows), comm=MPI.COMM_SELF),
            )
            indices = PETSc.IS().createGeneral(self._rows, MPI.COMM_SELF)
            self._scatter = PETSc.Scatter().create(self._spread, indices, self._part, None)

    def matrix(self, whole: PETSc.Mat) -> sp.csr_matrix:
        """Collective."""
        indices = PETSc.IS().createGeneral(self._rows, MPI.COMM_SELF)
        (part,) = whole.createSubMatrices(indices)
        rows = local_rows(part)
        part.destroy()
        return rows

    def ordering(self, rows: sp.csr_matrix, share: float) -> tuple[Array, Array]:
        """The order of elimination, in which a pressure follows this share of its velocities, and its inverse."""
        if share not in self._orders:
            order = banded_order(rows, self.field, self.is_constraint, share)
            self._orders[share] = order, np.argsort(order)
        return self._orders[share]

    def take(self, x: Array, overlap: bool) -> Array:
        """The entries of a distributed vector. Without `overlap`, those of other ranks are zero."""
        if np.iscomplexobj(x):
            return self.take(x.real, overlap) + 1j * self.take(x.imag, overlap)
        if self._scatter is None or not overlap:
            part = np.zeros(len(self._rows))
            part[self._own] = x[self._own_places]
            return part
        self._spread.array_w[:] = x
        self._scatter.scatter(self._spread, self._part)
        return self._part.array_r.copy()

    def put(self, part: Array, overlap: bool) -> Array:
        """The transpose of `take`."""
        if np.iscomplexobj(part):
            return self.put(part.real, overlap) + 1j * self.put(part.imag, overlap)
        if self._scatter is None or not overlap:
            x = np.zeros(self._vectors.local)
            x[self._own_places] = part[self._own]
            return x
        self._part.array_w[:] = part
        self._spread.zeroEntries()
        self._scatter.scatter(self._part, self._spread, addv=True, mode=True)
        return self._spread.array_r.copy()
