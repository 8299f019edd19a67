"""What `run` and `trace` work on: a problem or a user's system, with the continuation's settings."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from ahtbd_hpc.api.problems import overridden
from ahtbd_hpc.api.toml_text import document_text
from ahtbd_hpc.core.arrays import Parameters
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.events import Doubt, Event, Memory
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization.user import check_derivatives
from ahtbd_hpc.discretization.user.base import UserSystem
from ahtbd_hpc.model import Problem
from ahtbd_hpc.model.entries import Entry
from ahtbd_hpc.model.file.source import Source
from ahtbd_hpc.model.file.tables.continuation import read_settings
from ahtbd_hpc.model.file.tables.parameters import Constants
from ahtbd_hpc.orbits.diagram import trace


class Continuation(TypedDict, total=False):
    """The keys of a problem file's `[continuation]` table."""

    parameter: str
    range: Sequence[float]
    step: float
    stop: str
    both_ways: bool
    depth: int
    search: bool
    at: Sequence[float]
    method: str
    max_steps: int
    orbits: bool
    orbit_tolerance: float
    shifts: Sequence[complex | Sequence[float]]
    frequencies: Sequence[float]


@dataclass(frozen=True)
class Subject:
    system: Discretization
    parameters: Parameters
    settings: Settings

    def events(self, work: Work, memory: Memory | None = None) -> Iterator[Event]:
        if memory is None and isinstance(self.system, UserSystem) and self.system.derivatives_given:
            yield from _doubts_about(self.system)
        yield from trace(self.system, self.parameters, self.settings, work, memory)


def as_mpi(comm: MPI.Intracomm | None) -> MPI.Intracomm:
    if comm is None:
        return MPI.COMM_WORLD
    comm = comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"`comm` must be an mpi4py communicator that holds this rank, not {comm!r}.")
    return comm


def with_settings(problem: Problem, continuation: Continuation) -> Problem:
    return overridden(problem, {f"continuation.{key}": value for key, value in _as_table(continuation).items()})


def user_subject(system: object, comm: MPI.Intracomm | None, continuation: Continuation) -> Subject:
    """The settings pass through the problem file's reader, and so meet the same checks and defaults."""
    if not isinstance(system, UserSystem):
        advice = "; read a file with load_problem first" if isinstance(system, str | Path) else ""
        raise InputError(f"expected a Problem, a NumpySystem or a PetscSystem, not a {type(system).__name__}{advice}.")
    if comm is not None and MPI.Comm.Compare(as_mpi(comm), system.layout.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("a system runs on the communicator that it was built on; pass `comm` there.")
    if "stop" in continuation:
        raise InputError("a system's `stop` is a function; pass it to NumpySystem or PetscSystem.")
    table, names = _as_table(continuation), list(system.parameters)
    if len(names) > 1 and "parameter" not in table:
        raise InputError(f"say which of {', '.join(names)} varies, as in parameter={names[0]!r}.")
    if table.setdefault("parameter", names[0]) not in names:
        raise InputError(f"{table['parameter']!r} is not a parameter; the system has {', '.join(names)}.")
    if "range" not in table:
        raise InputError(f"say between which values {table['parameter']} varies, as in range=(0, 1).")
    source = Source("", "settings", Path(), ())
    values = Source(document_text(table), source.name, source.folder, ()).tables()
    settings = read_settings(Entry(source, (), values), system.parameters, Constants({}, {}))
    return Subject(system, system.parameters, settings)


def _as_table(continuation: Continuation) -> dict[str, Any]:
    """A problem file has no complex numbers, so a shift becomes its two parts."""
    table: dict[str, Any] = dict(continuation)
    if "shifts" in table:
        shifts = table["shifts"]
        shifts = shifts if isinstance(shifts, Iterable) and not isinstance(shifts, str) else [shifts]
        table["shifts"] = [[z.real, z.imag] if isinstance(z, complex | np.complexfloating) else z for z in shifts]
    return table


def _doubts_about(system: UserSystem) -> Iterator[Doubt]:
    """A wrong Jacobian may still converge, and then gives the right curve with the wrong stability."""
    try:
        mistakes = check_derivatives(system).mistakes
    except InputError:
        return  # the tracker meets the same fault, and knows more about it
    for mistake in mistakes:
        yield Doubt(f"{mistake} Stability and special points may be wrong.")
