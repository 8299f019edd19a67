"""From a command line to an exit status. Only the chosen command's module is imported."""

import argparse
import difflib
import io
import os
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import NamedTuple, NoReturn

from ahtbd_hpc import __version__
from ahtbd_hpc.cli import petsc_options
from ahtbd_hpc.core import launch
from ahtbd_hpc.core.errors import InputError, ResourceMissing
from ahtbd_hpc.core.launch import BAD_INPUT_STATUS, CRASH_STATUS, OUT_OF_MEMORY
from ahtbd_hpc.runs.options import Outcome
from ahtbd_hpc.runs.stopping import catching_signals

INTERRUPTED_STATUS = 130
CLOSED_PIPE_STATUS = 141
# A launcher ends the job when the first rank fails, so the silent ranks give rank 0 time to speak.
SPEAKING_SECONDS = 2.0


class Command(NamedTuple):
    help: str
    computes: bool = False  # on all ranks, with PETSc
    resumable: bool = False


COMMANDS = {
    "run": Command("Compute the bifurcation diagram of a problem file.", computes=True, resumable=True),
    "show": Command("Print a result's special points and branches."),
    "plot": Command("Draw a result as a picture or an interactive page."),
    "export": Command("Write a result's solutions and critical modes for ParaView."),
    "follow": Command("Follow a special point in a second parameter.", computes=True, resumable=True),
    "refine": Command("Repeat the special points on finer meshes, and estimate their errors.", computes=True),
    "simulate": Command("Integrate a problem file in time.", computes=True, resumable=True),
    "example": Command("List the packaged examples, or print or save one."),
    "doctor": Command("Report the MPI, PETSc, SLEPc and HDF5 in use, and what is wrong with them."),
}


class CommandParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")

    def _print_message(self, message: str, file: object = None) -> None:
        if not launch.launched_rank():
            print(message, end="")


def main(argv: Sequence[str] | None = None) -> int:
    started = time.monotonic()
    launch.prefer_one_thread()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    name, *words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    command = COMMANDS.get(name, Command("", computes=True))
    try:
        with catching_signals() if command.resumable else nullcontext():
            status = _dispatch(name, words, started)
        sys.stdout.flush()
        return status
    except (InputError, launch.MissingPETSc) as error:
        _complain(f"error: {error}", command)
        return BAD_INPUT_STATUS
    except KeyboardInterrupt:
        _complain("interrupted" + ("; --resume continues the run" if command.resumable else ""), command)
        return Outcome.STOPPED if command.resumable else INTERRUPTED_STATUS
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE_STATUS
    except OSError as error:
        _complain(f"error: {error}", command)
        return BAD_INPUT_STATUS
    except (MemoryError, ResourceMissing) as error:
        cause = OUT_OF_MEMORY if isinstance(error, MemoryError) else error
        kept = "\nWhat was saved is kept, and --resume goes on from it." if command.resumable else ""
        _complain(f"error: {cause}{kept}", command)
        return CRASH_STATUS
    except Exception:
        _complain(traceback.format_exc().rstrip(), command)
        return CRASH_STATUS


def _dispatch(name: str, words: list[str], started: float) -> int:
    if name not in COMMANDS:
        return _without_command(name)
    command, module = COMMANDS[name], import_module(f"{__package__}.{name}")
    epilog = petsc_options.HELP if command.computes else None
    parser = CommandParser(prog=f"ahtbd {name}", description=command.help, epilog=epilog, allow_abbrev=False)
    module.add_arguments(parser)
    flags = list(parser._option_string_actions)
    words, options = petsc_options.split(words, flags) if command.computes else (words, {})
    for word in words[: words.index("--") if "--" in words else None]:
        if word.startswith("--") and (flag := word.partition("=")[0]) not in flags:
            parser.error(f"unknown option {flag}{_suggestion(flag, flags)}")
    args = parser.parse_args(words, argparse.Namespace(started=started))
    if not command.computes:
        return int(module.main(args))
    with petsc_options.started_with(options):
        return int(module.main(args))


def _without_command(word: str) -> int:
    parser = CommandParser(
        prog="ahtbd", description="Automatic bifurcation diagrams of PDEs, from a laptop to a cluster."
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, command in COMMANDS.items():
        commands.add_parser(name, help=command.help)
    if word == "--version":
        print(f"ahtbd {__version__}")
    elif word in ("-h", "--help", "help"):
        parser.print_help()
    elif word.endswith(".toml"):
        parser.error(f"a command must come first: ahtbd run {word}")
    else:
        parser.error(f"unknown command {word!r}{_suggestion(word, list(COMMANDS))}")
    return 0


def _suggestion(word: str, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"; did you mean {close[0]}?" if close else ""


def _complain(message: str, command: Command) -> None:
    """Print once for a command whose ranks fail together."""
    stack = sys.modules.get("ahtbd_hpc.core.petsc")
    rank = stack.MPI.COMM_WORLD.rank if stack else launch.launched_rank()
    if not (rank and command.computes):
        print(message, file=sys.stderr, flush=True)
    elif not stack:
        time.sleep(SPEAKING_SECONDS)
