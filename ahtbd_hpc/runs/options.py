"""How a run is to be carried out, and how it ended."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

from ahtbd_hpc.core.errors import InputError

_NUMBER = r"(\d+(?:\.\d+)?)"
_CLOCK = re.compile(rf"(?:(?:(\d+)-)?(\d+):)?(\d+):{_NUMBER}")
_WITH_UNIT = re.compile(rf"{_NUMBER} ?([dhms])")
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


class Outcome(IntEnum):
    """The values are the command's exit statuses."""

    COMPLETE = 0
    FAILED = 1  # some branch failed numerically; all else is kept
    STOPPED = 3  # by a signal or the time limit; resuming continues it


@dataclass(frozen=True)
class RunOptions:
    resume: bool = False
    overwrite: bool = False
    time_limit: float | None = None  # seconds after `started`
    store: str | int = "auto"
    quiet: bool = False
    started: float = field(default_factory=time.monotonic)
    groups: int | None = None  # of ranks, that trace different branches; None leaves the choice to the run
    warn: Callable[[str], None] | None = None  # called on the first rank, even in a quiet run; by default it prints

    def __post_init__(self) -> None:
        if self.resume and self.overwrite:
            raise InputError("resume and overwrite exclude each other: one keeps the result, the other replaces it")

    @property
    def mode(self) -> Literal["new", "overwrite", "resume"]:
        return "resume" if self.resume else "overwrite" if self.overwrite else "new"


def parse_groups(groups: str | int) -> int | None:
    """A number of groups, or None for "auto"."""
    if groups == "auto":
        return None
    if not re.fullmatch(r"[0-9]{1,9}", str(groups)) or int(groups) < 1:
        raise InputError(f"groups must be auto or a whole number from 1, not {groups!r}")
    return int(groups)


def parse_duration(text: str) -> float:
    """Seconds. A bare number is refused, because SLURM would read it as minutes and others as seconds."""
    if clock := _CLOCK.fullmatch(text.strip()):
        return sum(float(part or 0) * unit for part, unit in zip(clock.groups(), _SECONDS.values()))
    if amount := _WITH_UNIT.fullmatch(text.strip()):
        return float(amount[1]) * _SECONDS[amount[2]]
    raise InputError(f"{text!r} is not a duration; write H:MM:SS, D-HH:MM:SS, or a number with its unit: 90s, 20m, 12h")
