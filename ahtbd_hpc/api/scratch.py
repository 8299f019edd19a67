"""Results for which the user named no file."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.results import Result, read_result


def temporary_result(comm: MPI.Intracomm, write: Callable[[Path], object]) -> Result:
    """Collective. Each rank reads through a link of its own, so the file lasts until the last rank lets go of it."""
    one_machine = len(set(comm.allgather(MPI.Get_processor_name()))) == 1
    parent = None if one_machine else Path.cwd()  # each machine has its own /tmp
    folder = Path(on_first_rank(comm, lambda: tempfile.mkdtemp(prefix="ahtbd-", dir=parent)))
    shared, own = folder / "result.h5", folder / str(comm.rank) / "result.h5"
    try:
        write(shared)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    own.parent.mkdir()
    try:
        os.link(shared, own)
    except OSError:
        shutil.copyfile(shared, own)
    comm.Barrier()
    if comm.rank == 0:
        for file in filter(Path.is_file, folder.iterdir()):
            file.unlink()
    result = read_result(own)
    # Branches and special points read solutions through this object, and may outlive the result.
    weakref.finalize(result._vectors, _remove, own.parent)
    return result


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        folder.parent.rmdir()
