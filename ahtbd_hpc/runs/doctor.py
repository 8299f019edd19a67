"""What is installed, and what is wrong with it."""

import os
import platform
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from ahtbd_hpc import __version__
from ahtbd_hpc.core import launch

LAUNCH_SECONDS = 60
_COUNT_RANKS = "from ahtbd_hpc.core.petsc import MPI; print('ranks', MPI.COMM_WORLD.allreduce(1))"


@dataclass
class Report:
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what limits or slows a run
    faults: list[str] = field(default_factory=list)  # what prevents one


def diagnose() -> Report:
    report = Report({"ahtbd": __version__, "Python": f"{platform.python_version()} ({sys.executable})"})
    for check in (_arrays, _petsc, _launcher):
        try:
            check(report)
        except (ImportError, ValueError) as error:  # a module built for another NumPy raises ValueError
            report.faults.append(str(error))
            break
    return report


def _arrays(report: Report) -> None:
    import h5py
    import numpy
    import scipy.linalg
    from threadpoolctl import threadpool_info

    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    libraries = {f"{pool['internal_api']} {pool['version']}, {pool['num_threads']} thread(s)" for pool in pools}
    kind = "parallel" if h5py.get_config().mpi else "serial"
    report.facts |= {
        "NumPy": f"{numpy.__version__}, SciPy {scipy.__version__}",
        "BLAS": "; ".join(sorted(libraries)) or "not recognised",
        "HDF5": f"{h5py.version.hdf5_version} (h5py {h5py.__version__}, {kind})",
    }
    if any(pool["num_threads"] > 1 for pool in pools):
        report.notes.append(
            "BLAS uses several threads, which slows a run with one rank per core: set OMP_NUM_THREADS=1"
        )


def _petsc(report: Report) -> None:
    from ahtbd_hpc.core.petsc import MPI, PETSc
    from ahtbd_hpc.runs.versions import versions

    found, bits = versions(), 8 * PETSc.IntType(0).itemsize
    packages = [name for name in ("mumps", "superlu_dist", "hypre") if PETSc.Sys.hasExternalPackage(name)]
    report.facts |= {
        "MPI": f"{found['mpi']} (mpi4py {sys.modules['mpi4py'].__version__}), {MPI.COMM_WORLD.size} rank(s) now",
        "PETSc": f"{found['petsc']}, real, {bits}-bit indices ({Path(PETSc.__file__).parents[1]})",
        "SLEPc": found["slepc"],
        "packages": ", ".join(packages) or "none of mumps, superlu_dist and hypre",
    }
    if PETSc.Sys.getVersion() < launch.OLDEST_PETSC:
        report.faults.append(f"PETSc is too old: {'.'.join(map(str, launch.OLDEST_PETSC))} or later is needed")
    if "mumps" not in packages:
        report.notes.append("PETSc has no MUMPS, so direct solves are slower, above all on several ranks")
    if MPI.COMM_WORLD.size == 1 and launch.launched_with_others():
        report.faults.append(launch.WRONG_LAUNCHER)


def _launcher(report: Report) -> None:
    """Start two ranks, unless a launcher started this process."""
    if launch.launched_rank() is not None:
        return
    on_path = shutil.which("mpiexec")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or on_path
    if mpiexec is None:
        report.notes.append("there is no mpiexec on PATH; use srun, or run on one rank")
        return
    report.facts["mpiexec"] = mpiexec
    if mpiexec != on_path:
        report.notes.append(f"use {mpiexec}: it belongs to this Python's MPI, but is not the first on PATH")
    if "Open MPI" in report.facts["MPI"] and os.geteuid() == 0 and "OMPI_ALLOW_RUN_AS_ROOT" not in os.environ:
        report.notes.append("as root, Open MPI needs `mpiexec --allow-run-as-root`")
    # Open MPI takes its prefix from the path that it is called by, and fails on the link /bin.
    command = [str(Path(mpiexec).parent.resolve() / "mpiexec"), "-n", "2", sys.executable, "-c", _COUNT_RANKS]
    environment = {"PATH": os.defpath, **launch.PERMISSIVE_MPI, **os.environ}
    try:
        done = subprocess.run(
            command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=LAUNCH_SECONDS
        )
    except (subprocess.TimeoutExpired, OSError) as error:
        report.faults.append(f"{mpiexec} did not start two ranks: {error}")
        return
    if "ranks 1" in done.stdout:
        report.faults.append(f"with {mpiexec}, {launch.WRONG_LAUNCHER}")
    elif done.returncode or "ranks 2" not in done.stdout:
        report.faults.append(f"{mpiexec} did not start two ranks:\n{done.stderr.strip()[-1000:]}")
    else:
        report.facts["mpiexec"] += ", starts two ranks"
