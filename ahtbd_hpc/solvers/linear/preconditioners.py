"""Approximate inverses that need no hierarchy: algebraic multigrid field by field, PETSc's own, and the user's."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.petsc_arrays import local_rows, petsc_matrix
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.field_blocks import constraint_fields, definite_blocks
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX, set_from_options
from ahtbd_hpc.solvers.algebra.petsc_shell import VecAdapter
from ahtbd_hpc.solvers.algebra.scaling import reciprocal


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
    """A PC for a matrix of its own: algebraic multigrid, unless the options under the prefix say otherwise."""

    def __init__(self, pencil: Pencil, work: Work, rows: sp.csr_matrix, prefix: str) -> None:
        super().__init__(pencil, work)
        self._matrix, self._port = petsc_matrix(rows, pencil.vectors.comm), pencil.port
        self._pc = pc = PETSc.PC().create(pencil.vectors.comm)
        pc.setOptionsPrefix(prefix)
        pc.setOperators(self._matrix)
        pc.setType("hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg")
        try:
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

    def _apply(self, x: Array, transpose: bool) -> Array:
        # Few of PETSc's preconditioners have a transpose, and the leading terms are symmetric.
        return self._port(self._pc.apply, x)

    def destroy(self) -> None:
        self._pc.destroy()
        self._matrix.destroy()


def option_inverse(pencil: Pencil, shift: float, work: Work) -> Approximation:
    """The PC that the user chose by options. It is set up for shift M - J, which is positive for diffusion."""
    inverse = PetscInverse(pencil, work, shift * pencil.mass.rows - local_rows(pencil.sparse), PREFIX)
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
        vectors = pencil.vectors
        rows, self._signs = definite_blocks(pencil, shift)
        self._blocks = PetscInverse(pencil, work, rows, PREFIX + "amg_")
        self._constraints = constraint_fields(pencil)[vectors.layout.field]
        self._coupling: PETSc.Mat | None = None
        if not vectors.all(not self._constraints.any()):
            self._coupling, self._port = pencil.sparse.copy(), VecAdapter(pencil.sparse)
            pivots = (
                self._signs * reciprocal(rows.diagonal(vectors.first)) * ~self._constraints
                if vectors.local
                else self._signs
            )
            flipped = self._coupling.transpose(PETSc.Mat())
            products = petsc_matrix(local_rows(self._coupling).multiply(local_rows(flipped)).tocsr(), vectors.comm)
            schur = -self._port.multiply(products, pivots)
            self._schur = self._constraints * np.sign(schur) * reciprocal(abs(schur))
            flipped.destroy()
            products.destroy()

    def _apply(self, x: Array, transpose: bool) -> Array:
        if self._coupling is None:
            return self._blocks._apply(self._signs * x, transpose)
        multipliers = self._schur * x
        rest = (x - self._port.multiply(self._coupling, multipliers, transpose)) * ~self._constraints
        return self._blocks._apply(self._signs * rest, transpose) + multipliers

    def destroy(self) -> None:
        self._blocks.destroy()
        if self._coupling is not None:
            self._coupling.destroy()
