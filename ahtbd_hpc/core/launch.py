"""What must be settled before MPI and PETSc start, and how a process that fails ends. Importing this starts nothing."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path

BAD_INPUT_STATUS = 2
CRASH_STATUS = 4  # also for a lack of memory or of a solver package
OUT_OF_MEMORY = "out of memory; use more nodes, or a coarser mesh"

OLDEST_PETSC = (3, 18)
# Lets the mpiexec of Open MPI 4 and 5 run as root, and with more ranks than cores.
PERMISSIVE_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Set by Open MPI, by PMIx and PMI launchers (MPICH, Intel MPI, Cray), and by SLURM.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "PALS_RANKID", "SLURM_PROCID")
# SLURM_NTASKS would not do: a batch script has it too, though it is a single process.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
# A lone Open MPI process needs no daemon and no network; looking for them takes a third of a second.
_LONE_PROCESS = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
_DEBIAN_PACKAGES = "lib/python3/dist-packages"

HOW_TO_GET_PETSC = """\
Computing needs mpi4py, petsc4py and slepc4py, with real scalars. Reading and plotting results does not.
  Debian, Ubuntu  run `make install` in the project's checkout, then use .venv/bin/ahtbd
  conda           conda install -c conda-forge mpi4py petsc4py slepc4py "petsc=*=*real*"
  a cluster       load its PETSc and SLEPc modules, then: pip install mpi4py petsc4py slepc4py
  from source     pip install mpi4py petsc petsc4py slepc slepc4py  (needs MPI and compilers)
docs/installation.md has the details."""
WRONG_LAUNCHER = (
    "several processes were started, but each believes it is alone. Use the mpiexec of the MPI that mpi4py was "
    "built with; with srun, choose its interface (see `srun --mpi=list`)"
)


class MissingPETSc(ImportError):
    """MPI, PETSc or SLEPc cannot be used. The message says how to get them."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}\n{HOW_TO_GET_PETSC}")


def launched_rank() -> int | None:
    """The rank that mpiexec or srun gave this process, if one of them started it."""
    return _first_number(_RANK_VARIABLES)


def launched_with_others() -> bool:
    """Whether mpiexec or srun started this process as one of several."""
    return bool(launched_rank()) or (_first_number(_SIZE_VARIABLES) or 1) > 1


def _first_number(variables: tuple[str, ...]) -> int | None:
    return next((int(value) for name in variables if (value := os.environ.get(name, "")).isdigit()), None)


def threads_chosen() -> bool:
    return any(name in os.environ for name in THREAD_VARIABLES)


def prefer_one_thread() -> None:
    """Ranks already fill the cores. This only affects a BLAS that has not been loaded yet."""
    if not threads_chosen():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


@contextmanager
def quick_start() -> Iterator[None]:
    """Start MPI inside this block. Processes started afterwards inherit none of its settings."""
    lone = launched_rank() is None and not any(name in os.environ for name in _LONE_PROCESS)
    added = _LONE_PROCESS if lone else {}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def debian_builds(usr_lib: Path = Path("/usr/lib")) -> dict[str, Path]:
    """Debian's newest real PETSc and SLEPc of one release whose bindings fit this Python and processor."""

    def by_release(name: str) -> dict[tuple[int, ...], Path]:
        return {
            tuple(map(int, release.split("."))): build
            for build in usr_lib.glob(f"{name}dir/{name}[0-9]*/*-real")
            if (release := build.parent.name.removeprefix(name)).replace(".", "").isdigit()
            and any(build.glob(f"{_DEBIAN_PACKAGES}/{name}4py/lib/*{EXTENSION_SUFFIXES[0]}"))
        }

    petsc, slepc = by_release("petsc"), by_release("slepc")
    release = max(petsc.keys() & slepc.keys(), default=None)
    return {"petsc": petsc[release], "slepc": slepc[release]} if release else {}


def find_bindings() -> None:
    """Put petsc4py and slepc4py on `sys.path` where their installation has left them off it."""
    missing = [name for name in ("petsc", "slepc") if find_spec(f"{name}4py") is None]
    if not missing:
        return
    # Debian's bindings were built for Debian's NumPy and mpi4py, so they suit only a Python that sees those.
    builds = debian_builds() if f"/usr/{_DEBIAN_PACKAGES}" in sys.path else {}
    for name in missing:
        variable = f"{name.upper()}_DIR"
        if name in builds and not os.environ.get(variable):
            os.environ[variable] = str(builds[name])
        if root := os.environ.get(variable):
            # PETSc's own `--with-petsc4py` installs into lib, with or without an architecture folder.
            places = (Path(root, _DEBIAN_PACKAGES), Path(root, os.environ.get("PETSC_ARCH", ""), "lib"))
            sys.path.extend(str(place) for place in places if (place / f"{name}4py").is_dir())
