"""`ahtbd refine`"""

import argparse
import json
import sys
from pathlib import Path

from ahtbd_hpc.results.display.escaping import printable
from ahtbd_hpc.runs.options import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT.h5", help="the diagram; it is not changed")
    parser.add_argument("--levels", type=int, metavar="N", help="how many times to halve the cells; default: 2")
    parser.add_argument("--adapt", action="store_true", help="refine only where it matters to the special points")
    parser.add_argument(
        "--tolerance", type=float, metavar="E", help="with --adapt, the error to get below; default: 1e-5 of the range"
    )
    parser.add_argument(
        "--max-unknowns", type=int, metavar="N", help="with --adapt, stop at a mesh this large; default: 500000"
    )
    parser.add_argument("--save-mesh", type=Path, metavar="FILE.msh", help="with --adapt, write the last mesh")
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    parser.add_argument("-q", "--quiet", action="store_true", help="print no progress")


def main(args: argparse.Namespace) -> int:
    from ahtbd_hpc.core.parallel import on_first_rank
    from ahtbd_hpc.core.petsc import MPI
    from ahtbd_hpc.results import read_result
    from ahtbd_hpc.results.refinement import as_json
    from ahtbd_hpc.runs.refining import refine_result, refinement_plan

    comm = MPI.COMM_WORLD

    def say(line: str) -> None:
        if comm.rank == 0 and not args.quiet:
            print(printable(line), file=sys.stderr, flush=True)

    plan = refinement_plan(args.levels, args.adapt, args.tolerance, args.max_unknowns, args.save_mesh)
    refinement = refine_result(on_first_rank(comm, lambda: read_result(args.result)), plan, comm, say)
    if comm.rank == 0:
        print(json.dumps(as_json(refinement)) if args.json else refinement, flush=True)
    failed = any(point.status in ("failed", "unconverged") for point in refinement.special)
    return Outcome.FAILED if failed else Outcome.COMPLETE
