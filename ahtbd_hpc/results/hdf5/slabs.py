"""Moving a distributed array between the solver's order and the file's, in three collectives on any ranks."""

from __future__ import annotations

from math import ceil, prod
from typing import TYPE_CHECKING

import numpy as np

from ahtbd_hpc.core.arrays import Array

if TYPE_CHECKING:
    from ahtbd_hpc.core.petsc import MPI

# 2 MB: large enough for the network and the disk to run at full speed.
BLOCK_VALUES = 1 << 18
# 64 kB, the largest page size in use. Two nodes that write to one page of a network file may undo each other's work.
PAGE_VALUES = 1 << 13


class Slabs:
    """Rank r gets the rows from r * height on, for an array of `total` rows of which it holds the rows `index`.

    A slab is an even share of the array, but at least a block, so a small array goes to the first rank alone.
    Making it and every method are collective.
    """

    def __init__(self, comm: MPI.Intracomm, index: Array, total: int, row_size: int = 1) -> None:
        self._comm, self._total = comm, total
        self.block = max(1, BLOCK_VALUES // max(row_size, 1))  # in rows
        self._height = PAGE_VALUES * ceil(max(self.block, total / comm.size) / PAGE_VALUES)
        self.own = self.of(comm.rank)
        self._places = np.asarray(index, np.int64)
        if comm.size > 1:
            owners = self._places // self._height
            self._order = np.argsort(owners, kind="stable")
            self._held = np.bincount(owners, minlength=comm.size).astype(np.int64)
            self._in_slab = np.empty_like(self._held)
            comm.Alltoall(self._held, self._in_slab)
            self._places = self._exchange(self._places[self._order], self._held, self._in_slab) - self.own.start

    def of(self, rank: int) -> range:
        """The rows of a rank's slab."""
        return range(min(rank * self._height, self._total), min((rank + 1) * self._height, self._total))

    def collect(self, values: Array) -> Array:
        """This rank's slab, from every rank's rows. Rows that no rank has are zero."""
        if self._comm.size > 1:
            values = self._exchange(values[self._order], self._held, self._in_slab)
        slab = np.zeros((len(self.own), *values.shape[1:]), values.dtype)
        slab[self._places] = values
        return slab

    def spread(self, slab: Array) -> Array:
        """This rank's rows, from every rank's slab."""
        if self._comm.size == 1:
            return slab[self._places]
        received = self._exchange(slab[self._places], self._in_slab, self._held)
        values = np.empty_like(received)
        values[self._order] = received
        return values

    def _exchange(self, rows: Array, sent: Array, received: Array) -> Array:
        size = prod(rows.shape[1:])
        incoming = np.empty((int(received.sum()), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv([np.ascontiguousarray(rows), sent * size], [incoming, received * size])
        return incoming
