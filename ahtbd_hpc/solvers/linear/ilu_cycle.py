"""V-cycles on all fields together, smoothed by incomplete LU: monolithic multigrid for flows.

Unlike `mg_cycle`, every level's residual holds the shift and the low-rank terms. A wave's frequency is not small
beside the advection on a coarse cell, and a pressure's constant is fixed only by a scalar.
"""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.linear.block_elimination import Elimination, no_border
from ahtbd_hpc.solvers.linear.ilu_smoother import IluSmoother
from ahtbd_hpc.solvers.linear.lu import Factorization
from ahtbd_hpc.solvers.linear.mg_levels import Hierarchy


class IluCycles:
    """The levels and their smoothers, as of the last `update`."""

    def __init__(self, hierarchy: Hierarchy, work: Work, strong: bool) -> None:
        self.hierarchy, self.work, self._strong = hierarchy, work, strong
        self.smoothers: list[IluSmoother] = []
        self._sources: list[Pencil | None] = []
        self.null_pivots: list[tuple[int, int]] = []  # of the coarsest level, which are the same for all shifts

    def pencils(self, finest: Pencil) -> list[Pencil]:
        """Those of the levels that are smoothed."""
        return [finest, *(level.pencil for level in self.hierarchy.levels[: self.hierarchy.depth - 1])]

    def update(self, finest: Pencil, renew: bool = False) -> bool:
        """Project the pencil, and factor the smoothers that are out of date, or all. Gives whether any was."""
        depth, renewed = self.hierarchy.depth, False
        self.work.pulse("projecting on coarser levels")
        self.hierarchy.update(finest)
        self.null_pivots = self.null_pivots if depth == self.hierarchy.depth else []
        for index, pencil in enumerate(self.pencils(finest) if self.hierarchy.depth else []):
            if index == len(self.smoothers):
                self.smoothers.append(IluSmoother(pencil, self._strong))
                self._sources.append(None)
            if self._sources[index] is not pencil and (renew or not self.smoothers[index].serves(pencil)):
                self.work.pulse("factoring a smoother")
                self._sources[index] = None
                self.smoothers[index].factor(pencil)
                self._sources[index], renewed = pencil, True
        return renewed

    def discard(self) -> None:
        self._sources = [None] * len(self._sources)
        for smoother in self.smoothers:
            smoother.discard()


class IluCycleInverse:
    """One V-cycle, as the approximate inverse of J - shift M with its low-rank terms.

    `coarsest_shift` may differ from `shift`, to keep that level clear of its own eigenvalues.
    """

    def __init__(self, cycles: IluCycles, pencil: Pencil, shift: complex, coarsest_shift: complex) -> None:
        self._cycles, self._shift, self.pencil = cycles, shift, pencil
        self._levels = cycles.hierarchy.levels[: cycles.hierarchy.depth]
        self._coarsest = coarsest = cycles.hierarchy.coarsest.pencil
        self._factors = Factorization(coarsest, coarsest_shift, cycles.work, cycles.null_pivots)
        cycles.null_pivots = self._factors.pins[: len(coarsest.left)]
        self._eliminations: dict[bool, Elimination] = {}
        self.left = self.right = pencil.vectors.stack([])

    def apply(self, x: Array, transpose: bool = False) -> Array:
        self._cycles.work.cycles += 1
        return self._cycle(0, x.astype(np.result_type(x, self._shift), copy=False), transpose)

    def _cycle(self, index: int, rhs: Array, transpose: bool) -> Array:
        if index == len(self._levels):
            if transpose not in self._eliminations:
                coarsest = self._coarsest
                self._eliminations[transpose] = Elimination(coarsest, self._factors, no_border(coarsest), transpose)
            return self._eliminations[transpose].apply(rhs)[0]
        pencil = self._levels[index - 1].pencil if index else self.pencil
        smoother, coarser = self._cycles.smoothers[index], self._levels[index]
        x = smoother.apply(rhs, transpose)
        defect = rhs - pencil.apply_shifted(self._shift, x, transpose)
        x += coarser.prolong(self._cycle(index + 1, coarser.restrict(defect), transpose))
        if not index and not smoother.is_advective:
            return x  # Here a second sweep would double the cost, and save only a quarter of the iterations.
        return x + smoother.apply(rhs - pencil.apply_shifted(self._shift, x, transpose), transpose)

    def destroy(self) -> None:
        self._factors.destroy()
