"""V-cycles on a hierarchy.

PCMG has one coarsest solver and starts on one level. The eigensolver starts cycles on every level, and changes the
coarsest level's shift, which may be complex, from vector to vector. So the recursion is here, and PETSc smooths.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.petsc_arrays import petsc_matrix
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.field_blocks import row_order
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX, has_options
from ahtbd_hpc.solvers.algebra.petsc_shell import diagonal
from ahtbd_hpc.solvers.linear.lu import Factorization
from ahtbd_hpc.solvers.linear.mg_levels import Hierarchy

SMOOTHER_PREFIX = PREFIX + "mg_levels_"
FORWARDS = PETSc.Mat.SORType.LOCAL_FORWARD_SWEEP | PETSc.Mat.SORType.ZERO_INITIAL_GUESS
BACKWARDS = PETSc.Mat.SORType.LOCAL_BACKWARD_SWEEP


class Smoother:
    """Gauss-Seidel within each rank, forwards before the coarse correction and backwards after it; or ILU."""

    def __init__(self, pencil: Pencil, leading: Array, strong: bool, transpose: bool) -> None:
        self.source = pencil.sparse
        order = row_order(pencil, np.argsort(leading) if transpose else leading)
        self._flipped = self.source.transpose(PETSc.Mat()) if transpose else None
        self.matrix = self.source if self._flipped is None else self._flipped
        self._permutation = None
        if order is not None:
            vectors = pencil.vectors
            entries = (np.ones(vectors.local), vectors.first + order, np.arange(vectors.local + 1))
            self._permutation = petsc_matrix(sp.csr_matrix(entries, (vectors.local, vectors.size)), vectors.comm)
            self.matrix, self._permuted = self._permutation.matMult(self.matrix), self.source.createVecLeft()
        self._ksp: PETSc.KSP | None = None
        if strong or has_options(SMOOTHER_PREFIX):
            self._ksp = ksp = PETSc.KSP().create(pencil.vectors.comm)
            ksp.setOptionsPrefix(SMOOTHER_PREFIX)
            ksp.setOperators(self.matrix)
            ksp.setType("richardson")
            ksp.getPC().setType("bjacobi" if strong else "sor")
            ksp.setTolerances(max_it=1)
            ksp.setNormType(PETSc.KSP.NormType.NONE)
            ksp.setFromOptions()

    def refresh(self) -> None:
        if self._permutation is not None:
            self._permutation.matMult(self.source, result=self.matrix)

    def sweep(self, rhs: PETSc.Vec, x: PETSc.Vec, first: bool) -> None:
        """Improve x, which the first sweep takes as zero."""
        if self._permutation is not None:
            self._permutation.mult(rhs, self._permuted)
            rhs = self._permuted
        if self._ksp is None:
            self.matrix.SOR(rhs, x, 1.0, FORWARDS if first else BACKWARDS)
        else:
            self._ksp.setInitialGuessNonzero(not first)
            self._ksp.solve(rhs, x)


class Cycles:
    """Level 0 is the system itself, always with its latest Jacobian. The coarser ones are as last updated.

    Only the coarsest level knows of a shift: beside the finer ones' diagonals it is small.
    """

    def __init__(self, hierarchy: Hierarchy, work: Work, strong: bool) -> None:
        self.hierarchy, self._work, self._strong = hierarchy, work, strong
        self._smoothers: dict[tuple[int, bool], tuple[Pencil, Smoother]] = {}
        self._spaces: dict[tuple[int, int], list[PETSc.Vec]] = {}

    def _smoother(self, index: int, pencil: Pencil, transpose: bool) -> Smoother:
        known, smoother = self._smoothers.get((index, transpose), (None, None))
        if smoother is not None and known is pencil:
            return smoother
        if smoother is None or smoother.source is not pencil.sparse or transpose:
            smoother = Smoother(pencil, self.hierarchy.leading, self._strong, transpose)
        else:
            smoother.refresh()
        # PETSc would refuse on one rank alone, and leave the others waiting.
        if not pencil.vectors.serial and not pencil.vectors.all(diagonal(smoother.matrix).all()):
            raise SolveFailed("the smoother met a zero on the diagonal")
        self._smoothers[index, transpose] = pencil, smoother
        return smoother

    def _space(self, index: int, part: int, pencil: Pencil) -> list[PETSc.Vec]:
        """A level's right-hand side, solution and defect, for the real or the imaginary part."""
        if (index, part) not in self._spaces:
            self._spaces[index, part] = [pencil.sparse.createVecRight() for _ in range(3)]
        return self._spaces[index, part]

    def apply(
        self, pencil: Pencil, top: int, coarsest: Callable[[Array], Array], rhs: Array, transpose: bool = False
    ) -> Array:
        """About sparse⁻¹ rhs on level `top`, whose pencil this is. `coarsest` may make a real vector complex."""
        levels = self.hierarchy.levels[top : self.hierarchy.depth]
        pencils = [pencil, *(level.pencil for level in levels)]
        smoothers = [self._smoother(top + step, pencils[step], transpose) for step in range(len(levels))]
        self._work.cycles += top == 0

        def descend(part: int, values: Array) -> Array:
            b, x, defect = self._space(top, part, pencil)
            b.array_w[:] = values
            for step, level in enumerate(levels):
                smoothers[step].sweep(b, x, True)
                matrix = pencils[step].sparse
                (matrix.multTranspose if transpose else matrix.mult)(x, defect)
                defect.aypx(-1.0, b)
                finer, (b, x, defect) = defect, self._space(top + step + 1, part, pencils[step + 1])
                level.prolongation.multTranspose(finer, b)
            return b.array_r

        def ascend(part: int, values: Array) -> Array:
            coarse = self._space(top + len(levels), part, pencils[-1])[1]
            coarse.array_w[:] = values
            for step in reversed(range(len(levels))):
                b, x, _ = self._space(top + step, part, pencils[step])
                levels[step].prolongation.multAdd(coarse, x, x)
                smoothers[step].sweep(b, x, False)
                coarse = x
            return coarse.array_r

        if rhs.dtype.kind != "c":
            solved = coarsest(descend(0, rhs))
            if solved.dtype.kind != "c":
                return ascend(0, solved).copy()
            descend(1, np.zeros(len(rhs)))
        else:
            solved = coarsest(descend(0, rhs.real) + 1j * descend(1, rhs.imag))
        x = np.empty(len(rhs), complex)
        x.real, x.imag = ascend(0, solved.real), ascend(1, solved.imag)
        return x


class CycleInverse:
    """One V-cycle, as the approximate inverse of a pencil's sparse part."""

    def __init__(self, cycles: Cycles, pencil: Pencil, index: int, factors: Factorization) -> None:
        self._cycles, self._pencil, self._index, self._factors = cycles, pencil, index, factors
        self.left, self.right = pencil.left, pencil.right

    def apply(self, x: Array, transpose: bool = False) -> Array:
        def coarsest(rhs: Array) -> Array:
            return self._factors.apply(rhs, transpose)

        try:
            return self._cycles.apply(self._pencil, self._index, coarsest, x, transpose)
        except PETSc.Error as error:
            raise SolveFailed("the smoother failed") from error
