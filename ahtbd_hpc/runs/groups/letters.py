"""What the groups say to each other. A job is the task of tracing one branch ahead; jobs are numbered from 1."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ahtbd_hpc.runs.groups.ahead import StepAhead
from ahtbd_hpc.runs.groups.tracers import Diagram


@dataclass(frozen=True)
class Known:
    """From the first group: a memo of the true diagram. The letter has its vectors."""

    position: int  # the count starts again when periodic branches follow the steady ones
    data: Mapping[str, Any]
    job: int | None  # the job that found it


@dataclass(frozen=True)
class Assign:
    """From the first group: drop the present job, and trace from this one of the known memos."""

    job: int
    kind: type[Diagram]
    origin: int


@dataclass(frozen=True)
class Cancel:
    """From the first group: drop the present job."""


@dataclass(frozen=True)
class Traced:
    """To the first group: a job's next step. The letter has its vectors."""

    job: int
    step: StepAhead


@dataclass(frozen=True)
class Signalled:
    """To the first group: a signal has reached one of the sender's ranks."""

    number: int


@dataclass(frozen=True)
class Goodbye:
    """The sender's last letter. The first group sends it first, and each other one answers."""
