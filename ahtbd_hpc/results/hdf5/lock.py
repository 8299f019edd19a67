"""Advisory file locks, which the kernel releases however their process ends."""

import errno
import os
import time
from contextlib import suppress
from pathlib import Path

from ahtbd_hpc.results.errors import ResultError

# The ranks of a killed job outlive their launcher for a moment, and its successor should not trip over them.
GRACE_SECONDS = 2.0
POLL_SECONDS = 0.05
LONGEST_HOLDER = 200  # in bytes: the text in a lock file that names its holder


def try_lock(descriptor: int, *, exclusive: bool) -> bool:
    """False when another process is in the way. Where locks do not exist (Windows, some Lustre mounts), true."""
    try:
        import fcntl

        fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except ImportError:
        pass
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def is_at(descriptor: int, path: Path) -> bool:
    """Whether `path` still names the open file."""
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except FileNotFoundError:
        return False


class RunLock:
    """Keeps a second run away from a result. A lock file that a killed run left behind holds nobody up."""

    def __init__(self, result: Path) -> None:
        self._path = result.with_name(f".{result.name}.lock")
        deadline = time.monotonic() + GRACE_SECONDS
        while True:
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            if try_lock(self._descriptor, exclusive=True) and is_at(self._descriptor, self._path):
                break
            holder = os.pread(self._descriptor, LONGEST_HOLDER, 0).decode("ascii", "replace")
            os.close(self._descriptor)
            if time.monotonic() > deadline:
                who = f" ({holder})" if holder and holder.isprintable() else ""
                raise ResultError(f"{result}: another run is writing this file{who}; wait for it, or choose another")
            time.sleep(POLL_SECONDS)
        with suppress(OSError):
            os.ftruncate(self._descriptor, 0)
            os.write(self._descriptor, f"process {os.getpid()} on {os.uname().nodename}".encode())

    def release(self) -> None:
        with suppress(OSError):
            if is_at(self._descriptor, self._path):
                self._path.unlink()
        os.close(self._descriptor)
