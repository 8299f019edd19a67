"""V-cycles on all fields together, smoothed by incomplete LU: monolithic multigrid for flows.

Unlike `mg_cycle`, every level's residual holds the shift and the low-rank terms. A wave's frequency is not small
beside the advection on a coarse cell, and a pressure's constant is fixed only by a scalar.
"""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.linear.block_elimination import Elimination, no_border
from ahtbd_hpc.solvers.linear.flow_levels import FlowHierarchy
from ahtbd_hpc.solvers.linear.ilu_smoother import IluSmoother
from ahtbd_hpc.solvers.linear.lu import Factorization
from ahtbd_hpc.solvers.linear.subdomain import Subdomain

# A level keeps the smoothers of this many shifts besides zero, or of one if it has more than this many unknowns for
# each rank. A complex one takes four times the memory of a real one.
MOST_SHIFTED, LARGE_LEVEL = 3, 100_000


class LevelSmoothers:
    """One level's smoothers. On a coarse cell a wave's frequency is no small term, and then needs its own."""

    def __init__(self, pencil: Pencil, work: Work, strong: bool) -> None:
        self._subdomain, self._work, self._strong = Subdomain(pencil), work, strong
        self._capacity = 1 if pencil.vectors.size > LARGE_LEVEL * pencil.vectors.comm.size else MOST_SHIFTED
        self.plain = IluSmoother(self._subdomain, 0.0, strong)
        self._shifted: list[IluSmoother] = []  # the last used is last

    def update(self, pencil: Pencil, renew: bool) -> bool:
        """Gives whether any factors were dropped."""
        stale = [
            smoother
            for smoother in (self.plain, *self._shifted)
            if smoother.source not in (None, pencil) and (renew or not smoother.serves(pencil))
        ]
        for smoother in stale:
            smoother.discard()
        self.near(pencil, 0.0)
        return bool(stale)

    def near(self, pencil: Pencil, shift: complex) -> IluSmoother:
        """One that serves the shift. It is made for the pencil if there is none."""
        smoother = self.plain
        if abs(shift) > self.plain.shift_range:
            alike = (kept for kept in self._shifted if shift.imag or not kept.shift.imag)
            within = (kept for kept in alike if abs(kept.shift - shift) <= self.plain.shift_range / 2)
            smoother = next(within, None) or IluSmoother(self._subdomain, shift, self._strong)
            self._shifted = [*(kept for kept in self._shifted if kept is not smoother), smoother]
            if len(self._shifted) > self._capacity:
                self._shifted.pop(0).discard()
        if smoother.source is None:
            self._work.pulse("factoring a smoother")
            smoother.factor(pencil)
        return smoother


class IluCycles:
    """The levels and their smoothers, as of the last `update`."""

    def __init__(self, hierarchy: FlowHierarchy, work: Work, strong: bool) -> None:
        self.hierarchy, self.work, self._strong = hierarchy, work, strong
        self.smoothers: list[LevelSmoothers] = []
        self.null_pivots: dict[int, list[tuple[int, int]]] = {}  # of the coarsest level at each depth, for all shifts

    def update(self, finest: Pencil, renew: bool = False) -> bool:
        """Project the pencil, and renew the smoothers that are out of date, or all. Gives whether any was."""
        hierarchy, renewed = self.hierarchy, False
        self.work.pulse("projecting on coarser levels")
        hierarchy.update(finest)
        for index, pencil in enumerate([finest, *(level.pencil for level in hierarchy.levels)][: hierarchy.depth]):
            if index == len(self.smoothers):
                self.smoothers.append(LevelSmoothers(pencil, self.work, self._strong))
            try:
                renewed |= self.smoothers[index].update(pencil, renew)
            except SolveFailed:
                if not index:
                    raise
                # A level that is too coarse to be smoothed is factored instead.
                hierarchy.end_at(index)
                break
        return renewed


class IluCycleInverse:
    """One V-cycle, as the approximate inverse of J - shift M with its low-rank terms.

    `coarsest_shift` may differ from `shift`, to keep that level clear of its own eigenvalues.
    """

    def __init__(self, cycles: IluCycles, pencil: Pencil, shift: complex, coarsest_shift: complex) -> None:
        self._cycles, self._shift, self.pencil = cycles, shift, pencil
        self._levels = cycles.hierarchy.levels[: cycles.hierarchy.depth]
        self._coarsest = coarsest = cycles.hierarchy.coarsest.pencil
        self._factors = Factorization(coarsest, coarsest_shift, cycles.work, cycles.null_pivots.get(len(self._levels)))
        cycles.null_pivots[len(self._levels)] = self._factors.null_pivots[: len(coarsest.left)]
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
        smoother, coarser = self._cycles.smoothers[index].near(pencil, self._shift), self._levels[index]
        x = smoother.apply(rhs, transpose)
        defect = rhs - pencil.apply_shifted(self._shift, x, transpose)
        x += coarser.prolong(self._cycle(index + 1, coarser.restrict(defect), transpose))
        if not index and not smoother.is_advective:
            return x  # Here a second sweep would double the cost, and save only a quarter of the iterations.
        return x + smoother.apply(rhs - pencil.apply_shifted(self._shift, x, transpose), transpose)

    def destroy(self) -> None:
        self._factors.destroy()
