"""The libraries that do the computing."""

import ctypes

from ahtbd_hpc.core.petsc import MPI, PETSc, SLEPc


def versions() -> dict[str, str]:
    mpi, release = MPI.get_vendor()
    return {
        "petsc": _dotted(PETSc.Sys.getVersion()),
        "slepc": _dotted(SLEPc.Sys.getVersion()),
        "mpi": f"{mpi} {_dotted(release)}",
    }


def _dotted(release: tuple[int, ...]) -> str:
    return ".".join(map(str, release))


def option_used(name: str) -> bool:
    """Whether PETSc has looked at an option, given without its dash. True when there is no telling."""
    options = PETSc.Options()
    if hasattr(options, "used"):
        return bool(options.used(name))
    # Older petsc4py does not wrap PetscOptionsUsed.
    used = ctypes.c_int(1)
    if function := getattr(ctypes.CDLL(PETSc.__file__), "PetscOptionsUsed", None):
        function(None, name.encode(), ctypes.byref(used))
    return bool(used.value)
