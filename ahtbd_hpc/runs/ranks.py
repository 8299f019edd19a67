"""Keeping the ranks together when one of them fails."""

import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import wait_until
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.runs.options import BAD_INPUT_STATUS, CRASH_STATUS

# How long a failing rank waits for the others to fail too. Bad input is expected to reach all of them, but
# perhaps at different times, as when one rank reads a slow file system.
CRASH_WAIT_SECONDS = 2.0
BAD_INPUT_WAIT_SECONDS = 15.0
OUTPUT_SECONDS = 0.1  # some launchers drop output that is still on its way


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
        if not wait_until(meeting.Ibarrier().Test, BAD_INPUT_WAIT_SECONDS if bad_input else CRASH_WAIT_SECONDS):
            text = f"{error}\n" if bad_input else traceback.format_exc()
            print(f"error on rank {comm.rank} of {comm.size}: {text}", end="", file=sys.stderr, flush=True)
            time.sleep(OUTPUT_SECONDS)
            comm.Abort(status := BAD_INPUT_STATUS if bad_input else CRASH_STATUS)
            os._exit(status)  # MPICH returns from Abort, and kills the ranks a moment later
        raise
    finally:
        meeting.Free()
