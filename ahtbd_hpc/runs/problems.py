"""Runs of problem files, and the way back from a result to its problem."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import failing_together, on_first_rank
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.model import differences, parse_problem
from ahtbd_hpc.model.problem import MeshFile, Problem
from ahtbd_hpc.results import Result
from ahtbd_hpc.results.hdf5.writer import Description
from ahtbd_hpc.runs.groups.grouping import GroupLimits
from ahtbd_hpc.runs.groups.stages import GroupedRun
from ahtbd_hpc.runs.options import Outcome, RunOptions
from ahtbd_hpc.runs.recording import Recorder


def describe(problem: Problem) -> Description:
    mesh = problem.domain.path if isinstance(problem.domain, MeshFile) else None
    return Description(
        problem.title,
        problem.settings,
        problem.parameters,
        problem.text,
        problem.overrides,
        mesh,
        vectors=problem.vectors,
        mesh_companions=_companions(mesh) if mesh else (),
    )


def _companions(mesh: Path) -> list[Path]:
    from ahtbd_hpc.discretization.fem.formats import companion_files  # a run without a mesh never loads the elements

    return companion_files(mesh)


def run_problem(
    problem: Problem, output: Path, options: RunOptions | None = None, comm: MPI.Intracomm | None = None
) -> Outcome:
    """Collective. Trace the problem's diagram into `output`."""
    comm, options = comm or MPI.COMM_WORLD, options or RunOptions()
    limits = GroupLimits.requested(options.groups, comm.size) if options.groups else None
    if problem.domain is None and comm.size > 1:
        # A few numbers gain nothing from more ranks, and would wait for messages at every turn.
        return on_first_rank(comm, run_problem, problem, output, replace(options, groups=None), MPI.COMM_SELF)
    recorder = Recorder(describe(problem), output, options, lambda previous: changes_since(previous, problem))
    with failing_together(comm):
        run = GroupedRun(comm, partial(discretize, problem), problem.parameters, problem.settings, recorder)
        return run.carry_out(limits)


@contextmanager
def stored_problem(
    result: Result, overrides: Sequence[str] = (), comm: MPI.Intracomm | None = None
) -> Iterator[Problem]:
    """The problem that made a result, from that file alone. Its mesh file lasts as long as the block.

    With `comm` only its rank 0, which is the one that reads meshes, unpacks the mesh; this is then collective.
    """
    comm = comm or MPI.COMM_SELF
    with tempfile.TemporaryDirectory(prefix="ahtbd-") as folder:
        yield _parse(result, on_first_rank(comm, lambda: result.extract_mesh(Path(folder))), overrides)


def changes_since(previous: Result, problem: Problem) -> list[str]:
    """How the problem's tables differ from those of a saved run. The mesh file may have moved."""
    if previous.problem_text is None:
        return ["the saved run was not made from a problem file"]
    return differences(_parse(previous, None), problem)


def _parse(result: Result, mesh: Path | None, overrides: Sequence[str] = ()) -> Problem:
    if result.problem_text is None:
        raise InputError("this result was made from Python code, and holds no problem file to rebuild it from")
    relocated = [f"domain.mesh={json.dumps(str(mesh.absolute()), ensure_ascii=False)}"] if mesh else []
    return parse_problem(
        result.problem_text, name="the result's problem", overrides=(*result.overrides, *relocated, *overrides)
    )
