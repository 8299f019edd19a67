"""Vectors on their way to the file: small ones travel in batches, and large ones at once."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import numpy as np

from ahtbd_hpc.core.spaces import Piece
from ahtbd_hpc.results.hdf5.slabs import BLOCK_VALUES

if TYPE_CHECKING:
    from ahtbd_hpc.core.petsc import MPI


class VectorStore(Protocol):
    """Puts distributed vectors into the file's next checkpoint. Errors come out on all ranks alike."""

    def write(self, name: str, row: int, vectors: Piece) -> None:
        """Collective. The columns of `vectors` become the rows of the dataset `name`, from `row` on."""

    def sync(self) -> None:
        """Collective. Make all that was written durable. The archive must be published next."""

    def close(self) -> None: ...


class VectorBuffer:
    """Appends vectors to the dataset `name`, after `rows` earlier ones. Collective."""

    def __init__(self, comm: MPI.Intracomm, store: VectorStore, name: str, rows: int) -> None:
        self._comm, self._store, self._name, self._rows = comm, store, name, rows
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
            self._store.write(self._name, self._rows, Piece(waiting[0].index, columns, waiting[0].total))
            self._rows, self._waiting = self._rows + len(waiting), []
