"""The spectrum by nested iteration: a search on the coarsest level, and corrections on finer and finer ones.

The change from one level to the next bounds an eigenvalue's error, so each mode goes only as far up as its tolerance
needs. Far from any event the finest level does no more than check that.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.system import Hints
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.eigen.davidson import Goal, refine
from ahtbd_hpc.solvers.eigen.eigenpairs import Eigenpairs, SearchResult, joined, partners, separate, subset
from ahtbd_hpc.solvers.eigen.kept_shifts import MOST_ITERATIONS
from ahtbd_hpc.solvers.eigen.selection import FAR_TOLERANCE, allowed_errors, choose, last_needed, lightly_damped
from ahtbd_hpc.solvers.eigen.shift_invert import DirectSpectrum, FactoredResolvent, direct_spectrum
from ahtbd_hpc.solvers.linear.block_elimination import Elimination, no_border
from ahtbd_hpc.solvers.linear.mg_cycle import CycleInverse, Cycles
from ahtbd_hpc.solvers.linear.mg_levels import Level

COARSEST_TOLERANCE = 1e-3
# Second order leaves a third of the last change to come, less what lies beyond the finest level.
EXTRAPOLATION = 0.3
# On the levels between, the solver's error must be this share of the change from the level before.
SOLVER_SHARE = 0.3
# Modes this close to one that goes on, as a share of the reach, go with it: they would slow it down.
COMPANY = 0.15
# The coarsest level's search must reach this multiple of its eigenvalues' offsets beyond the axis.
MARGIN = 1.5
USABLE_ERROR = 1e-7


class NestedSpectrum:
    def __init__(self, cycles: Cycles, work: Work, hints: Hints) -> None:
        self._cycles, self._hierarchy, self._work, self._symmetric = cycles, cycles.hierarchy, work, hints.symmetric
        self._hints = hints
        self._scouts: dict[int, DirectSpectrum] = {}
        self.offset = 0.0
        self._levels_converge = True

    def __call__(self, pencil: Pencil, tolerance: float) -> SearchResult:
        hierarchy = self._hierarchy
        coarsest = hierarchy.coarsest
        if hierarchy.depth not in self._scouts:
            self._scouts[hierarchy.depth] = direct_spectrum(coarsest.vectors, self._work, self._hints)
        self._scout = self._scouts[hierarchy.depth]
        for _ in range(4):
            margin = max(MARGIN * self.offset, hierarchy.resolution.offset)
            self._coarse = coarse = self._scout(coarsest.pencil, COARSEST_TOLERANCE, margin)
            if coarse.doubt or not len(coarse.modes.values):
                raise SolveFailed("the coarsest level's eigenvalues are in doubt")
            modes = self._ascend(pencil, tolerance)
            if modes is None:
                self._levels_converge = False
            elif coarse.edge + self.offset < 0 and last_needed(modes.values, modes.errors) > -np.inf:
                return replace(
                    coarse,
                    modes=separate(modes, pencil.vectors),
                    edge=coarse.edge + self.offset,
                    coarse_offset=self.offset,
                    vague=0,
                )
        raise SolveFailed("the coarsest level does not show the rightmost eigenvalues")

    def _ascend(self, finest: Pencil, tolerance: float) -> Eigenpairs | None:
        """None if the modes that stopped on the way are not as good as their last changes say."""
        levels, coarse = self._hierarchy.levels, self._coarse
        allowed = allowed_errors(tolerance, coarse.reach)
        going, stopped = coarse.sharp_modes, coarse.vague_modes
        for index in range(self._hierarchy.depth - 1, -1, -1):
            below = levels[index]
            going, stopped = _prolonged(going, below), _prolonged(stopped, below)
            if not len(going.values):
                continue
            pencil = levels[index - 1].pencil if index else finest
            others = stopped.values

            def errors(
                values: Array, index: int = index, before: Array = going.values, others: Array = others
            ) -> Array:
                final = allowed(np.concatenate([values, others]))[: len(values)]
                return (
                    np.maximum(final, SOLVER_SHARE * abs(values - before[partners(values, before)])) if index else final
                )

            refined = self._refine(
                pencil, index, going, Goal(errors, MOST_ITERATIONS if index == 0 or below.algebraic else 3)
            )
            changes = refined.values - going.values[partners(refined.values, going.values)]
            going = refined
            if index:
                going, stopping = self._sort_out(refined, changes, stopped, allowed, below.algebraic)
                stopped = joined(stopped, stopping)
        modes = joined(going, stopped)
        kept = choose(modes.values, modes.errors)
        near = kept[modes.values[kept].real >= -coarse.reach / 2]
        near = near if len(near) else kept[:1]
        offsets = modes.values - coarse.modes.values[partners(modes.values, coarse.modes.values)]
        self.offset = float(max(offsets[near].real.max(), 0.0))
        unchecked = subset(modes, kept[kept >= len(going.values)])
        return modes if self._confirmed(finest, unchecked) else None

    def _sort_out(
        self, modes: Eigenpairs, changes: Array, stopped: Eigenpairs, allowed: Callable[[Array], Array], algebraic: bool
    ) -> tuple[Eigenpairs, Eigenpairs]:
        """The modes that go on to the next level, and those that stop. The spectrum needs none of the rest."""
        errors = modes.errors + abs(changes)
        everything = np.concatenate([modes.values, stopped.values])
        good = errors <= allowed(everything)[: len(errors)]
        edge = last_needed(everything, np.concatenate([errors, stopped.errors]))
        idle = (modes.values.real + 2 * errors < edge) & ~lightly_damped(modes.values)
        good |= idle
        good &= self._levels_converge and not algebraic
        distances = abs(modes.values[:, None] - modes.values[~good]).min(axis=1, initial=np.inf)
        going = distances <= np.maximum(COMPANY * self._coarse.reach, 4 * errors)
        if not good.all() and self._hierarchy.coarsest.pencil.constrained:
            going[:] = True
        values = modes.values + EXTRAPOLATION * np.where(modes.values.imag > abs(changes), changes, changes.real)
        return subset(modes, going), subset(Eigenpairs(values, modes.vectors, errors), ~going & ~idle)

    def _correction(self, pencil: Pencil, index: int, value: complex, residual: Array) -> tuple[Array, complex]:
        resolvent = self._scout.shifts.near(self._hierarchy.coarsest.pencil, value, self._coarse)
        assert isinstance(resolvent, FactoredResolvent)
        inverse = CycleInverse(self._cycles, pencil, index, resolvent.factors)
        if len(pencil.left):
            return Elimination(pencil, inverse, no_border(pencil)).apply(residual)[0], resolvent.shift
        return inverse.apply(residual), resolvent.shift

    def _refine(self, pencil: Pencil, index: int, modes: Eigenpairs, goal: Goal) -> Eigenpairs:
        def precondition(value: complex, residual: Array) -> tuple[Array, complex]:
            return self._correction(pencil, index, value, residual)

        try:
            refined, converged = refine(pencil, modes, precondition, goal, self._coarse.units, self._symmetric)
        except np.linalg.LinAlgError:
            raise SolveFailed("the eigensolver broke down") from None
        # In a dense cluster the last digits come slowly, and the errors say so. The signs must be sure, or zero.
        usable = refined.errors <= np.maximum(
            FAR_TOLERANCE * abs(refined.values.real), USABLE_ERROR * self._coarse.reach
        )
        if refined is modes or not (converged or index or usable.all()):
            raise SolveFailed("the preconditioned eigensolver did not converge")
        return refined

    def _confirmed(self, pencil: Pencil, modes: Eigenpairs) -> bool:
        """Whether the finest level would lower the energy of the stopped modes by no more than their errors say.

        Coarse levels agree with each other, and are all wrong, where they average a coefficient that the finest
        resolves. One cycle on a weighted sum of the residuals shows that.
        """
        if not len(modes.values):
            return True
        shares, values = 1 / np.sqrt(modes.errors), modes.values if modes.values.imag.any() else modes.values.real
        total = (shares @ modes.vectors).real
        residual = pencil.apply(total) - pencil.apply_mass(((shares * values) @ modes.vectors).real)
        correction = self._cycles.apply(pencil, 0, np.zeros_like, residual)
        weights = 1.0 if self._symmetric else pencil.test_weights(self._coarse.units)
        energy = pencil.vectors.sum(np.array([(weights * residual) @ correction]))[0]
        return bool(abs(energy) <= 2 * len(shares))


def _prolonged(modes: Eigenpairs, level: Level) -> Eigenpairs:
    rows = np.empty((len(modes.values), level.prolongation.getLocalSize()[0]), modes.vectors.dtype)
    for row, value, vector in zip(rows, modes.values, modes.vectors):
        row[:] = level.prolong(vector if value.imag else vector.real)
    return Eigenpairs(modes.values, rows, modes.errors)
