"""The levels of monolithic multigrid, for saddle points and strong advection."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.petsc_arrays import local_rows, petsc_matrix
from ahtbd_hpc.solvers.algebra.field_blocks import constraint_fields
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.scaling import reciprocal
from ahtbd_hpc.solvers.algebra.sparse_rows import by_entry, row_sums, with_values
from ahtbd_hpc.solvers.linear.lu_memory import fill_of, is_cheap
from ahtbd_hpc.solvers.linear.mg_layout import on_fewer_ranks
from ahtbd_hpc.solvers.linear.mg_levels import BARELY_RESOLVED, Hierarchy, Level

# A level of lower degree is a poorer guide to the spectrum than a coarser mesh is. It is used only to avoid factors
# with more than this many entries, which take about a gigabyte.
LOWER_DEGREE_FILL = 80e6
# An interpolation weight above this marks a node that the coarser level has too.
SHARED_WEIGHT = 0.999
# A coarsest level is dropped for good once a finer one has stood in for it this often. Each time costs a failed search.
MOST_STAND_INS = 3


class StabilisedLevel(Level):
    """Linear velocities beside the same pressures, some of whose modes these velocities cannot feel.

    The velocities e that the level lacks are condensed with a diagonal D in place of their block, as the bubbles of
    the MINI element are. That adds -B_e D⁻¹ G_e to the pressures' block, which makes the pair stable.
    """

    def _projected(self, finer: Pencil) -> PETSc.Mat:
        vectors, rows, weights = finer.vectors, local_rows(finer.sparse), local_rows(self.prolongation)
        constraints, field, columns = constraint_fields(finer), vectors.layout.field, vectors.fields_of(rows.indices)
        lacking = ~constraints[field] & (row_sums(weights, (weights.data > SHARED_WEIGHT) * 1.0) == 0)
        # Half a row's sum is the diagonal for diffusion, and grows with advection.
        pivots = row_sums(rows, abs(rows.data) * (columns == by_entry(rows, field))) / 2
        factors = lacking * reciprocal(pivots) * np.sign(rows.diagonal(vectors.first) if vectors.local else 0)
        parts = []
        for values in (by_entry(rows, constraints[field]), by_entry(rows, factors) * constraints[columns]):
            part = with_values(rows, rows.data * values).copy()
            part.eliminate_zeros()
            parts.append(petsc_matrix(part, vectors.comm))
        product = parts[0].matMult(parts[1])
        condensed, galerkin = product.ptap(self.prolongation), super()._projected(finer).copy()
        galerkin.axpy(-1.0, condensed)
        for matrix in (*parts, product, condensed):
            matrix.destroy()
        return galerkin


class FlowHierarchy(Hierarchy):
    """Ends on the first level that is cheap to factor.

    What such a level resolves is hard to tell from its entries. So it is kept as fine as it can be, and the
    eigensolver checks it against the finest.
    """

    def __init__(self, pencil: Pencil, prolongations: Sequence[PETSc.Mat]) -> None:
        self.leading, self.levels, self.source = np.arange(pencil.vectors.fields), [], None
        self._constraints, self._stand_ins, finest = constraint_fields(pencil), Counter[int](), pencil
        for prolongation in on_fewer_ranks(prolongations[::-1]):
            level, sizes = Level(prolongation, pencil.vectors, False), pencil.vectors.field_sizes
            if (self._constraints & (level.vectors.field_sizes == sizes) & (sizes > 1)).any():
                if fill_of(pencil) <= LOWER_DEGREE_FILL:
                    break
                level = StabilisedLevel(prolongation, pencil.vectors, False)
            self.levels.append(level)
            pencil = level.project(pencil)
            if is_cheap(pencil):
                break
        self._choose_depth(finest)

    def end_at(self, depth: int) -> None:
        """Use no more than this many coarse levels from now on."""
        self.levels, self.depth = self.levels[:depth], depth

    def pass_over_coarsest(self) -> None:
        """End on the next finer level for this pencil. One failure may be due to a single awkward mode."""
        self._stand_ins[self.depth] += 1
        self.depth -= 1
        if self._stand_ins[self.depth + 1] >= MOST_STAND_INS:
            self.end_at(self.depth)

    def _choose_depth(self, pencil: Pencil) -> None:
        self.source, self.depth = pencil, len(self.levels)
        while self.depth and not self._constraints.any():
            self.resolution = self.coarsest.resolution(self.leading, advection_weight=0.0)
            if self.resolution.share <= BARELY_RESOLVED:
                return
            self.depth -= 1
