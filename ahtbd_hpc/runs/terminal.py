"""Lines of text for a person at a terminal, or for a log."""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from ahtbd_hpc.core.launch import launched_rank
from ahtbd_hpc.results.display.escaping import printable

_LAUNCHERS = ("mpiexec", "mpirun", "orterun", "prterun", "srun")
_CLEAR_LINE = "\r\x1b[K"


def _launcher_has_terminal() -> bool:
    """Open MPI gives each rank a pseudo-terminal even in a batch job, and MPICH never does: ask the launcher."""
    process = Path("/proc", str(os.getppid()))
    with suppress(OSError):
        while not (process / "comm").read_text().startswith(_LAUNCHERS):
            process = process.with_name((process / "stat").read_text().rpartition(")")[2].split()[1])
        return os.readlink(process / "fd/1").startswith(("/dev/pts/", "/dev/tty"))
    return False


def is_live() -> bool:
    if os.environ.get("TERM") == "dumb":
        return False
    return sys.stdout.isatty() if launched_rank() is None else _launcher_has_terminal()


def print_warning(message: str) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr)


class Screen:
    """Lasting lines, and on a terminal one status line below them that is redrawn in place."""

    def __init__(self, silent: bool) -> None:
        self._silent, self._status = silent, ""
        self.live = not silent and is_live()

    def line(self, text: str) -> None:
        self._write(f"{printable(text)}\n{self._status}")

    def status(self, text: str) -> None:
        if self.live:
            self._status = printable(text)[: shutil.get_terminal_size().columns - 1]
            self._write(self._status)

    def _write(self, text: str) -> None:
        # A closed pipe or a full log is no reason to lose a run.
        if not self._silent:
            with suppress(OSError, UnicodeError):
                print(_CLEAR_LINE + text if self.live else text, end="", flush=True)
