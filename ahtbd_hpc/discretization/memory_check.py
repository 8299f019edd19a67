"""Refuses a problem that cannot fit, before anything is allocated for it."""

import numpy as np

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.memory import machine_memory, process_memory
from ahtbd_hpc.core.petsc import MPI, PETSc

# Less than any run needs for its matrices, preconditioner and vectors, so that nothing that might fit is refused.
LEAST_BYTES_PER_UNKNOWN = 600


def check_fits(unknowns: int, entries_per_row: int, comm: MPI.Intracomm, place: str) -> None:
    """Collective. The unknowns are taken to be spread evenly over the ranks."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = min(machine_memory() / machine.size, process_memory())
    machine.Free()
    available, needed = comm.allreduce(share, MPI.MIN) * comm.size, unknowns * LEAST_BYTES_PER_UNKNOWN
    if needed > available:
        raise InputError(
            f"{place}: {unknowns:,} unknowns need at least {needed / 1e9:,.1f} GB of memory, and this run has "
            f"{available / 1e9:,.1f} GB. Use a coarser mesh, or more machines."
        )
    largest = int(np.iinfo(PETSc.IntType).max)
    if max(unknowns, unknowns * entries_per_row // comm.size) > largest:
        raise InputError(
            f"{place}: {unknowns:,} unknowns overflow this PETSc's 32-bit indices. Use a coarser mesh, more ranks, "
            "or a PETSc configured --with-64-bit-indices."
        )
