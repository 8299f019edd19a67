"""Reading and writing through the first rank, which needs no shared file system. Every call is collective.

The ranks first sort an array into slabs. The first rank then takes those in turn, a block at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import prod
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.core.spaces import Piece
from ahtbd_hpc.results.hdf5.archive import Archive
from ahtbd_hpc.results.hdf5.slabs import Slabs

if TYPE_CHECKING:
    from ahtbd_hpc.core.petsc import MPI

T = TypeVar("T")

BLOCK_TAG = 17_005  # unlike those of any other messages on the communicator


class RootArchive:
    """The first rank's archive, as all ranks see it."""

    def __init__(self, comm: MPI.Intracomm, make: Callable[[], Archive]) -> None:
        self.comm = comm
        self._held: list[Archive] = []
        on_first_rank(comm, lambda: self._held.append(make()))

    @property
    def local(self) -> Archive:
        """Only the first rank has it."""
        return self._held[0]

    def call(self, action: Callable[[Archive], T]) -> T:
        """The value of `action`, or its error, comes out on every rank."""
        return on_first_rank(self.comm, lambda: action(self.local))

    def close(self) -> None:
        """This alone is not collective."""
        for archive in self._held:
            archive.close()


class RootStore:
    """A `VectorStore` in which the first rank writes everything."""

    def __init__(self, archive: RootArchive) -> None:
        self._archive = archive

    def write(self, name: str, row: int, vectors: Piece) -> None:
        def write_block(start: int, block: Array) -> None:
            self._archive.local.write_vectors(name, row, start, block)

        gather_rows(self._archive.comm, vectors, write_block)

    def sync(self) -> None:
        """The archive syncs its own writes."""

    def close(self) -> None:
        """It holds nothing open."""


def gather_rows(comm: MPI.Intracomm, piece: Piece, write: Callable[[int, Array], None]) -> None:
    """Call `write(start, rows)` on the first rank for each block in turn. Rows that no rank has are zero."""
    slabs = Slabs(comm, piece.index, piece.total, prod(piece.values.shape[1:]))
    slab = slabs.collect(piece.values)

    def take_all() -> None:
        failures = _Failures()
        for rank, start, stop in _blocks(slabs, range(comm.size)):
            block = slab[start:stop] if rank == 0 else np.empty((stop - start, *slab.shape[1:]), slab.dtype)
            if rank:
                comm.Recv(block, rank, BLOCK_TAG)
            failures.attempt(write, start, block)
        failures.raise_first()

    for _, start, stop in _blocks(slabs, range(comm.rank, comm.rank + 1)) if comm.rank else ():
        comm.Send(slab[start - slabs.own.start : stop - slabs.own.start], 0, BLOCK_TAG)
    on_first_rank(comm, take_all)


def scatter_vector(comm: MPI.Intracomm, index: Array, total: int, read: Callable[[int, int], Array]) -> Array:
    """This rank's entries `index` of a vector, of which `read(start, stop)` gives a block on the first rank."""
    slabs = Slabs(comm, index, total)
    slab = np.zeros(len(slabs.own))

    def fill(block: Array, start: int) -> None:
        block[:] = read(start, start + len(block))

    def give_all() -> None:
        failures = _Failures()
        for rank, start, stop in _blocks(slabs, range(comm.size)):
            block = slab[start:stop] if rank == 0 else np.zeros(stop - start)
            failures.attempt(fill, block, start)
            if rank:
                comm.Send(block, rank, BLOCK_TAG)
        failures.raise_first()

    for _, start, stop in _blocks(slabs, range(comm.rank, comm.rank + 1)) if comm.rank else ():
        comm.Recv(slab[start - slabs.own.start : stop - slabs.own.start], 0, BLOCK_TAG)
    on_first_rank(comm, give_all)
    return slabs.spread(slab)


def _blocks(slabs: Slabs, ranks: range) -> Iterator[tuple[int, int, int]]:
    """The rank and the bounds of each block in these ranks' slabs."""
    for rank in ranks:
        rows = slabs.of(rank)
        yield from ((rank, start, min(start + slabs.block, rows.stop)) for start in rows[:: slabs.block])


class _Failures:
    """The other ranks wait for their messages, so the first rank goes through them all before it raises an error."""

    def __init__(self) -> None:
        self._first: Exception | None = None

    def attempt(self, action: Callable[..., None], *arguments: object) -> None:
        try:
            if self._first is None:
                action(*arguments)
        except Exception as error:
            self._first = error

    def raise_first(self) -> None:
        if self._first is not None:
            raise self._first
