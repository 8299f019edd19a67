"""Run one job as a process of its own, and record what it cost and what it found."""

import json
import os
import re
import signal
import statistics
import subprocess
import sys
import threading
import time
from pathlib import Path

from .jobs import HERE, Job
from .rows import Record

AHTBD = [sys.executable, "-m", "ahtbd_hpc"]
PYOOMPH = "pyoomph==0.2.2"
MOST_RUNS = 5
# One thread each, on both sides; Open MPI may run as root, and with more ranks than cores.
ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    **dict.fromkeys(("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"), "1"),
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def install_pyoomph(home: Path) -> Path:
    """It needs a newer NumPy than Debian's PETSc allows, so it gets an environment of its own."""
    venv = home / "pyoomph"
    if not (venv / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", venv], check=True)
        subprocess.run([venv / "bin/python", "-m", "pip", "install", "-q", PYOOMPH], check=True)
        (venv / "installed").touch()
    return venv / "bin/python"


def is_due(job: Job, runs: list[Record], fewest: int, patience: float) -> bool:
    """Whether the job needs another run. Beyond `fewest`, it is repeated until it has taken `patience` seconds."""
    if job.counted:
        return not runs
    return len(runs) < fewest or (len(runs) < MOST_RUNS and sum(run["wall"] for run in runs) < patience)


def measure(job: Job, home: Path, limit: float, earlier: list[Record]) -> Record:
    """One more run. Gives the run of median time, with all runs under "all"."""
    try:
        run = _run(job, home, limit)
    except (OSError, subprocess.CalledProcessError) as error:
        return {"error": str(error)}
    # A peer is charged no more than its CPU time, so that a wait for a core never counts in our favour.
    seconds = min(run["seconds"], run["cpu"]) if job.is_peer else run["seconds"]
    run |= {"wall": run["seconds"], "seconds": seconds, "date": time.strftime("%Y-%m-%d %H:%M")}
    runs = sorted([*earlier, run], key=lambda run: run["seconds"])
    return {**runs[len(runs) // 2], "seconds": statistics.median(run["seconds"] for run in runs), "all": runs}


def _folder(name: str, home: Path) -> Path:
    folder = home / "runs" / re.sub(r"[^A-Za-z0-9]+", "-", name.replace("²", "-2d").replace("³", "-3d"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _command(job: Job, home: Path) -> list[str]:
    if job.program == "show":
        return [*AHTBD, "show", str(_folder(job.arguments[0], home) / "result.h5")]
    if job.program != "ahtbd":
        python = install_pyoomph(home) if job.program.startswith("pyoomph") else sys.executable
        return [str(python), str(HERE / "peers" / f"{job.program}.py"), *job.arguments]
    own = Path(sys.executable).with_name("mpiexec")
    launcher = [str(own) if own.exists() else "mpiexec", "-n", str(job.ranks)] if job.ranks > 1 else []
    counter = ["env", f"LD_PRELOAD={build_counter(_folder(job.name, home))}"] if job.counted else []
    return [*launcher, *counter, *AHTBD, "run", *job.arguments, "-o", "result.h5", "--groups", str(job.groups)]


def build_counter(folder: Path) -> str:
    """Link count_mpi.c to the MPI library that mpi4py loads. The path that it gives holds inside `folder`."""
    script = "import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI; print(open('/proc/self/maps').read())"
    loaded = re.search(r"(/.*)/libmpi(ch)?\.so.*", subprocess.check_output([sys.executable, "-c", script], text=True))
    if not loaded:
        raise OSError("found no MPI library whose calls could be counted")
    library = ["-Wl,--no-as-needed", loaded[0], f"-Wl,-rpath,{loaded[1]}"]
    subprocess.run(
        ["cc", "-O2", "-shared", "-fPIC", HERE / "count_mpi.c", *library, "-o", folder / "count.so"], check=True
    )
    return "./count.so"


def _run(job: Job, home: Path, limit: float) -> Record:
    folder, command = _folder(job.name, home), _command(job, home)
    for stale in (*folder.glob("result.h5*"), *folder.glob("mpi-calls-*")):
        stale.unlink()
    with (folder / "log.txt").open("w") as log:
        started = time.perf_counter()
        process = subprocess.Popen(
            command, cwd=folder, env={**os.environ, **ENVIRONMENT}, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
        alarm = threading.Timer(limit, os.kill, (process.pid, signal.SIGTERM))
        alarm.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)  # its peak memory is that of the largest rank
        finally:
            alarm.cancel()
        seconds = time.perf_counter() - started
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        cause = f"stopped after {limit:g} s" if seconds >= limit else f"exit status {process.returncode}"
        raise OSError(f"{cause}; see {log.name}")
    record = {"seconds": seconds, "cpu": usage.ru_utime + usage.ru_stime, "peak_bytes": 1024 * usage.ru_maxrss}
    if job.program == "ahtbd":
        return {**record, **_our_figures(folder), **(mpi_calls(folder) if job.counted else {})}
    if job.program == "show":
        return record
    reports = [line for line in Path(log.name).read_text().splitlines() if line.startswith("{")]
    return {**record, **json.loads(reports[-1])}


def _our_figures(folder: Path) -> Record:
    summary = json.loads(subprocess.check_output([*AHTBD, "show", folder / "result.h5", "--json"]))
    return {
        "unknowns": summary["unknowns"],
        "points": sum(len(branch["points"]) for branch in summary["branches"]),
        "eigenvalues": summary["work"]["eigenvalues"],
        "answers": sorted(point["parameter"] for point in summary["special"] if point["type"] != "mark"),
        "arms": [point["arms"] for point in summary["special"] if point["type"] == "branch"],
        "times": summary["work"]["times"],
        "work": summary["work"],
    }


def mpi_calls(folder: Path) -> Record:
    ranks = [[float(count) for count in path.read_text().split()] for path in folder.glob("mpi-calls-*")]
    if not ranks:
        raise OSError(f"no MPI calls were counted in {folder}")
    return {
        name: sum(counts) / len(ranks) for name, counts in zip(("reductions", "collectives", "messages"), zip(*ranks))
    }
