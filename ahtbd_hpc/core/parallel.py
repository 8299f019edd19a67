"""Work that the first rank does alone, and waiting that leaves the processor free."""

import math
import pickle
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ahtbd_hpc.core.errors import InputError, Interrupted, ResourceMissing, SolveFailed
from ahtbd_hpc.core.petsc import MPI

T = TypeVar("T")

# A wait this short is cheaper to spin through than to sleep through.
SPIN_SECONDS = 1e-3
# A sleeper wakes after this share of the time that it has waited, so it adds little to any wait.
NAP_SHARE = 0.05
LONGEST_NAP_SECONDS = 0.02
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
        share(comm, (None, portable(error)))
        raise
    share(comm, None if value is None else (value, None))
    return value


def kept_on_first_rank(comm: MPI.Intracomm, job: Callable[[], T]) -> T | None:
    """Collective. As `on_first_rank`, for a value that is too large to share: the other ranks get None."""
    kept: list[T] = []
    on_first_rank(comm, lambda: kept.append(job()))
    return kept[0] if kept else None


def portable(error: BaseException) -> BaseException:
    """The error, or a stand-in for one that might not survive being sent to another rank."""
    return error if isinstance(error, _SHARED_ERRORS) else RuntimeError(repr(error))
