"""Reads and writes that finish. The system may move fewer bytes than asked: Linux never more than 2 GiB at a time."""

import io
import os
from typing import Any

COPY_BYTES = 1 << 22  # at a time


class WholeReader(io.FileIO):
    """An unbuffered file for h5py, which ignores the count that `readinto` returns."""

    def readinto(self, buffer: Any) -> int:
        position = self.tell()
        count = read_all(self.fileno(), buffer, position)
        self.seek(position + count)
        return count


def read_all(descriptor: int, buffer: Any, offset: int) -> int:
    """Fill `buffer`, and give the number of bytes that the file had. Past its end come zeros, as HDF5 expects."""
    view, count = memoryview(buffer).cast("B"), 0
    while count < len(view) and (more := os.preadv(descriptor, [view[count:]], offset + count)):
        count += more
    view[count:] = bytes(len(view) - count)
    return count


def write_all(descriptor: int, buffer: Any, offset: int) -> None:
    data = memoryview(buffer).cast("B")
    while len(data):
        written = os.pwrite(descriptor, data, offset)
        data, offset = data[written:], offset + written


def copy_range(source: int, target: int, start: int, stop: int) -> None:
    """Copy these bytes to the same place in another file, as far as the source has them."""
    for offset in range(start, stop, COPY_BYTES):
        data = memoryview(bytearray(min(COPY_BYTES, stop - offset)))
        write_all(target, data[: read_all(source, data, offset)], offset)
