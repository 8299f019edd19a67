"""Large vectors, which each rank writes its own part of, straight into the hidden twin of the result.

HDF5 on the first rank only says where a vector lies. The others use plain writes to whole pages of their own, so
parallel HDF5 is not needed. No rank ever writes to the visible file, and all sync before the twin takes its place, so
a kill at any moment leaves the last checkpoint whole. The file that then becomes the twin lacks those pages. Each
rank copies its own before the next checkpoint, except those that it has written anew, as it does the cursor's.
"""

from __future__ import annotations

import errno
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.spaces import Piece
from ahtbd_hpc.results.hdf5.root_io import RootArchive, RootStore
from ahtbd_hpc.results.hdf5.slabs import Slabs
from ahtbd_hpc.results.hdf5.vector_layout import VALUE_BYTES
from ahtbd_hpc.results.hdf5.whole_io import copy_range, write_all

SWITCH = "AHTBD_PARALLEL_WRITES"  # an environment variable; 0 makes the first rank write everything


class ParallelStore:
    """A `VectorStore`. Where the ranks do not share the file, or it has an older layout, the first one writes."""

    def __init__(self, archive: RootArchive) -> None:
        self._archive, self._comm, self._through_root = archive, archive.comm, RootStore(archive)
        self._shared: bool | None = None  # whether all ranks can write to the twin, once that is known
        # This rank's descriptors and byte ranges (offset -> length): since the last checkpoint, and in the one before.
        self._twin: int | None = None
        self._visible: int | None = None
        self._written: dict[int, int] = {}
        self._lacking: dict[int, int] = {}

    def write(self, name: str, row: int, vectors: Piece) -> None:
        for column in range(vectors.values.shape[1]):
            self._write_one(name, row + column, Piece(vectors.index, vectors.values[:, column], vectors.total))

    def sync(self) -> None:
        if not self._shared:
            return
        path = self._archive.call(lambda archive: archive.twin_path())

        def catch_up() -> None:
            for offset, length in self._lacking.items():
                assert self._visible is not None
                copy_range(self._visible, self._opened(path), offset, offset + length)
            if self._twin is not None:
                os.fsync(self._twin)

        self._or_stop(self._attempt(catch_up))
        _close(self._visible)
        self._visible, self._twin, self._lacking, self._written = self._twin, None, self._written, {}

    def close(self) -> None:
        _close(self._twin)
        _close(self._visible)
        self._twin = self._visible = None

    def _write_one(self, name: str, row: int, vector: Piece) -> None:
        place = None if self._shared is False else self._archive.call(lambda archive: archive.reserve(name, row))
        if place is not None:
            path, extent = place
            slabs = Slabs(self._comm, vector.index, vector.total)
            pieces = extent.pieces(slabs.own)
            if self._shared is None:
                self._shared = self._can_share(path, [offset for offset, _, _ in pieces])
        if place is None or not self._shared:
            self._through_root.write(name, row, Piece(vector.index, vector.values[:, None], vector.total))
            return
        slab = np.asarray(slabs.collect(vector.values), "<f8")

        def write_slab() -> None:
            for offset, start, stop in pieces:
                self._put(path, slab[start - slabs.own.start : stop - slabs.own.start], offset)

        self._or_stop(self._attempt(write_slab))

    def _put(self, path: Path, values: Array, offset: int) -> None:
        write_all(self._opened(path), values, offset)
        self._written[offset] = VALUE_BYTES * len(values)
        self._lacking.pop(offset, None)

    def _can_share(self, path: Path, offsets: list[int]) -> bool:
        """Each rank writes a random word to the start of its place, and the first rank must then read them all."""
        if self._comm.bcast(os.environ.get(SWITCH) == "0"):
            return False
        words = {offset: os.urandom(VALUE_BYTES) for offset in offsets}

        def write_words() -> None:
            descriptor = os.open(path, os.O_RDWR)
            try:
                for offset, word in words.items():
                    write_all(descriptor, word, offset)
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

        if self._attempt(write_words):
            return False
        expected = self._comm.gather(words) if self._comm.size > 1 else [words]
        return self._archive.call(lambda _: _holds(path, expected or []))

    def _opened(self, path: Path) -> int:
        if self._twin is None:
            self._twin = os.open(path, os.O_RDWR)
        return self._twin

    def _attempt(self, action: Callable[[], None]) -> int:
        """The number of an error that any rank has met, or 0."""
        try:
            action()
            code = 0
        except OSError as error:
            code = error.errno or errno.EIO
        return self._comm.allreduce(code, MPI.MAX) if self._comm.size > 1 else code

    def _or_stop(self, code: int) -> None:
        if code:
            self._archive.call(lambda archive: archive.fail(OSError(code, os.strerror(code))))


def _holds(path: Path, expected: list[dict[int, bytes]]) -> bool:
    try:
        with open(path, "rb", buffering=0) as file:
            return all(
                os.pread(file.fileno(), len(word), at) == word for words in expected for at, word in words.items()
            )
    except OSError:
        return False


def _close(descriptor: int | None) -> None:
    if descriptor is not None:
        with suppress(OSError):  # a network file system reports failed writes here, and they no longer matter
            os.close(descriptor)
