"""The size of LU factors before they are made, and whether they fit in memory."""

import numpy as np

from ahtbd_hpc.core import memory
from ahtbd_hpc.core.errors import ResourceMissing
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.solvers.algebra.pencil import Pencil

# A value, its share of the indices, and work space.
BYTES_PER_ENTRY = 14
# Factors smaller than this are made without asking: the check would cost more than a small factorization does.
ALWAYS_FITS = 100e6
# Factors with up to this many entries take under a second, and their solves beat those of monolithic multigrid.
CHEAP_FILL = 8e6


def estimated_fill(size: int, entries: float, dimension: int) -> float:
    """About the entries of L and U under nested dissection: O(n log n) in 2D and O(n^(4/3)) in 3D.

    The constants are fitted to finite differences and Taylor-Hood elements on squares and cubes, to within about 30%.
    Long and thin domains have less.
    """
    if dimension == 1:
        return 2.0 * entries
    if dimension == 2:
        return entries * max(0.7 * (np.log2(size) - 6), 2.0)
    return min(5 * size ** (4 / 3) * np.sqrt(entries / size), float(size) ** 2)


def fill_of(pencil: Pencil) -> float:
    """Collective."""
    entries = pencil.sparse.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
    return estimated_fill(pencil.vectors.size, entries, pencil.vectors.dimension)


def is_cheap(pencil: Pencil) -> bool:
    """Collective. Whether LU is the quickest way to solve with this pencil."""
    return fill_of(pencil) <= CHEAP_FILL


def shortage(needed: float, comm: MPI.Intracomm) -> tuple[float, float] | None:
    """Collective. Each rank needs this many bytes more. If some cannot have them: the worst need, and what is free."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    together, held = machine.allreduce(np.array([needed, memory.resident_memory()]))
    machine.Free()
    limits = ((together, memory.free_on_machine(held)), (needed, memory.free_in_process()))
    excess, need, free = comm.allreduce(max((need - free, need, free) for need, free in limits), max)
    return (need, max(free, 0.0)) if excess > 0 else None


def require(needed: float, size: int, comm: MPI.Intracomm, method: str = "sparse LU") -> None:
    """Collective. Raise unless each rank can have the bytes that it needs for the factors of `size` unknowns."""
    if lacking := shortage(needed, comm):
        raise ResourceMissing(
            f"the {method} of {size:,} unknowns needs about {lacking[0] / 1e9:,.1f} GB of memory on one machine, "
            f"and {lacking[1] / 1e9:,.1f} GB are free. Use more memory or more machines, or a coarser mesh"
        )
