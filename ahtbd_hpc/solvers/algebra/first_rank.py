"""Moves a small system to the first rank, and its solutions back."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import ResourceMissing, SolveFailed
from ahtbd_hpc.core.petsc import MPI

Value = TypeVar("Value")


class FirstRank:
    """`counts` are the rows of each rank. Every method is collective, and gives the other ranks nothing."""

    def __init__(self, comm: MPI.Intracomm, counts: Array) -> None:
        self._comm, self._counts = comm, counts

    def gather(self, x: Array, counts: Array | None = None) -> Array:
        if self._comm.size == 1:
            return x
        counts = self._counts if counts is None else counts
        whole = np.empty(0 if self._comm.rank else counts.sum(), x.dtype)
        self._comm.Gatherv(np.ascontiguousarray(x), None if self._comm.rank else [whole, counts])
        return whole

    def scatter(self, whole: Array) -> Array:
        x = np.empty(self._counts[self._comm.rank], whole.dtype)
        self._comm.Scatterv(None if self._comm.rank else [whole, self._counts], x)
        return x

    def matrix(self, rows: sp.csr_matrix) -> sp.csr_matrix:
        if self._comm.size == 1:
            return rows
        entries = np.empty(self._comm.size, np.int64)
        self._comm.Allgather(np.array([rows.nnz], np.int64), entries)
        lengths = self.gather(np.diff(rows.indptr).astype(np.int64))
        values, columns = self.gather(rows.data, entries), self.gather(rows.indices.astype(np.int64), entries)
        return sp.csr_matrix((values, columns, np.append(0, np.cumsum(lengths))), (len(lengths), rows.shape[1]))

    def run(self, job: Callable[[], Value]) -> Value | None:
        """A failure is raised on all ranks. The jobs are short, so the others do not sleep as in `on_first_rank`."""
        value: Value | None = None
        failure: Exception | None = None
        try:
            value = None if self._comm.rank else job()
        except (SolveFailed, ResourceMissing) as error:
            failure = error
        except MemoryError:
            failure = ResourceMissing(f"the sparse LU of {self._counts.sum():,} unknowns ran out of memory")
        if failure := self._comm.bcast(failure) if self._comm.size > 1 else failure:
            raise failure
        return value
