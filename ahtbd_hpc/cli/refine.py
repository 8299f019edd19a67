"""`ahtbd refine`"""

import argparse
import json
import sys
from pathlib import Path

from ahtbd_hpc.results.display.escaping import printable
from ahtbd_hpc.runs.options import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT.h5", help="the diagram; it is not changed")
    parser.add_argument(
        "--levels", type=int, default=2, metavar="N", help="how many times to halve the cells; default: %(default)s"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    parser.add_argument("-q", "--quiet", action="store_true", help="print no progress")


def main(args: argparse.Namespace) -> int:
    from ahtbd_hpc.core.parallel import on_first_rank
    from ahtbd_hpc.core.petsc import MPI
    from ahtbd_hpc.results import read_result
    from ahtbd_hpc.results.refinement import as_json
    from ahtbd_hpc.runs.refining import refine_result

    comm = MPI.COMM_WORLD

    def say(line: str) -> None:
        if comm.rank == 0 and not args.quiet:
            print(printable(line), file=sys.stderr, flush=True)

    refinement = refine_result(on_first_rank(comm, lambda: read_result(args.result)), args.levels, comm, say)
    if comm.rank == 0:
        print(json.dumps(as_json(refinement)) if args.json else refinement, flush=True)
    return Outcome.FAILED if any(point.status == "failed" for point in refinement.special) else Outcome.COMPLETE
