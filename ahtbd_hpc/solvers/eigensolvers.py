"""Which eigensolver goes with which linear strategy."""

from dataclasses import replace
from functools import partial

import numpy as np

from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.system import Hints
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.convert import whole_jacobian, whole_matrix
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.eigen.block_davidson import GuardedSpectrum
from ahtbd_hpc.solvers.eigen.bounds import multipliers, spectral_radius
from ahtbd_hpc.solvers.eigen.coarse_search import CoarseSearch
from ahtbd_hpc.solvers.eigen.eigenpairs import SearchResult, subset
from ahtbd_hpc.solvers.eigen.interface import EigenSolver
from ahtbd_hpc.solvers.eigen.lapack import dense_modes
from ahtbd_hpc.solvers.eigen.multilevel import NestedSpectrum
from ahtbd_hpc.solvers.eigen.nonsymmetric import NonsymmetricSpectrum
from ahtbd_hpc.solvers.eigen.selection import choose, last_needed
from ahtbd_hpc.solvers.eigen.shift_invert import IteratedResolvent, direct_spectrum
from ahtbd_hpc.solvers.linear.block_elimination import Elimination, no_border
from ahtbd_hpc.solvers.linear.bordered_gmres import Krylov
from ahtbd_hpc.solvers.multigrid_strategies import MonolithicMultigrid, Multigrid
from ahtbd_hpc.solvers.strategies import Approximate, Strategy

# The error of the inner solves of a search, and that of a mere correction.
INNER_TOLERANCE, CORRECTION_TOLERANCE = 1e-9, 3e-2
# Up to the first size LAPACK settles a doubt, and up to the second it then takes over for good.
DENSE_BEARABLE, DENSE_IS_QUICK = 1000, 400


def eigensolver_for(strategy: Strategy, vectors: Vectors, hints: Hints, work: Work) -> EigenSolver:
    if isinstance(strategy, Multigrid):
        return _on_multigrid(strategy, hints, work)
    if isinstance(strategy, MonolithicMultigrid):
        return _on_monolithic_multigrid(strategy, hints)
    if isinstance(strategy, Approximate):
        return _preconditioned(strategy) if hints.symmetric else _with_inner_iterations(strategy, vectors, hints, work)
    return _with_lapack_behind(direct_spectrum(vectors, work, hints))


def _on_multigrid(strategy: Multigrid, hints: Hints, work: Work) -> EigenSolver:
    nested = NestedSpectrum(strategy.cycles, work, hints)

    def solve(pencil: Pencil, tolerance: float) -> SearchResult:
        strategy.update_levels(pencil)
        found = nested(pencil, tolerance)
        strategy.inverse(pencil, found)
        return found

    return solve


def _on_monolithic_multigrid(strategy: MonolithicMultigrid, hints: Hints) -> EigenSolver:
    search = CoarseSearch(strategy.cycles, hints)

    def solve(pencil: Pencil, tolerance: float) -> SearchResult:
        strategy.update_levels(pencil)
        while True:
            try:
                return search(pencil, tolerance)
            except SolveFailed:
                # Fresh smoothers may help, and after them a finer coarsest level.
                hierarchy = strategy.cycles.hierarchy
                if not strategy.update_levels(pencil, renew=True):
                    if hierarchy.depth < 2:
                        raise
                    hierarchy.pass_over_coarsest()

    return solve


def _preconditioned(strategy: Approximate) -> EigenSolver:
    guarded, found = GuardedSpectrum(), None

    def solve(pencil: Pencil, tolerance: float) -> SearchResult:
        nonlocal found
        outgrown = found is not None and strategy.source is not None and found.modes.values[0].real > strategy.shift
        elimination = Elimination(pencil, strategy.inverse(pencil, found, outgrown), no_border(pencil))
        found = guarded(pencil, lambda residual: elimination.apply(residual)[0], strategy.shift, tolerance)
        return found

    return solve


def _with_inner_iterations(strategy: Approximate, vectors: Vectors, hints: Hints, work: Work) -> EigenSolver:
    krylov = Krylov(vectors, work)

    def invert(pencil: Pencil, shift: complex, tolerance: float = INNER_TOLERANCE) -> IteratedResolvent:
        return IteratedResolvent(pencil, shift, strategy.make(pencil, abs(shift)), krylov, tolerance)

    tracked = NonsymmetricSpectrum(invert, partial(invert, tolerance=CORRECTION_TOLERANCE), hints)

    def solve(pencil: Pencil, tolerance: float) -> SearchResult:
        for resolvent in tracked.shifts.kept:
            resolvent.pencil = pencil  # type: ignore[attr-defined]
        return tracked(pencil, tolerance)

    return solve


def _with_lapack_behind(sparse: EigenSolver) -> EigenSolver:
    doubted = False

    def solve(pencil: Pencil, tolerance: float) -> SearchResult:
        nonlocal doubted
        size = pencil.vectors.size
        if not doubted or size > DENSE_IS_QUICK:
            found = sparse(pencil, tolerance)
            if not found.doubt or size > DENSE_BEARABLE:
                return found
        doubted = True
        return _all_modes(pencil)

    return solve


def _all_modes(pencil: Pencil) -> SearchResult:
    vectors = pencil.vectors
    jacobian = whole_jacobian(pencil.sparse, pencil.left, pencil.right, vectors)
    modes, doubt = dense_modes(jacobian, whole_matrix(pencil.mass.matrix, vectors))
    if not vectors.all(not multipliers(pencil).any()):
        modes = subset(modes, abs(modes.values) <= spectral_radius(pencil))
    modes = subset(modes, choose(modes.values, modes.errors))
    own = replace(modes, vectors=modes.vectors[:, vectors.own])
    return SearchResult(own, last_needed(modes.values, modes.errors), np.ones(vectors.fields), doubt)
