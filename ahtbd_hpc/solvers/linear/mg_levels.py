"""The pencil on coarser and coarser spaces, by Galerkin projection."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.petsc_arrays import petsc_matrix
from ahtbd_hpc.core.system import Layout
from ahtbd_hpc.solvers.algebra.field_blocks import definite_blocks
from ahtbd_hpc.solvers.algebra.pencil import Mass, Pencil
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX, set_from_options
from ahtbd_hpc.solvers.algebra.petsc_shell import VecAdapter, diagonal
from ahtbd_hpc.solvers.algebra.scaling import reciprocal
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.linear.mg_layout import FEWEST_PER_RANK, on_fewer_ranks

# A level with fewer unknowns in a field cannot show the first few modes, by the dimension of the domain.
FEWEST_UNKNOWNS = {2: 200, 3: 300}
# Levels up to this size are factored in a moment.
CHEAP_UNKNOWNS = {2: 6_000, 3: 2_500}
# Reaction terms as a share of the diagonal: below the first a level resolves every unstable mode well, and below the
# second it still shows them. For the Laplacian the share is about (k H)² / 3, with k the largest unstable wave number.
WELL_RESOLVED, BARELY_RESOLVED = 0.12, 1.0
# Advection as a share of the diagonal, about a third of the cell Péclet number, counts this much beside reaction.
ADVECTION_WEIGHT = 0.5


@dataclass(frozen=True)
class Resolution:
    share: float  # of the lower-order terms in the diagonal
    rate: float  # of the reaction terms, as an eigenvalue

    @property
    def offset(self) -> float:
        """About how far left of its true place the level puts an eigenvalue that is on the axis."""
        return self.rate * min(self.share, 1.0) / 3


class Level:
    """A space, with the prolongation from it to the next finer one."""

    pencil: Pencil

    def __init__(self, prolongation: PETSc.Mat, finer: Vectors, algebraic: bool) -> None:
        self.prolongation, self.port, self.algebraic = prolongation, VecAdapter(prolongation), algebraic
        layout = finer.layout
        shares = [abs(self.restrict((layout.field == field) * 1.0)) for field in range(finer.fields)]
        field, (first, last) = np.argmax(shares, axis=0), prolongation.getOwnershipRangeColumn()
        size = prolongation.getSize()[1]
        self.vectors = Vectors(
            Layout(layout.comm, size, layout.names, field, np.ones(len(field)), np.arange(first, last)), finer.dimension
        )
        # Rows beside a fixed boundary do not sum to their reaction terms. They draw on finer rows that are beside it.
        beside = abs(self.prolong(np.ones(len(field))) - 1) > 1e-6
        self._inner = self.restrict(beside * 1.0) == 0
        self._sources: tuple[PETSc.Mat, Mass] | None = None
        self._product: PETSc.Mat | None = None

    def restrict(self, x: Array) -> Array:
        return self.port.multiply(self.prolongation, x, True)

    def prolong(self, x: Array) -> Array:
        return self.port.multiply(self.prolongation, x)

    def _projected(self, finer: Pencil) -> PETSc.Mat:
        """Pᵀ J P, in the memory of the last product if J is the same matrix, refilled."""
        reusable = self._sources is not None and finer.sparse is self._sources[0]
        self._product = finer.sparse.ptap(self.prolongation, result=self._product if reusable else None)
        return self._product

    def project(self, finer: Pencil) -> Pencil:
        sparse = self._projected(finer)
        if self._sources is not None and finer.mass is self._sources[1]:
            mass = self.pencil.mass
        else:
            product = finer.mass.matrix.ptap(self.prolongation)
            mass = Mass(product.copy(), self.vectors)  # the product keeps large work arrays
            product.destroy()
        left, right = (self.vectors.stack([self.restrict(row) for row in part]) for part in (finer.left, finer.right))
        self._sources, self.pencil = (finer.sparse, finer.mass), Pencil(self.vectors, sparse, mass, left, right)
        return self.pencil

    def resolution(self, leading: Array, advection_weight: float = ADVECTION_WEIGHT) -> Resolution:
        """`leading` names, for each equation, the field whose highest derivatives it holds."""
        pencil, vectors = self.pencil, self.vectors
        fields, multiply = vectors.layout.field, pencil.port.multiply
        masks = [(fields == field) * 1.0 for field in range(vectors.fields)]
        reactions = np.array([multiply(pencil.sparse, mask) for mask in masks]) * self._inner
        permuted = (leading != np.arange(vectors.fields)).any()
        pivots = pencil.block_sizes[np.arange(vectors.fields), leading][fields] if permuted else diagonal(pencil.sparse)
        if not permuted:
            # A reaction term of the diagonal's sign only helps.
            own = (fields, np.arange(len(fields)))
            reactions[own] = np.maximum(-reactions[own] * np.sign(pivots), 0)
        shares = abs(reactions) * reciprocal(abs(pivots)) * (vectors.field_sizes > 1)[fields]
        worst = vectors.max(np.array([(shares * mask).max(axis=1, initial=0.0) for mask in masks]))
        share = float(abs(np.linalg.eigvals(np.nan_to_num(worst[:, leading], nan=1e30, posinf=1e30))).max())
        lumped = pencil.apply_mass(np.ones(len(fields)))
        stiffness = vectors.field_norms(pivots * (lumped != 0)) * reciprocal(vectors.field_norms(lumped))
        rate = share * float(stiffness[stiffness > 0].min()) if stiffness.any() and not permuted else 0.0
        skew = 0.0 * pivots
        for mask in [] if permuted else masks:
            probe = mask * vectors.probe
            skew += mask * (multiply(pencil.sparse, probe) - multiply(pencil.sparse, probe, True)) * self._inner
        advection = (vectors.field_norms(skew) * reciprocal(vectors.field_norms(pivots))).max()
        return Resolution(max(share, advection_weight * float(advection)), rate)


class Hierarchy:
    """`levels` are the coarse spaces, finest first. The first `depth` of them are in use."""

    def __init__(self, pencil: Pencil, prolongations: Sequence[PETSc.Mat], leading: Array) -> None:
        self._dimension, self.leading = max(pencil.vectors.dimension, 2), leading
        self.levels: list[Level] = []
        self.depth, self.resolution = 0, Resolution(0.0, 0.0)
        self.source: Pencil | None = None
        self._extend(pencil, on_fewer_ranks(prolongations[::-1]), False)
        coarsest = self.levels[-1].pencil if self.levels else pencil
        if len(self.levels) == len(prolongations) and coarsest.vectors.size > CHEAP_UNKNOWNS[self._dimension]:
            self._extend(coarsest, _aggregations(coarsest), True)
        self._choose_depth(pencil)

    def _extend(self, pencil: Pencil, prolongations: Iterable[PETSc.Mat], algebraic: bool) -> None:
        for prolongation in prolongations:
            level = Level(prolongation, pencil.vectors, algebraic)
            sizes = level.vectors.field_sizes
            lost = algebraic and (pencil.vectors.field_sizes == 1).any()  # aggregation drops scalars
            if (
                sizes.max() < FEWEST_UNKNOWNS[self._dimension]
                and pencil.vectors.size <= CHEAP_UNKNOWNS[self._dimension]
                or lost
            ):
                return
            self.levels.append(level)
            pencil = level.project(pencil)

    def update(self, pencil: Pencil) -> None:
        if pencil is self.source:
            return
        if not pencil.finite:
            raise SolveFailed("the Jacobian is not finite")
        finer = pencil
        for level in self.levels:
            finer = level.project(finer)
        self._choose_depth(pencil)

    def _choose_depth(self, pencil: Pencil) -> None:
        """The coarsest level that resolves the reaction terms well, or else a cheap one that does so at all."""
        self.source, self.depth = pencil, 0
        for depth in range(len(self.levels), 0, -1):
            finer = self.levels[depth - 2].vectors if depth > 1 else pencil.vectors
            self.resolution = self.levels[depth - 1].resolution(self.leading)
            dear = finer.size > CHEAP_UNKNOWNS[self._dimension]
            if self.resolution.share <= (BARELY_RESOLVED if dear else WELL_RESOLVED):
                self.depth = depth
                return

    @property
    def coarsest(self) -> Level:
        return self.levels[self.depth - 1]


def _aggregations(pencil: Pencil) -> list[PETSc.Mat]:
    """GAMG's prolongations, finest first. Fields are aggregated apart, without their reaction terms' growth."""
    matrix = petsc_matrix(definite_blocks(pencil)[0], pencil.vectors.comm)
    pc = PETSc.PC().create(pencil.vectors.comm)
    pc.setOptionsPrefix(PREFIX + "amg_")
    pc.setOperators(matrix)
    pc.setType("gamg")
    set_from_options(
        pc, pc_gamg_process_eq_limit=FEWEST_PER_RANK, pc_gamg_coarse_eq_limit=100, mg_coarse_pc_type="jacobi"
    )
    try:
        pc.setUp()
        return [pc.getMGInterpolation(level).copy() for level in range(pc.getMGLevels() - 1, 0, -1)]
    except PETSc.Error:
        return []
    finally:
        pc.destroy()
        matrix.destroy()
