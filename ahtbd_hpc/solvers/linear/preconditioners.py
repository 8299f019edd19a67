"""Approximate inverses that need no hierarchy: algebraic multigrid field by field, PETSc's own, and the user's."""

from collections.abc import Callable

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.petsc_arrays import local_rows, petsc_matrix
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.field_blocks import constraint_fields, definite_blocks
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX, set_from_options
from ahtbd_hpc.solvers.algebra.sparse_rows import by_entry
from ahtbd_hpc.solvers.algebra.vectors import Vectors

# petsc4py renamed these after 3.18.
SCHUR_FORMS = getattr(PETSc.PC, "FieldSplitSchurFactType", None) or PETSc.PC.SchurFactType
SCHUR_MATRICES = getattr(PETSc.PC, "FieldSplitSchurPreType", None) or PETSc.PC.SchurPreType


class Approximation:
    """Acts on real vectors, and takes the low-rank terms of the pencil that it is used with."""

    def __init__(self, pencil: Pencil, work: Work) -> None:
        self._work = work
        self.use_with(pencil)

    def use_with(self, pencil: Pencil) -> None:
        self.left, self.right = pencil.left, pencil.right

    def apply(self, x: Array, transpose: bool = False) -> Array:
        if np.iscomplexobj(x):
            return self.apply(x.real, transpose) + 1j * self.apply(x.imag, transpose)
        self._work.cycles += 1
        return self._apply(x, transpose)

    def _apply(self, x: Array, transpose: bool) -> Array:
        raise NotImplementedError

    def destroy(self) -> None:
        """Free what PETSc holds."""


class UserInverse(Approximation):
    """Stands for the whole Jacobian, and for its transpose too."""

    def __init__(self, pencil: Pencil, work: Work, function: Callable[[Array], Array]) -> None:
        super().__init__(pencil, work)
        self._function = function

    def use_with(self, pencil: Pencil) -> None:
        self.left = self.right = pencil.vectors.stack([])

    def _apply(self, x: Array, transpose: bool) -> Array:
        return np.array(self._function(x.copy()), float)


class PetscInverse(Approximation):
    """A PC for a matrix of its own: algebraic multigrid, unless the options under the prefix say otherwise.

    With `constraints`, that serves the other unknowns in PCFIELDSPLIT's upper triangular Schur factorization.
    """

    def __init__(
        self, pencil: Pencil, work: Work, matrix: PETSc.Mat, prefix: str, constraints: Array | None = None
    ) -> None:
        super().__init__(pencil, work)
        self._matrix, self._port, vectors = matrix, pencil.port, pencil.vectors
        self._pc = pc = PETSc.PC().create(vectors.comm)
        pc.setOperators(matrix)
        try:
            if constraints is not None:
                pc = self._split(vectors, constraints)
            pc.setOptionsPrefix(prefix)
            pc.setType("hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg")
            # hypre's defaults suit 2D, and make dense coarse levels in 3D.
            set_from_options(
                pc,
                pc_hypre_boomeramg_strong_threshold=0.5,
                pc_hypre_boomeramg_coarsen_type="HMIS",
                pc_hypre_boomeramg_interp_type="ext+i",
                pc_hypre_boomeramg_P_max=4,
            )
            pc.setUp()
        except PETSc.Error as error:
            raise SolveFailed("the preconditioner could not be set up") from error

    def _split(self, vectors: Vectors, constraints: Array) -> PETSc.PC:
        """Gives the PC of the unknowns that are no constraints."""
        pc, rows = self._pc, np.arange(vectors.first, vectors.first + vectors.local, dtype=PETSc.IntType)
        pc.setType("fieldsplit")
        for name, part in (("free", ~constraints), ("constraints", constraints)):
            pc.setFieldSplitIS((name, PETSc.IS().createGeneral(rows[part], vectors.comm)))
        pc.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
        pc.setFieldSplitSchurFactType(SCHUR_FORMS.UPPER)
        pc.setFieldSplitSchurPreType(SCHUR_MATRICES.SELFP)
        pc.setUp()
        free, schur = pc.getFieldSplitSubKSP()
        free.setType("preonly")
        schur.setType("preonly")
        schur.getPC().setType("jacobi")
        return free.getPC()

    def _apply(self, x: Array, transpose: bool) -> Array:
        # Few of PETSc's preconditioners have a transpose, and the leading terms are symmetric.
        return self._port(self._pc.apply, x)

    def destroy(self) -> None:
        self._pc.destroy()
        self._matrix.destroy()


def option_inverse(pencil: Pencil, shift: float, work: Work) -> Approximation:
    """The PC that the user chose by options. It is set up for shift M - J, which is positive for diffusion."""
    matrix = petsc_matrix(shift * pencil.mass.rows - local_rows(pencil.sparse), pencil.vectors.comm)
    inverse = PetscInverse(pencil, work, matrix, PREFIX)
    return Negated(pencil, work, inverse)


class Negated(Approximation):
    def __init__(self, pencil: Pencil, work: Work, inverse: Approximation) -> None:
        super().__init__(pencil, work)
        self._inverse = inverse

    def _apply(self, x: Array, transpose: bool) -> Array:
        return -self._inverse._apply(x, transpose)

    def destroy(self) -> None:
        self._inverse.destroy()


class FieldInverse(Approximation):
    """Algebraic multigrid on each field's own block, made definite; block triangular at a saddle point.

    There a constraint's Schur complement is taken as the diagonal of -B diag(A)⁻¹ Bᵀ, which for Stokes flow is
    equivalent to the pressure's mass matrix, whatever the mesh.
    """

    def __init__(self, pencil: Pencil, shift: float, work: Work) -> None:
        super().__init__(pencil, work)
        vectors, by_field = pencil.vectors, constraint_fields(pencil)
        rows, self._signs = definite_blocks(pencil, shift)
        self._constraints = constraints = by_field[vectors.layout.field] if by_field.any() else None
        if constraints is not None:
            rows.data *= by_entry(rows, ~constraints)
            couplings = local_rows(pencil.sparse)
            touches = by_entry(couplings, constraints) | by_field[vectors.fields_of(couplings.indices)]
            couplings.data *= touches * by_entry(couplings, self._signs)
            rows = rows + couplings
        self._pencil, self._matrix = pencil, petsc_matrix(rows, vectors.comm)
        self._inverses = {False: self._set_up(self._matrix)}

    def _set_up(self, matrix: PETSc.Mat) -> PetscInverse:
        return PetscInverse(self._pencil, self._work, matrix, PREFIX + "amg_", self._constraints)

    def _apply(self, x: Array, transpose: bool) -> Array:
        if not transpose or self._constraints is None:
            return self._inverses[False]._apply(self._signs * x, False)
        if True not in self._inverses:
            self._inverses[True] = self._set_up(self._matrix.transpose(PETSc.Mat()))
        return self._signs * self._inverses[True]._apply(x, False)

    def destroy(self) -> None:
        for inverse in self._inverses.values():
            inverse.destroy()
