"""Integrate a problem in time."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from ahtbd_hpc.api.running import carry_out
from ahtbd_hpc.api.subjects import as_mpi
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.user import NumpySystem, PetscSystem
from ahtbd_hpc.model import Problem
from ahtbd_hpc.results import Result, SpecialPoint, read_result
from ahtbd_hpc.results.hdf5.store_policy import parse_store
from ahtbd_hpc.runs.options import RunOptions, parse_duration
from ahtbd_hpc.runs.simulating import SimulationRequest, simulate_problem, simulate_system


def simulate(
    problem: Problem | NumpySystem | PetscSystem,
    output: str | PathLike[str] | None = None,
    *,
    until: float,
    start: tuple[Result | str | PathLike[str], str | SpecialPoint] | None = None,
    parameters: Mapping[str, float] | None = None,
    nudge: float | None = None,
    tolerance: float | None = None,
    every: float | None = None,
    resume: bool = False,
    overwrite: bool = False,
    time_limit: float | str | None = None,
    store: str | int = "auto",
    quiet: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Result:
    """Integrate in time, as `ahtbd simulate` does. Collective; every rank gets the result.

    The result has one branch, whose `parameter` is the time.

    Args:
        problem: What to integrate.
        output: The result file. This and the arguments from `resume` on are those of `run`.
        until: The time at which to stop. It starts at 0.
        start: A result or its file, and a point of it such as "HB1" or "1:-1". Default: the problem's own start.
        parameters: Values that replace the problem's, and those of the stored point.
        nudge: How far to move the start along its leading mode, as a share of the fields' size. Default: 0.01 from
            a stored point, and 0 otherwise.
        tolerance: The error of one step, as a share of each field's size. Default: 1e-7, or less for a small nudge.
        every: The time between reported points. Default: one point for each step.
    """
    if resume and output is None:
        raise InputError("`resume` needs `output`, the simulation to continue.")
    if not isinstance(problem, Problem | NumpySystem | PetscSystem):
        raise InputError(f"expected a Problem, a NumpySystem or a PetscSystem, not a {type(problem).__name__}.")
    if not isinstance(parameters or {}, Mapping):
        raise InputError("`parameters` must be a dictionary, such as {'lam': 2}.")
    ranks = as_mpi(comm) if isinstance(problem, Problem) else problem.layout.comm
    given = {name: _number(f"parameters: {name}", value) for name, value in (parameters or {}).items()}
    chosen = {"nudge": nudge, "tolerance": tolerance, "every": every}
    numbers = {name: _number(name, value) for name, value in chosen.items() if value is not None}
    request = SimulationRequest(_number("until", until), _start(start, ranks), **numbers)
    seconds = parse_duration(time_limit) if isinstance(time_limit, str) else time_limit
    options = RunOptions(resume, overwrite, seconds, parse_store(store), quiet)
    if isinstance(problem, Problem):
        if unknown := [name for name in given if name not in problem.parameters]:
            raise InputError(f"parameters: the problem has no {unknown[0]!r}; it has {', '.join(problem.parameters)}.")
        texts = [f'parameters."{name}"={value!r}' for name, value in given.items()]
        return carry_out(
            lambda path: simulate_problem(problem, texts, request, path, options, ranks), output, ranks, quiet
        )
    return carry_out(
        lambda path: simulate_system(problem, problem.parameters, given, request, path, options), output, ranks, quiet
    )


def _start(start: Any, comm: MPI.Intracomm) -> tuple[Result, str] | None:
    if start is None:
        return None
    if not isinstance(start, tuple | list) or len(start) != 2 or not isinstance(start[1], str | SpecialPoint):
        raise InputError("`start` must be a result and a point of it, such as (diagram, 'HB1') or (diagram, '1:-1').")
    result, point = start
    result = result if isinstance(result, Result) else on_first_rank(comm, read_result, result)
    return result, point if isinstance(point, str) else point.id


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected a number, not {value!r}.") from None
