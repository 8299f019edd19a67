"""The HDF5 file of a run in progress. Only the first rank has one."""

import atexit
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results import schema
from ahtbd_hpc.results.errors import ResultError, StorageError, storage_error
from ahtbd_hpc.results.hdf5.atomic_file import TwinFile
from ahtbd_hpc.results.hdf5.lock import RunLock
from ahtbd_hpc.results.hdf5.reader import read_result
from ahtbd_hpc.results.hdf5.row_buffer import Batch
from ahtbd_hpc.results.hdf5.snapshot import dataset, document, read_snapshot, records
from ahtbd_hpc.results.hdf5.vector_layout import ALIGNMENT, Extent, create_vectors, extent_of
from ahtbd_hpc.results.hdf5.whole_io import COPY_BYTES
from ahtbd_hpc.results.result import Result

# HDF5 1.8's layout has checksums, and unlike later ones no flag that marks a file as still open.
LIBRARY_VERSIONS = ("v108", "v108")
CACHE_BYTES = 1 << 20  # for each dataset's chunks; larger ones bypass it
CHUNK_ROWS = 128  # in a chunk of a table
RECORDS = ("branches", "special", "orbits", "doubts", "resume/memos")
VECTORS = (schema.SOLUTIONS, schema.MEMO_VECTORS, schema.CURSOR_VECTORS)


@dataclass(frozen=True)
class Saved:
    """What the file held when it was opened."""

    result: Result
    branches: list[dict[str, Any]]
    special: list[dict[str, Any]]
    memos: list[dict[str, Any]]
    cursor: dict[str, Any] | None
    rows: Mapping[str, int]  # of each dataset


class Archive:
    """Nothing that is written here shows in the file before `publish`."""

    def __init__(self, path: Path, mode: str, size: int) -> None:
        self._path, self._broken, self._resumable = path, False, False
        self._datasets: dict[str, h5py.Dataset] = {}
        self._twin: TwinFile | None = None
        self._resources = ExitStack()
        try:
            with self._writing():
                self._open(mode, size)
        except BaseException:
            self.close()
            raise
        atexit.register(self.close)  # HDF5 must not call a Python file object while Python shuts down

    def _open(self, mode: str, size: int) -> None:
        target = Path(os.path.realpath(self._path))
        if target.exists() and not target.is_file():
            raise ResultError(f"{self._path}: this is a folder or a device; name a file for the result")
        self._resources.callback(RunLock(target).release)
        if target.exists() and mode == "new":
            raise ResultError(f"{self._path}: the file exists; use --resume or --overwrite, or choose another name")
        self.saved = _read_saved(self._path) if target.exists() and mode == "resume" else None
        self._measures = list(self.saved.result.measures) if self.saved else []
        self._twin = TwinFile(target, resume=self.saved is not None, overwrite=mode == "overwrite")
        self._resources.callback(self._twin.close)
        access = "r+" if self.saved else "w"
        self._file = h5py.File(self._twin, access, libver=LIBRARY_VERSIONS, rdcc_nbytes=CACHE_BYTES, **ALIGNMENT)
        self._resources.callback(self._close_file)
        if not self.saved:
            self._create(size)
        # This also brings a resumed file of an older format up to date.
        self._file.attrs.modify("format_version", schema.VERSION)
        for name in RECORDS:
            if name not in self._file:
                self._table(name, h5py.string_dtype(), (0,), (CHUNK_ROWS,), (None,))

    def _create(self, size: int) -> None:
        self._file.attrs["format"] = schema.FORMAT
        for name in VECTORS:
            create_vectors(self._file, name, size)
        self._table("points", schema.POINT, (0,), (CHUNK_ROWS,), (None,))
        for name, dtype in (("measures", "<f8"), ("eigenvalues", "<c16")):
            self._table(name, dtype, (0, 0), (CHUNK_ROWS, 4), (None, None), fillvalue=np.array(np.nan, dtype))

    def _table(self, name: str, dtype: Any, shape: Any, chunks: Any, limits: Any, **options: Any) -> None:
        self._datasets[name] = self._file.create_dataset(name, shape, dtype, chunks=chunks, maxshape=limits, **options)

    def close(self) -> None:
        atexit.unregister(self.close)
        self._broken = True
        self._resources.close()

    def _close_file(self) -> None:
        assert self._twin is not None
        self._twin.abandon()
        with suppress(OSError, RuntimeError, ValueError):
            self._file.close()

    def write_text(self, name: str, text: str | None) -> None:
        """A fixed-length string with room to spare, so that rewriting it takes no new space."""
        with self._writing():
            data = (text or "").encode(errors="replace")
            if name in self._file and (text is None or self._get(name).dtype.itemsize < len(data)):
                del self._datasets[name], self._file[name]
            if text is not None:
                if name not in self._file:
                    self._file.create_dataset(name, (), h5py.string_dtype("utf-8", len(data) * 3 // 2 + 64))
                self._get(name)[()] = np.array(data, self._get(name).dtype)

    def embed(self, name: str, source: Path) -> None:
        with self._writing(), open(source, "rb") as stream:
            size = source.stat().st_size
            for start in range(0, size, COPY_BYTES):
                self.write_rows(name, size, start, np.frombuffer(stream.read(COPY_BYTES), np.uint8))

    def write_rows(self, name: str, total: int, start: int, rows: Array) -> None:
        """Part of an array that never changes."""
        with self._writing():
            if start == 0:
                self._file.create_dataset(name, (total, *rows.shape[1:]), rows.dtype)
            self._get(name)[start : start + len(rows)] = rows

    def write_vectors(self, name: str, row: int, start: int, block: Array) -> None:
        """Each column of `block` is part of one vector."""
        with self._writing():
            stop = row + block.shape[1]
            self._with_rows(name, stop)[row:stop, start : start + len(block)] = block.T

    def reserve(self, name: str, row: int) -> tuple[Path, Extent] | None:
        """The file and the place in it for a vector that the ranks write themselves, if the dataset allows that."""
        with self._writing():
            extent = extent_of(self._with_rows(name, row + 1), row)
        return (self.twin_path(), extent) if extent else None

    def twin_path(self) -> Path:
        """The file that the next checkpoint will make visible."""
        with self._writing():
            assert self._twin is not None
            return self._twin.twin_path()

    def fail(self, error: OSError) -> None:
        """Another rank could not write, so nothing more may be published. Raises `StorageError`."""
        with self._writing():
            raise error

    def _with_rows(self, name: str, count: int) -> h5py.Dataset:
        vectors = self._get(name)
        if len(vectors) < count:
            vectors.resize(count, axis=0)
        return vectors

    def read_vector(self, name: str, row: int, start: int, stop: int) -> Array:
        return self._get(name)[row, start:stop]

    def publish(self, batch: Batch, cursor: str | None, status: Mapping[str, Any]) -> None:
        with self._writing():
            self._write_points(batch)
            for table in RECORDS:
                self._write_records(table, {row: text for name, row, text in batch.records if name == table})
            if cursor is not None:
                self.write_text("resume/cursor", cursor)
            self.write_text("status", schema.encode({**status, "measures": self._measures}))
            self._file.flush()
            assert self._twin is not None
            self._twin.publish()
            self._resumable = True

    def _write_points(self, batch: Batch) -> None:
        if not batch.points:
            return
        self._measures = list(dict.fromkeys([*self._measures, *(name for row in batch.measures for name in row)]))
        measures = [[row.get(name, np.nan) for name in self._measures] for row in batch.measures]
        self._append("points", np.array(batch.points, schema.POINT))
        self._append("measures", np.array(measures, float))
        self._append("eigenvalues", _padded(batch.eigenvalues))

    def _append(self, name: str, rows: Array) -> None:
        table = self._get(name)
        start = len(table)
        table.resize((start + len(rows), *map(max, table.shape[1:], rows.shape[1:])))
        if rows.size:
            table[(slice(start, None), *map(slice, rows.shape[1:]))] = rows

    def _write_records(self, name: str, rows: Mapping[int, str]) -> None:
        if not rows:
            return
        table = self._get(name)
        length = len(table)
        for row in filter(length.__gt__, rows):
            table[row] = rows[row]
        if fresh := [rows[row] for row in sorted(rows) if row >= length]:
            self._append(name, np.array(fresh, h5py.string_dtype()))

    def _get(self, name: str) -> h5py.Dataset:
        if name not in self._datasets:
            self._datasets[name] = self._file[name]
        return self._datasets[name]

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """After any failure or interruption the twin is in an unknown state, and must never be published."""
        if self._broken:
            raise StorageError(f"{self._path}: nothing more can be saved, since the file is closed or a write failed")
        try:
            yield
            if self._twin and self._twin.failure:
                raise self._twin.failure
        except BaseException as error:
            self._broken = True
            cause = (self._twin.failure if self._twin else None) or error
            if isinstance(cause, OSError):
                kept = ". What was saved before is intact, and --resume goes on from it" if self._resumable else ""
                raise StorageError(f"{storage_error(self._path, cause)}{kept}") from error
            raise


def _padded(rows: Sequence[Array]) -> Array:
    table = np.full((len(rows), max(map(len, rows))), np.nan, complex)
    for target, row in zip(table, rows):
        target[: len(row)] = row
    return table


def _read_saved(path: Path) -> Saved:
    def read(file: h5py.File) -> tuple[Any, ...]:
        cursor = document(file, "resume/cursor") if "resume/cursor" in file else None
        rows = {name: len(dataset(file, name)) for name in (*VECTORS, *RECORDS, "points") if name in file}
        return records(file, "branches"), records(file, "special"), records(file, "resume/memos"), cursor, rows

    return Saved(read_result(path), *read_snapshot(path, read))
