"""Results for which the user named no file."""

import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.results import Result, read_result

_USERS = "users"  # a file with a byte for each rank, which that rank clears when it lets go of the result


def temporary_result(comm: MPI.Intracomm, write: Callable[[Path], object]) -> Result:
    """Collective. All ranks read one file, and the last to let go of it removes it."""
    one_machine = len(set(comm.allgather(MPI.Get_processor_name()))) == 1
    parent = None if one_machine else Path.cwd()  # each machine has its own /tmp
    folder = on_first_rank(comm, _make_folder, parent, comm.size)
    try:
        write(path := folder / "result.h5")
        result = on_first_rank(comm, read_result, path)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    # Branches and special points read solutions through this object, and may outlive the result.
    weakref.finalize(result._vectors, _let_go, folder, comm.rank)
    return result


def _make_folder(parent: Path | None, ranks: int) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="ahtbd-", dir=parent))
    (folder / _USERS).write_bytes(b"\1" * ranks)
    return folder


def _let_go(folder: Path, rank: int) -> None:
    """Not collective, since each rank's garbage collector has its own timing."""
    with suppress(OSError):
        with (folder / _USERS).open("r+b", buffering=0) as users:
            users.seek(rank)
            users.write(b"\0")
        if not any((folder / _USERS).read_bytes()):
            shutil.rmtree(folder, ignore_errors=True)
