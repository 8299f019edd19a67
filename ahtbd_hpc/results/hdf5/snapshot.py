"""Open a result for reading: safely while a run is writing it, and whoever it came from."""

import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import h5py

from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.hdf5.lock import is_at, try_lock
from ahtbd_hpc.results.hdf5.whole_io import WholeReader
from ahtbd_hpc.results.schema import FORMAT, VERSION

T = TypeVar("T")

# A reader that meets a checkpoint tries again, each time after a longer pause: for a second in all.
ATTEMPTS, PAUSE_SECONDS = 20, 0.005
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# About the most that compression achieves. A dataset that claims more would only exhaust the memory.
MAX_EXPANSION = 1000
DAMAGE = (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError, MemoryError)


def read_snapshot(path: Path, read: Callable[[h5py.File], T]) -> T:
    """`read(file)` on one checkpoint's state.

    A shared lock stops the writer from reusing the file meanwhile. Where there are no locks, a change is noticed
    afterwards and the reading starts again.
    """
    for attempt in range(ATTEMPTS):
        time.sleep(PAUSE_SECONDS * attempt)
        with _open(path) as stream:
            before = _stamp(stream)
            if not (try_lock(stream.fileno(), exclusive=False) and is_at(stream.fileno(), path)):
                continue
            try:
                value = _read(path, stream, read)
            except ResultError:
                if _stamp(stream) == before:
                    raise
            else:
                if _stamp(stream) == before:
                    return value
    raise ResultError(f"{path}: another program is changing this file; try again when it has finished")


def dataset(file: h5py.File, name: str) -> h5py.Dataset:
    """A dataset that lies wholly in this file: HDF5 could otherwise be told to fetch data from any other."""
    node = file
    for part in name.split("/"):
        link = node.get(part, getlink=True)
        if not isinstance(link, h5py.HardLink):
            raise ValueError(f"/{name} is missing" if link is None else f"/{name} is a link")
        node = node[part]
    if node.external or node.is_virtual:
        raise ValueError(f"/{name} refers to another file")
    if node.size * node.dtype.itemsize > MAX_EXPANSION * file.id.get_filesize():
        raise ValueError(f"/{name} claims far more data than the file holds")
    return node


def document(file: h5py.File, name: str) -> Any:
    return json.loads(dataset(file, name)[()])


def records(file: h5py.File, name: str) -> list[Any]:
    return [json.loads(row) for row in dataset(file, name)[()]]


def _open(path: Path) -> WholeReader:
    if path.exists() and not path.is_file():
        raise ResultError(f"{path}: this is {'a folder, ' if path.is_dir() else ''}not a result file")
    try:
        return WholeReader(path)
    except FileNotFoundError:
        raise ResultError(f"{path}: there is no such result file") from None
    except OSError as error:
        raise ResultError(f"{path}: cannot read: {error.strerror}") from None


def _stamp(stream: WholeReader) -> tuple[int, int]:
    status = os.fstat(stream.fileno())
    return status.st_size, status.st_mtime_ns


def _read(path: Path, stream: WholeReader, read: Callable[[h5py.File], T]) -> T:
    start = stream.read(len(HDF5_SIGNATURE))
    if not HDF5_SIGNATURE.startswith(start):
        hint = "; to get one from a problem file, use `ahtbd run`" if path.suffix == ".toml" else ""
        raise ResultError(f"{path}: this is not a result file (it is not HDF5){hint}")
    try:
        with h5py.File(stream, "r") as file:
            _check_format(path, file)
            return read(file)
    except ResultError:
        raise
    except DAMAGE as error:
        if "truncated file" in str(error) or start != HDF5_SIGNATURE:
            cause = "the file is truncated, as after an interrupted copy"
        else:
            cause = f"the file is damaged or truncated ({error})"
        raise ResultError(f"{path}: {cause}; copy it again, or compute it afresh") from error


def _check_format(path: Path, file: h5py.File) -> None:
    name = file.attrs.get("format", b"")
    if (name.decode("ascii", "replace") if isinstance(name, bytes) else str(name)) != FORMAT:
        raise ResultError(f"{path}: this is an HDF5 file, but not a result of ahtbd")
    version = int(file.attrs["format_version"])
    if version > VERSION:
        raise ResultError(f"{path}: its format is version {version}, newer than {VERSION}; upgrade ahtbd_hpc to use it")
