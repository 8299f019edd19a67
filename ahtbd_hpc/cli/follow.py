"""`ahtbd follow`"""

import argparse
import re
from pathlib import Path

from ahtbd_hpc.cli.arguments import add_run_arguments, run_options
from ahtbd_hpc.core.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # argparse takes -1e-3 for an option
    add = parser.add_argument
    add("result", type=Path, metavar="OUT.h5", help="the diagram")
    add("point", metavar="ID", help="a fold, branch point or Hopf point of it, such as LP1")
    add("--parameter", required=True, metavar="NAME", help="the second parameter")
    add("--range", required=True, type=float, nargs=2, metavar=("A", "B"), help="between which values it varies")
    add("--at", type=float, nargs="+", action="extend", default=[], metavar="V", help="mark the curve at this value")
    add("--step", type=float, metavar="H", help="the longest step in it; default: a twentieth of the range")
    add("--max-steps", type=int, default=Settings.max_steps, metavar="N", help="each way; default: %(default)s")
    add("-o", "--output", type=Path, metavar="CURVE.h5", help="default: OUT-ID.h5, in this folder")
    add_run_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from ahtbd_hpc.core.parallel import on_first_rank
    from ahtbd_hpc.core.petsc import MPI
    from ahtbd_hpc.results import read_result
    from ahtbd_hpc.runs.following import Request, follow_point

    result = on_first_rank(MPI.COMM_WORLD, lambda: read_result(args.result))
    request = Request(args.point, args.parameter, args.range, args.at, args.step, args.max_steps)
    output = args.output or Path(f"{args.result.stem}-{result.point(args.point).id}.h5".replace("/", "_"))
    return follow_point(result, request, output, run_options(args), MPI.COMM_WORLD)
