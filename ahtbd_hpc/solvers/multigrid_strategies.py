"""The strategies that solve on a hierarchy of coarser levels."""

from collections.abc import Callable

import numpy as np

from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.system import Hints
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.field_blocks import leading_fields
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.eigen.eigenpairs import SearchResult
from ahtbd_hpc.solvers.eigen.kept_shifts import shift_beside
from ahtbd_hpc.solvers.linear.block_elimination import Inverse
from ahtbd_hpc.solvers.linear.flow_levels import FlowHierarchy
from ahtbd_hpc.solvers.linear.ilu_cycle import IluCycleInverse, IluCycles
from ahtbd_hpc.solvers.linear.lu import Factorization
from ahtbd_hpc.solvers.linear.mg_cycle import CycleInverse, Cycles
from ahtbd_hpc.solvers.linear.mg_levels import Hierarchy
from ahtbd_hpc.solvers.strategies import Strategy

# A coarsest level needs a shift when an eigenvalue is within this share of the reach from zero.
NEAR_ZERO = 0.06
# Between two updates of the levels, a smoother serves a matrix that has changed this many times as much as usual.
SMOOTHER_SLACK = 2.0


def _coarsest_shift(found: SearchResult | None) -> complex:
    """A coarsest level turns singular a little before or after J does. A shift keeps clear of both."""
    if found is not None and (abs(found.modes.values) < NEAR_ZERO * found.reach + found.coarse_offset).any():
        return shift_beside(0.0, found)
    return 0.0


class Multigrid(Strategy):
    """The coarsest level resolves the unstable modes and is solved exactly, so J may be indefinite."""

    limit = 60
    budget = 8

    def __init__(self, pencil: Pencil, hints: Hints, work: Work, strong: bool) -> None:
        super().__init__()
        prolongations = hints.prolongations() if hints.prolongations else []
        self._hierarchy = hierarchy = Hierarchy(pencil, prolongations, leading_fields(pencil))
        if not hierarchy.levels:
            raise SolveFailed("there is no coarser level")
        kinds = {"algebraic" if level.algebraic else "geometric" for level in hierarchy.levels}
        self.name = " and ".join(sorted(kinds, reverse=True)) + " multigrid" + (" with ILU smoothing" if strong else "")
        self._work, self.cycles = work, Cycles(hierarchy, work, strong)
        self._factors: Factorization | None = None

    def update_levels(self, pencil: Pencil) -> None:
        """Project this pencil on every level. The next linear solve then gets a new coarsest level for little."""
        self.source = None
        self._update(pencil)

    def _update(self, pencil: Pencil) -> Pencil:
        self._hierarchy.update(pencil)
        if not self._hierarchy.depth:
            self.source = None
            raise SolveFailed("no coarser level resolves the reaction and advection terms")
        return self._hierarchy.coarsest.pencil

    def _build(self, pencil: Pencil, found: SearchResult | None) -> None:
        coarsest = self._update(pencil)
        if self._factors is not None:
            self._factors.destroy()
        self._factors = None
        self._factors = Factorization(coarsest, _coarsest_shift(found), self._work)

    def _inverse(self, pencil: Pencil) -> Inverse:
        assert self._factors is not None
        return CycleInverse(self.cycles, pencil, 0, self._factors)

    def _make_shifted(self, pencil: Pencil, shift: complex) -> tuple[Inverse, Callable[[], None]]:
        depth = self._hierarchy.depth
        factors = Factorization(self._update(pencil), shift, self._work)
        self.source = self.source if depth == self._hierarchy.depth else None
        return CycleInverse(self.cycles, pencil, 0, factors), factors.destroy


class MonolithicMultigrid(Strategy):
    """For saddle points and strong advection. `strong` takes more fill in the smoother."""

    limit = 80
    budget = 15

    def __init__(self, pencil: Pencil, hints: Hints, work: Work, strong: bool) -> None:
        super().__init__()
        if (leading_fields(pencil) != np.arange(pencil.vectors.fields)).any():
            raise SolveFailed("the equations do not hold their own fields' highest derivatives")
        hierarchy = FlowHierarchy(pencil, hints.prolongations() if hints.prolongations else [])
        if not hierarchy.levels:
            raise SolveFailed("there is no coarser mesh")
        self.name = "monolithic multigrid" + " with more fill" * strong
        self.cycles = IluCycles(hierarchy, work, strong)
        self._cycle: IluCycleInverse | None = None

    def update_levels(self, pencil: Pencil, renew: bool = False) -> bool:
        """Project this pencil on every level. Gives whether a smoother was factored anew."""
        self.source = None
        renewed = self.cycles.update(pencil, renew)
        if not self.cycles.hierarchy.depth:
            raise SolveFailed("no coarser level resolves the reaction terms")
        return renewed

    def inverse(self, pencil: Pencil, found: SearchResult | None, renew: bool = False) -> Inverse:
        if renew:
            self.update_levels(pencil, renew)
        return super().inverse(pencil, found, renew)

    def _serves(self, pencil: Pencil) -> bool:
        """A smoother from a far state, such as a rejected step's, is replaced before a solve has failed with it."""
        return super()._serves(pencil) and self.cycles.smoothers[0].plain.serves(pencil, SMOOTHER_SLACK)

    def _build(self, pencil: Pencil, found: SearchResult | None) -> None:
        self.update_levels(pencil)
        if self._cycle is not None:
            self._cycle.destroy()
        self._cycle = None
        self._cycle = IluCycleInverse(self.cycles, pencil, 0.0, _coarsest_shift(found))

    def _inverse(self, pencil: Pencil) -> Inverse:
        assert self._cycle is not None
        self._cycle.pencil = pencil
        return self._cycle

    def _make_shifted(self, pencil: Pencil, shift: complex) -> tuple[Inverse, Callable[[], None]]:
        self.update_levels(pencil)
        cycle = IluCycleInverse(self.cycles, pencil, shift, shift)
        return cycle, cycle.destroy
