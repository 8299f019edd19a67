"""Hand the command line's single-dash options to PETSc."""

import os
import re
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

from ahtbd_hpc.core import launch
from ahtbd_hpc.core.errors import InputError

HELP = "Options with one dash, such as -log_view, go to PETSc. Put them last."
_OPTION = re.compile(r"-(?!inf$|infinity$|nan$)[a-z][\w-]+", re.IGNORECASE)
_NEGATIVE = re.compile(r"-\.?\d")
# PETSc reads these as it ends, after the check for unused options.
_READ_AT_EXIT = ("log_", "options_", "malloc_", "memory_", "objects_", "citations", "get_total_flops", "mpidump")


def split(words: Sequence[str], flags: Collection[str]) -> tuple[list[str], dict[str, str | None]]:
    """The command's own words, and PETSc's options with their values. `flags` are the command's own options."""
    own: list[str] = []
    options: dict[str, str | None] = {}
    waiting = None
    for index, word in enumerate(words):
        if word == "--":
            return [*own, *words[index:]], options
        if _OPTION.fullmatch(word):
            if f"-{word}" in flags:
                raise InputError(f"{word} needs two dashes: -{word}")
            options[waiting := word[1:]] = None
            continue
        if waiting and (_NEGATIVE.match(word) or not word.startswith("-")) and not word.endswith((".toml", ".h5")):
            options[waiting] = word
        else:
            own.append(word)
        waiting = None
    return own, options


@contextmanager
def started_with(options: Mapping[str, str | None]) -> Iterator[None]:
    """Start MPI and PETSc, keep the ranks together, and afterwards name the options that had no effect."""
    if options:
        given = (f"-{name}" if value is None else f'-{name} "{value}"' for name, value in options.items())
        os.environ["PETSC_OPTIONS"] = " ".join([os.environ.get("PETSC_OPTIONS", ""), *given])

    from ahtbd_hpc.core.parallel import failing_together
    from ahtbd_hpc.core.petsc import MPI
    from ahtbd_hpc.runs.versions import option_used

    comm = MPI.COMM_WORLD
    if comm.size == 1 and launch.launched_rank() == 1:
        print(f"warning: {launch.WRONG_LAUNCHER}", file=sys.stderr)
    with failing_together(comm):
        yield
    unused = [f"-{name}" for name in options if not name.startswith(_READ_AT_EXIT) and not option_used(name)]
    if unused and comm.rank == 0:
        print(f"warning: PETSc never used {', '.join(unused)}; docs/solvers.md lists the prefixes", file=sys.stderr)
