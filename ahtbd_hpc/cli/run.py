"""`ahtbd run`"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

from ahtbd_hpc.cli.arguments import add_run_arguments, explaining, run_options
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.launch import launched_rank
from ahtbd_hpc.runs.options import Outcome, parse_groups
from ahtbd_hpc.runs.terminal import Screen, print_warning

PICTURES = (".png", ".svg", ".pdf")
SIGNATURE_BYTES = 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the problem file")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="OUT.h5", help="default: NAME.h5 and a picture NAME.png, in this folder"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="TABLE.KEY=VALUE",
        help="replace an entry of the problem file; VALUE is TOML",
    )
    parser.add_argument("--plot", type=Path, metavar="PICTURE", help="draw the finished diagram: .png, .svg or .pdf")
    parser.add_argument(
        "--groups",
        type=explaining(parse_groups),
        metavar="N",
        help="split the ranks into N groups that trace different branches (default: auto)",
    )
    add_run_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from ahtbd_hpc.core.parallel import on_first_rank
    from ahtbd_hpc.core.petsc import MPI
    from ahtbd_hpc.model import load_problem
    from ahtbd_hpc.runs.problems import run_problem

    problem = load_problem(args.file, args.set)
    _warn(*problem.notes)
    output = args.output or Path(f"{args.file.stem}.h5")
    picture = on_first_rank(MPI.COMM_WORLD, lambda: _check_paths(args, output))
    outcome = run_problem(problem, output, replace(run_options(args), groups=args.groups))
    if outcome == Outcome.FAILED:
        _warn(f"the diagram is incomplete, because a branch failed; `ahtbd show` on {output} says where and why")
    if picture and outcome != Outcome.STOPPED:
        on_first_rank(MPI.COMM_WORLD, lambda: _draw(output, picture, args.quiet))
    return outcome


def _warn(*messages: str) -> None:
    for message in () if launched_rank() else messages:
        print_warning(message)


def _check_paths(args: argparse.Namespace, output: Path) -> Path | None:
    """Refuse now what would fail, or do harm, after the work. Returns where to draw the diagram."""
    if output.exists() and output.samefile(args.file):
        raise InputError(f"the result {output} would replace the problem file; choose another name with -o")
    if args.plot is None:
        default = output.with_suffix(".png")
        return default if args.output is None and _may_replace(default) else None
    if args.plot.suffix.lower() not in PICTURES:
        raise InputError(f"--plot {args.plot}: the name must end in {', '.join(PICTURES)}")
    if not os.access(args.plot.parent, os.W_OK):
        raise InputError(f"--plot {args.plot}: the folder {args.plot.parent} is missing or cannot be written to")
    return args.plot


def _may_replace(picture: Path) -> bool:
    """A picture that nobody asked for replaces only one of ours, which names its maker near its start."""
    try:
        with picture.open("rb") as file:
            return b"ahtbd" in file.read(SIGNATURE_BYTES)
    except OSError as error:
        return isinstance(error, FileNotFoundError)


def _draw(output: Path, picture: Path, quiet: bool) -> None:
    from ahtbd_hpc.results import read_result
    from ahtbd_hpc.results.plots import plot_diagram

    plot_diagram([read_result(output)], picture)
    Screen(quiet).line(f"picture: {picture}")
