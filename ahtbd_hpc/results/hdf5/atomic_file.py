"""A file whose changes appear all at once, at a cost that depends only on how much has changed.

HDF5 rewrites its metadata in place, so a killed writer can ruin a file. Here HDF5 never writes to the visible file.
It writes to a hidden twin, which `publish` syncs and renames over the visible one. The file that this displaces
becomes the next twin, and catches up by copying only the byte ranges that it missed.
"""

import glob
import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.hdf5.lock import is_at, try_lock
from ahtbd_hpc.results.hdf5.whole_io import copy_range, read_all, write_all

TOKEN_DIGITS = 12  # of the random part of a twin's name


class TwinFile(io.RawIOBase):
    """A file object for h5py. HDF5 copes badly with failed writes, so the first error waits in `failure` instead."""

    def __init__(self, path: Path, *, resume: bool, overwrite: bool) -> None:
        self.failure: OSError | None = None
        self._path, self._overwrite = path, overwrite
        self._position = 0
        self._visible: int | None = None
        self._twin: int | None = None
        self._twin_path = self._fresh_name()
        self._twin_is_current = False
        self._abandoned = False
        self._changed: list[tuple[int, int]] = []  # the byte ranges in which the two files differ
        for leftover in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * TOKEN_DIGITS}.twin"):
            leftover.unlink(missing_ok=True)
        if resume:
            self._visible = os.open(path, os.O_RDWR)
            if not try_lock(self._visible, exclusive=False):
                self.close()
                raise ResultError(f"{path}: another program has this file open for writing; close it there first")
        else:
            self._catch_up()

    def publish(self) -> None:
        """Make everything written so far visible and durable, in one step."""
        if self.failure:
            raise self.failure
        if not self._twin_is_current:
            return
        assert self._twin is not None
        os.fsync(self._twin)
        ours = self._visible is not None and is_at(self._visible, self._path)
        if not ours and not self._overwrite and self._path.exists():
            raise ResultError(f"{self._path}: another run or program has replaced this file, so this run stops")
        spare = self._fresh_name()
        if ours:
            with suppress(OSError):  # without hard links, the next twin is a whole new copy
                os.link(self._path, spare)
        try_lock(self._twin, exclusive=False)
        try:
            os.replace(self._twin_path, self._path)
        except OSError:
            spare.unlink(missing_ok=True)
            raise
        self._visible, self._twin, self._twin_path = self._twin, self._visible, spare
        self._twin_is_current = self._overwrite = False
        _sync_folder(self._path.parent)

    def twin_path(self) -> Path:
        """Where other processes may write until the next `publish`. They sync and copy those bytes themselves."""
        self._catch_up()
        return self._twin_path

    def abandon(self) -> None:
        """Drop all further writes, which would never be published."""
        self._abandoned = True

    def close(self) -> None:
        if not self.closed:
            self._drop_twin()
            if self._visible is not None:
                os.close(self._visible)
            super().close()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = os.fstat(self._current).st_size if whence == os.SEEK_END else (0, self._position)[whence]
        self._position = origin + offset
        return self._position

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        read_all(self._current, view, self._position)
        self._position += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start, self._position = self._position, self._position + len(view)
        if not (self.failure or self._abandoned):
            with self._recording_failure():
                write_all(self._catch_up(), view, start)
                self._changed.append((start, self._position))
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        size = self._position if size is None else size
        before = os.fstat(self._current).st_size
        if size != before and not (self.failure or self._abandoned):
            with self._recording_failure():
                os.ftruncate(self._catch_up(), size)
                if size < before:  # catching up sets the size anyway
                    self._changed.append((size, before))
        return size

    @property
    def _current(self) -> int:
        descriptor = self._twin if self._twin_is_current else self._visible
        assert descriptor is not None
        return descriptor

    @contextmanager
    def _recording_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = error

    def _catch_up(self) -> int:
        """Make the twin equal to the visible file. This waits for the next write, to give readers time to finish."""
        if self._twin_is_current:
            return self._current
        size = 0 if self._visible is None else os.fstat(self._visible).st_size
        if self._twin is None or not self._may_reuse(self._twin):
            self._drop_twin()
            self._twin = os.open(self._twin_path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
            self._changed = [(0, size)]
            if self._visible is not None and hasattr(os, "posix_fadvise"):
                with suppress(OSError):  # other nodes may have written pages since this one cached them
                    os.posix_fadvise(self._visible, 0, 0, os.POSIX_FADV_DONTNEED)
        if self._visible is not None:
            with suppress(OSError):
                os.fchmod(self._twin, stat.S_IMODE(os.fstat(self._visible).st_mode))
            os.ftruncate(self._twin, size)
            for start, stop in _merged(self._changed):
                copy_range(self._visible, self._twin, start, min(stop, size))
        self._changed, self._twin_is_current = [], True
        return self._twin

    def _may_reuse(self, twin: int) -> bool:
        """Not while a reader still holds the displaced file, nor if the user has given it another name."""
        return is_at(twin, self._twin_path) and os.fstat(twin).st_nlink == 1 and try_lock(twin, exclusive=True)

    def _drop_twin(self) -> None:
        if self._twin is not None:
            with suppress(OSError):  # a network file system reports failed writes here, and they no longer matter
                os.close(self._twin)
            self._twin = None
        with suppress(OSError):
            self._twin_path.unlink()

    def _fresh_name(self) -> Path:
        # Two runs that no lock keeps apart still never share a twin.
        return self._path.with_name(f".{self._path.name}.{os.urandom(TOKEN_DIGITS // 2).hex()}.twin")


def _merged(ranges: list[tuple[int, int]]) -> list[list[int]]:
    merged: list[list[int]] = []
    for start, stop in sorted(ranges):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], stop)
        else:
            merged.append([start, stop])
    return merged


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # not every file system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
