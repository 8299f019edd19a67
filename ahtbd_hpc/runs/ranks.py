"""Keeping the ranks together when one of them fails, or works alone."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.runs.options import BAD_INPUT_STATUS, CRASH_STATUS

T = TypeVar("T")

# How long a failing rank waits for the others to fail too. Bad input is expected to reach all of them, but
# perhaps at different times, as when one rank reads a slow file system.
CRASH_WAIT_SECONDS = 2.0
BAD_INPUT_WAIT_SECONDS = 15.0
POLL_SECONDS = 0.02


def _completes(request: MPI.Request, seconds: float) -> bool:
    """Wait asleep, since a blocking MPI call keeps its core busy."""
    deadline = time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(POLL_SECONDS)
    return True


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
    except (Exception, KeyboardInterrupt) as error:
        bad_input = isinstance(error, InputError)
        if not _completes(meeting.Ibarrier(), BAD_INPUT_WAIT_SECONDS if bad_input else CRASH_WAIT_SECONDS):
            text = f"{error}\n" if bad_input else traceback.format_exc()
            print(f"error on rank {comm.rank} of {comm.size}: {text}", end="", file=sys.stderr, flush=True)
            time.sleep(5 * POLL_SECONDS)  # some launchers drop output that is still on its way
            comm.Abort(status := BAD_INPUT_STATUS if bad_input else CRASH_STATUS)
            os._exit(status)  # MPICH returns from Abort, and kills the ranks a moment later
        raise
    finally:
        meeting.Free()


def on_one_rank(comm: MPI.Intracomm, job: Callable[[], T]) -> T:
    """Collective. Rank 0 does `job` while the others sleep; all return its value, or raise its InputError."""
    if comm.size == 1:
        return job()
    answer: T | InputError | None = None
    with failing_together(comm):
        if comm.rank == 0:
            try:
                answer = job()
            except InputError as error:
                answer = error
        _completes(comm.Ibarrier(), float("inf"))
    shared: T | InputError = comm.bcast(answer)
    if isinstance(shared, InputError):
        raise shared
    return shared
