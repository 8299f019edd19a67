"""Compute a whole diagram and hand back its result."""

import signal
import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Unpack

from ahtbd_hpc.api.scratch import temporary_result
from ahtbd_hpc.api.subjects import Continuation, as_mpi, user_subject, with_settings
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.user import NumpySystem, PetscSystem
from ahtbd_hpc.model import Problem
from ahtbd_hpc.results import Result, read_result
from ahtbd_hpc.results.hdf5.store_policy import parse_store
from ahtbd_hpc.results.hdf5.writer import Description
from ahtbd_hpc.runs.options import Outcome, RunOptions, parse_duration, parse_groups
from ahtbd_hpc.runs.problems import run_problem
from ahtbd_hpc.runs.recording import record
from ahtbd_hpc.runs.stopping import catching_signals


def run(
    problem: Problem | NumpySystem | PetscSystem,
    output: str | PathLike[str] | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    time_limit: float | str | None = None,
    store: str | int = "auto",
    quiet: bool = False,
    comm: MPI.Intracomm | None = None,
    groups: int | str = "auto",
    **continuation: Unpack[Continuation],
) -> Result:
    """Compute the diagram, as `ahtbd run` does. Collective; every rank gets the result.

    Ctrl-C, SIGTERM and SIGUSR1 save first, and then raise `KeyboardInterrupt` or `SystemExit(3)`.

    Args:
        problem: What to trace.
        output: The result file. Default: a temporary one, which lasts as long as the result is in use.
        resume: Continue what `output` holds, on any number of ranks; start afresh if there is no such file.
        overwrite: Replace `output`. Without this or `resume`, an existing file is refused.
        time_limit: Seconds, or "H:MM:SS". A run that meets it returns a result that is not `complete`.
        store: Which solutions to keep: "auto", "all", "special", "none", or n for every n-th point.
        quiet: Print no progress. Failed branches and doubts then become Python warnings.
        comm: The ranks to run a `Problem` on. Default: all. A system brings its own.
        groups: How many groups of ranks trace different branches of a `Problem` at once, or "auto".
        continuation: Keys of `[continuation]`. They override a `Problem`'s; a system needs at least `range`.
    """
    if resume and output is None:
        raise InputError("`resume` needs `output`, the file to continue.")
    seconds = parse_duration(time_limit) if isinstance(time_limit, str) else time_limit
    options = RunOptions(
        resume, overwrite, seconds, parse_store(store), quiet, groups=parse_groups(groups), warn=warnings.warn
    )
    if isinstance(problem, Problem):
        ranks, adjusted = as_mpi(comm), with_settings(problem, continuation)
        return carry_out(lambda path: run_problem(adjusted, path, options, ranks), output, ranks, quiet)
    if options.groups not in (None, 1):
        raise InputError("`groups` needs a Problem: a system of your own runs on all the ranks that it was built on.")
    subject = user_subject(problem, comm, continuation)
    description = Description("", subject.settings, subject.parameters)
    return carry_out(
        lambda path: record(subject.system, subject.events, description, path, options),
        output,
        subject.system.layout.comm,
        quiet,
    )


def carry_out(
    job: Callable[[Path], Outcome], output: str | PathLike[str] | None, comm: MPI.Intracomm, quiet: bool
) -> Result:
    """Collective. Let `job` write a result file, and read it back."""

    def saved_in(path: Path) -> Path:
        with catching_signals() as signals:
            job(path)
        # The run has saved itself. The script must not go on to its next run as if nothing had happened.
        if number := comm.allreduce(int(signals.number), MPI.MAX):
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(int(Outcome.STOPPED))
        return path

    if output is None:
        result = temporary_result(comm, saved_in)
    else:
        path = saved_in(Path(output))
        result = on_first_rank(comm, lambda: read_result(path))
    if quiet and comm.rank == 0:
        failures = [
            f"branch {branch.id} failed: {branch.reason}" for branch in result.branches if branch.end == "failed"
        ]
        for message in (*failures, *(doubt.message for doubt in result.doubts)):
            warnings.warn(message, stacklevel=3)
    return result
