"""Keeping the ranks together: when the first works alone, when some wait, and when one fails."""

import math
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ahtbd_hpc.core.errors import InputError, Interrupted, ResourceMissing, SolveFailed
from ahtbd_hpc.core.launch import BAD_INPUT_STATUS, CRASH_STATUS, OUT_OF_MEMORY
from ahtbd_hpc.core.petsc import MPI

T = TypeVar("T")

# A wait this short is cheaper to spin through than to sleep through.
SPIN_SECONDS = 1e-3
# A sleeper wakes after this share of the time that it has waited, so it adds little to any wait.
NAP_SHARE = 0.05
LONGEST_NAP_SECONDS = 0.02
# How long a failing rank waits for the others to fail too. Errors raised on purpose should reach all of them,
# but perhaps at different times, as when one rank reads a slow file system.
CRASH_WAIT_SECONDS = 2.0
FORESEEN_WAIT_SECONDS = 15.0
OUTPUT_SECONDS = 0.1  # some launchers drop output that is still on its way
# Errors that callers tell apart by their type. Any other reaches the waiting ranks as a RuntimeError.
_SHARED_ERRORS = (InputError, Interrupted, ResourceMissing, SolveFailed, MemoryError, OSError, KeyboardInterrupt)


def wait_until(ready: Callable[[], Any], seconds: float = math.inf) -> bool:
    """Poll `ready` for at most this long, mostly asleep. A blocking MPI call would keep its core busy."""
    started = time.monotonic()
    while not ready():
        if (waited := time.monotonic() - started) > seconds:
            return False
        if waited > SPIN_SECONDS:
            time.sleep(min(NAP_SHARE * waited, LONGEST_NAP_SECONDS))
    return True


def share(comm: MPI.Intracomm, value: Any = None) -> Any:
    """Collective. The first rank's value on every rank. The others sleep while they wait for it."""
    if comm.size == 1:
        return value
    payload = bytearray(pickle.dumps(value) if comm.rank == 0 and value is not None else b"")
    length = np.array([len(payload)], np.int64)
    wait_until(comm.Ibcast(length).Test)
    if not length[0]:
        return None
    comm.Bcast(payload := payload if comm.rank == 0 else bytearray(int(length[0])))
    return value if comm.rank == 0 else pickle.loads(payload)


def on_first_rank(comm: MPI.Intracomm, job: Callable[..., T], *arguments: Any) -> T:
    """Collective. The first rank calls `job` while the others sleep. All return its value, or raise its error."""
    if comm.size == 1:
        return job(*arguments)
    if comm.rank > 0:
        value, failure = share(comm) or (None, None)
        if failure is not None:
            raise failure
        return value  # type: ignore[return-value]
    try:
        value = job(*arguments)
    except (Exception, KeyboardInterrupt) as error:
        share(comm, (None, _portable(error)))
        raise
    share(comm, None if value is None else (value, None))
    return value


def kept_on_first_rank(comm: MPI.Intracomm, job: Callable[[], T]) -> T | None:
    """Collective. As `on_first_rank`, for a value that is too large to share: the other ranks get None."""
    kept: list[T] = []
    on_first_rank(comm, lambda: kept.append(job()))
    return kept[0] if kept else None


def _portable(error: BaseException) -> BaseException:
    """The error, or a stand-in for one that might not survive being sent to another rank."""
    return error if isinstance(error, _SHARED_ERRORS) else RuntimeError(repr(error))


@contextmanager
def failing_together(comm: MPI.Intracomm) -> Iterator[None]:
    """Collective. An exception passes if all ranks raise one. If only some do, it is printed and ends the job."""
    if comm.size == 1:
        yield
        return
    # The healthy ranks may be inside any collective call on `comm`, so the failing ones meet elsewhere.
    meeting = comm.Dup()
    try:
        yield
    except Interrupted:
        raise  # the ranks have agreed on it
    except (Exception, KeyboardInterrupt) as error:
        foreseen = isinstance(error, InputError | ResourceMissing)
        if not wait_until(meeting.Ibarrier().Test, FORESEEN_WAIT_SECONDS if foreseen else CRASH_WAIT_SECONDS):
            print(f"error on rank {comm.rank} of {comm.size}: {_cause(error)}", file=sys.stderr, flush=True)
            time.sleep(OUTPUT_SECONDS)
            comm.Abort(status := BAD_INPUT_STATUS if isinstance(error, InputError) else CRASH_STATUS)
            os._exit(status)  # MPICH returns from Abort, and kills the ranks a moment later
        raise
    finally:
        meeting.Free()


def _cause(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    return str(error) if isinstance(error, InputError | ResourceMissing) else traceback.format_exc().rstrip()
