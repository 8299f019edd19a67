"""Vectors on their way to the file: small ones travel in batches, and large ones at once."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.spaces import Piece
from ahtbd_hpc.results.hdf5.root_io import BLOCK_VALUES, gather_rows

if TYPE_CHECKING:
    from ahtbd_hpc.core.petsc import MPI


class VectorBuffer:
    """Appends vectors after `rows` earlier ones, by `write(row, start, block)` on the first rank. Collective."""

    def __init__(self, comm: MPI.Intracomm, rows: int, write: Callable[[int, int, Array], None]) -> None:
        self._comm, self._rows, self._write = comm, rows, write
        self._waiting: list[Piece] = []

    def add(self, piece: Piece) -> int:
        """The row that this vector will have."""
        if self._waiting:
            index = self._waiting[0].index
            if self._comm.allreduce(not (piece.index is index or np.array_equal(piece.index, index))):
                self.flush()
        row = self._rows + len(self._waiting)
        self._waiting.append(Piece(piece.index, np.array(piece.values, float), piece.total))
        if len(self._waiting) * piece.total >= BLOCK_VALUES:
            self.flush()
        return row

    def flush(self) -> None:
        if waiting := self._waiting:
            columns = np.stack([piece.values for piece in waiting], axis=1)
            gather_rows(
                self._comm, Piece(waiting[0].index, columns, waiting[0].total), partial(self._write, self._rows)
            )
            self._rows, self._waiting = self._rows + len(waiting), []
