"""Move distributed arrays to and from the first rank, a block at a time. Every function is collective."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import ceil, prod
from typing import TYPE_CHECKING

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.core.spaces import Piece

if TYPE_CHECKING:
    from ahtbd_hpc.core.petsc import MPI


# 2 MB: large enough for the network and the disk to run at full speed.
BLOCK_VALUES = 1 << 18


def gather_rows(comm: MPI.Intracomm, piece: Piece, write: Callable[[int, Array], None]) -> None:
    """Call `write(start, rows)` on the first rank for each block in turn. Rows that no rank has are zero."""
    shape = piece.values.shape[1:]
    for start, stop, mine, counts, wanted in _blocks(comm, piece.index, piece.total, prod(shape)):
        values = np.empty((len(wanted), *shape), piece.values.dtype)
        comm.Gatherv(np.ascontiguousarray(piece.values[mine]), (values, counts * prod(shape)))
        block = np.zeros((stop - start if comm.rank == 0 else 0, *shape), values.dtype)
        block[wanted] = values
        on_first_rank(comm, write, start, block)


def scatter_vector(comm: MPI.Intracomm, index: Array, total: int, read: Callable[[int, int], Array]) -> Array:
    """This rank's entries `index` of a vector, of which `read(start, stop)` gives a block on the first rank."""
    vector = np.empty(len(index))
    outgoing = [np.empty(0)]

    def pick(start: int, stop: int, wanted: Array) -> None:
        outgoing[0] = np.asarray(read(start, stop), float)[wanted]

    for start, stop, mine, counts, wanted in _blocks(comm, index, total, 1):
        on_first_rank(comm, pick, start, stop, wanted)
        incoming = np.empty(len(mine))
        comm.Scatterv((outgoing[0], counts), incoming)
        vector[mine] = incoming
    return vector


def _blocks(
    comm: MPI.Intracomm, index: Array, total: int, row_size: int
) -> Iterator[tuple[int, int, Array, Array, Array]]:
    """Each block's bounds and this rank's rows in it; on the first rank also every rank's count and rows."""
    height = max(1, min(BLOCK_VALUES // max(row_size, 1), ceil(total / comm.size)))
    order = np.argsort(index, kind="stable")
    ordered = np.asarray(index, np.int64)[order]
    for start in range(0, total, height):
        stop = min(start + height, total)
        first, last = np.searchsorted(ordered, (start, stop))
        counts = np.zeros(comm.size, np.int64)
        comm.Gather(np.array([last - first], np.int64), counts)
        wanted = np.empty(counts.sum(), np.int64)
        comm.Gatherv(ordered[first:last] - start, (wanted, counts))
        yield start, stop, order[first:last], counts, wanted
