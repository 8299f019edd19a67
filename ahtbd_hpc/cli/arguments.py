"""The options of every command that writes a result as it goes."""

import argparse
from collections.abc import Callable
from typing import TypeVar

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results.hdf5.store_policy import parse_store
from ahtbd_hpc.runs.options import RunOptions, parse_duration

T = TypeVar("T")


def explaining(parse: Callable[[str], T]) -> Callable[[str], T]:
    """argparse shows the message of an ArgumentTypeError only."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(error) from error

    return convert


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="continue or extend the result, if there is one")
    existing.add_argument("--overwrite", action="store_true", help="replace the result, if there is one")
    parser.add_argument(
        "--time-limit", type=explaining(parse_duration), metavar="H:MM:SS", help="save and exit 3 before this time"
    )
    parser.add_argument(
        "--store",
        type=explaining(parse_store),
        default="auto",
        metavar="WHICH",
        help="the solutions to keep: auto (default), all, special, none, or N for every Nth",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print errors only")


def run_options(args: argparse.Namespace) -> RunOptions:
    return RunOptions(args.resume, args.overwrite, args.time_limit, args.store, args.quiet, args.started)
