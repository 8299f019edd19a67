"""`ahtbd simulate`"""

import argparse
import re
import sys
from pathlib import Path

from ahtbd_hpc.cli.arguments import add_run_arguments, run_options
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.launch import launched_rank
from ahtbd_hpc.runs.options import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # argparse takes -1e-3 for an option
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the problem file")
    add("--until", required=True, type=float, metavar="T", help="integrate from time 0 to this time")
    add("--from", dest="start", nargs=2, metavar=("RESULT.h5", "POINT"), help="start at a point such as HB1 or 1:-1")
    add("--nudge", type=float, metavar="SHARE", help="along the leading mode; default: 0.01 from a point, else 0")
    add("--tolerance", type=float, metavar="E", help="a step's error, as a share of each field's size; default: 1e-7")
    add("--every", type=float, metavar="DT", help="report at multiples of this time; default: at every step")
    add("--set", action="append", default=[], metavar="TABLE.KEY=VALUE", help="replace an entry of the problem file")
    add("-o", "--output", type=Path, metavar="OUT.h5", help="default: NAME-simulation.h5, in this folder")
    add_run_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from ahtbd_hpc.core.parallel import on_first_rank
    from ahtbd_hpc.core.petsc import MPI
    from ahtbd_hpc.model import load_problem
    from ahtbd_hpc.results import read_result
    from ahtbd_hpc.runs.simulating import SimulationRequest, simulate_problem

    comm, output = MPI.COMM_WORLD, args.output or Path(f"{args.file.stem}-simulation.h5")
    problem = load_problem(args.file, args.set, diagram=False)
    _warn(*problem.notes)
    if on_first_rank(comm, lambda: output.exists() and output.samefile(args.file)):
        raise InputError(f"the result {output} would replace the problem file; choose another name with -o")
    start = (on_first_rank(comm, read_result, args.start[0]), args.start[1]) if args.start else None
    request = SimulationRequest(args.until, start, args.nudge, args.tolerance, args.every)
    outcome = simulate_problem(problem, args.set, request, output, run_options(args), comm)
    if outcome == Outcome.FAILED:
        _warn(f"the simulation ended early; `ahtbd show` on {output} says when and why")
    return outcome


def _warn(*messages: str) -> None:
    for message in () if launched_rank() else messages:
        print(f"warning: {message}", file=sys.stderr)
