"""Chooses the LU code for a pattern of entries, and keeps its symbolic work for later matrices with that pattern.

| Factors | Code | Why |
|---|---|---|
| Real, small fronts | PETSc's LU | Its solves take half the time of SuperLU's, and a third of MUMPS's or UMFPACK's. |
| Complex, or in need of pivoting | SciPy's SuperLU | A complex solve takes a third of the time of MUMPS's real form. |
| Large fronts, or large on several ranks | MUMPS, or SuperLU_DIST | Dense kernels factor several times as fast. |
"""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import ResourceMissing, SolveFailed
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.solvers.algebra.first_rank import FirstRank
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX, has_options
from ahtbd_hpc.solvers.algebra.sparse_rows import by_entry, with_values
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.linear.lu_backends import Factors, PetscFactors, ReorderedFactors, SuperLUFactors
from ahtbd_hpc.solvers.linear.lu_memory import ALWAYS_FITS, BYTES_PER_ENTRY, estimated_fill, require, shortage
from ahtbd_hpc.solvers.linear.ordering import elimination_order

DIRECT_PREFIX = PREFIX + "direct_"
# Factors with up to this many entries stay on the first rank. A distributed solve would spend its time on messages.
ONE_RANK_FILL = 8e6
# The codes without dense kernels serve up to these entries in all, and in a row of the factors: real, and complex.
SPARSE_KERNEL_FILL = {False: 8e6, True: 80e6}
SPARSE_KERNEL_ROW = {False: 260, True: 500}
# Factors made without pivoting are kept if a solve's backward error is below this.
UNPIVOTED_ERROR = 1e-13
# After this many failures in a row, a pattern is always factored with pivoting.
MOST_UNPIVOTED_FAILURES = 3
# Pivoting keeps close to a symmetric ordering if at most this share of the diagonal is small.
WEAK_SHARE, WEAK_DIAGONAL = 0.35, 3e-3
# The formula for the fill is trusted to this factor. Nearer to the limit, MUMPS's own analysis is asked.
ESTIMATE_MARGIN = 3.0
# J and J - shift M may differ in pattern, so a layout keeps two analyses.
MOST_ANALYSES = 2

_analyses: WeakKeyDictionary[Vectors, list["Analysis"]] = WeakKeyDictionary()


def analysis_of(rows: sp.csr_matrix, vectors: Vectors) -> "Analysis":
    """Collective. The analysis of this pattern, which is made if it is not one of the last."""
    kept = _analyses.setdefault(vectors, [])
    for analysis in kept:
        if vectors.all(analysis.holds(rows)):
            return analysis
    if len(kept) == MOST_ANALYSES:
        kept.pop(0).close()
    kept.append(Analysis(rows, vectors))
    return kept[-1]


def _parallel_package() -> str | None:
    return next((name for name in ("mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(name)), None)


class Analysis:
    """What all matrices with one pattern share. Every method is collective."""

    def __init__(self, rows: sp.csr_matrix, vectors: Vectors) -> None:
        self._starts, self._columns = rows.indptr, rows.indices
        self._comm, self._size, self._field = vectors.comm, vectors.size, vectors.layout.field
        self._first_rank = FirstRank(vectors.comm, vectors.counts)
        self._fill = estimated_fill(vectors.size, vectors.sum(np.array([rows.nnz]))[0], vectors.dimension)
        self._spares: dict[tuple[str, bool], PetscFactors] | None = {}
        self._ordered: OrderedPattern | None = None
        self._unpivoted_failures = 0

    def holds(self, rows: sp.csr_matrix) -> bool:
        return np.array_equal(rows.indptr, self._starts) and np.array_equal(rows.indices, self._columns)

    def _sparse_kernels(self, is_complex: bool) -> bool:
        return self._fill <= min(SPARSE_KERNEL_FILL[is_complex], SPARSE_KERNEL_ROW[is_complex] * self._size)

    def cost(self, is_complex: bool) -> float:
        """About the time of a factorization, in solves with it. The ratios were measured on 2D flows."""
        per_row = self._fill / self._size
        return 8 + per_row * (0.03 if not self._sparse_kernels(is_complex) else 0.13 if is_complex else 0.3)

    def factor(self, rows: sp.csr_matrix) -> Factors:
        package, is_complex = _parallel_package(), np.iscomplexobj(rows.data)
        if has_options(DIRECT_PREFIX):
            return self._by_package(rows, self._comm, package or "petsc", DIRECT_PREFIX)
        if package and self._comm.size > 1 and self._fill > ONE_RANK_FILL:
            return self._by_package(rows, self._comm, package)
        whole = self._first_rank.matrix(rows)
        field = self._first_rank.gather(self._field)

        def on_one_rank() -> Factors:
            if package and not self._sparse_kernels(is_complex):
                return self._by_package(whole, MPI.COMM_SELF, package)
            return self._by_sparse_kernels(whole, field)

        factors = self._first_rank.run(on_one_rank)
        return factors if self._comm.size == 1 and factors else GatheredFactors(factors, self._first_rank)

    def _by_sparse_kernels(self, whole: sp.csr_matrix, field: Array) -> Factors:
        is_complex = np.iscomplexobj(whole.data)
        needed = BYTES_PER_ENTRY * self._fill * (1 + is_complex)
        if needed > ALWAYS_FITS and not (self._spares and not is_complex):
            require(needed, self._size, MPI.COMM_SELF)
        weak = abs(whole.diagonal()) < WEAK_DIAGONAL
        if weak.mean() > WEAK_SHARE:
            return SuperLUFactors(whole, ordered=False)
        self._ordered = ordered = self._ordered or OrderedPattern(whole, field)
        matrix, factors = ordered.matrix(whole), None
        if not is_complex and self._sparse_kernels(False) and self._unpivoted_failures < MOST_UNPIVOTED_FAILURES:
            factors = self._unpivoted(matrix)
            self._unpivoted_failures = 0 if factors else self._unpivoted_failures + 1
        return ReorderedFactors(factors or SuperLUFactors(matrix, ordered=True), ordered.order, ordered.places)

    def _unpivoted(self, matrix: sp.csr_matrix) -> Factors | None:
        try:
            factors = self._by_package(matrix, MPI.COMM_SELF, "petsc")
        except SolveFailed:
            return None
        x = factors.solve(self._probe, False)
        if abs(matrix @ x - self._probe).max() <= UNPIVOTED_ERROR * abs(x).max():
            return factors
        factors.destroy()
        return None

    @cached_property
    def _probe(self) -> Array:
        return np.cos(np.arange(self._size) ** 1.5)

    def _by_package(self, rows: sp.csr_matrix, comm: MPI.Intracomm, package: str, prefix: str = "") -> Factors:
        key = (package, np.iscomplexobj(rows.data))

        def retire(factors: PetscFactors) -> None:
            if self._spares is None or prefix or self._spares.setdefault(key, factors) is not factors:
                factors.free()

        spare = self._spares.pop(key, None) if self._spares and not prefix else None
        factors = spare or PetscFactors(rows, comm, package, prefix, retire)
        try:
            if spare is None:
                self._check_memory(factors, comm)
            factors.factor(rows)
        except MemoryError:
            if comm.size > 1:  # Only this rank knows, so it cannot stop in step with the others.
                raise
            raise ResourceMissing(f"the sparse LU of {self._size:,} unknowns ran out of memory") from None
        except (SolveFailed, ResourceMissing):
            factors.free()
            raise
        return factors

    def _check_memory(self, factors: PetscFactors, comm: MPI.Intracomm) -> None:
        needed = BYTES_PER_ENTRY * self._fill * (4 if factors.complex else 1) / comm.size
        if needed > ALWAYS_FITS and shortage(ESTIMATE_MARGIN * needed, comm):
            self._free_spares()
            # The analysis needs memory too, so it is not tried where the factors are far too large.
            hopeless = shortage(needed / ESTIMATE_MARGIN**2, comm)
            require(needed if hopeless else factors.mumps_estimate() or needed, self._size, comm)

    def _free_spares(self) -> None:
        while self._spares:
            self._spares.popitem()[1].free()

    def close(self) -> None:
        self._free_spares()
        self._spares = None


class OrderedPattern:
    """Takes matrices with one pattern into the order of elimination."""

    def __init__(self, whole: sp.csr_matrix, field: Array) -> None:
        self.order, padded = elimination_order(whole, field)
        self.places = np.argsort(self.order)
        self._pattern = padded[self.order][:, self.order]
        self._pattern.sort_indices()
        numbered = with_values(self._pattern, np.arange(self._pattern.nnz))
        self._entries = np.asarray(numbered[by_entry(whole, self.places), self.places[whole.indices]]).ravel()

    def matrix(self, whole: sp.csr_matrix) -> sp.csr_matrix:
        values = np.zeros(self._pattern.nnz, whole.dtype)
        values[self._entries] = whole.data
        return with_values(self._pattern, values)


class GatheredFactors:
    """The first rank holds the factors, and solves for all."""

    def __init__(self, factors: Factors | None, first_rank: FirstRank) -> None:
        self._factors, self._first_rank = factors, first_rank

    def solve(self, x: Array, transpose: bool) -> Array:
        whole = self._first_rank.gather(x)
        return self._first_rank.scatter(self._factors.solve(whole, transpose) if self._factors else whole)

    def destroy(self) -> None:
        if self._factors:
            self._factors.destroy()
