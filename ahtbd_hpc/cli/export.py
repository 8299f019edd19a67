"""Write a result's solutions and critical modes, or a series in time, as XDMF for ParaView."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT.h5", help="a result file, finished or not")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE.xdmf", help="default: beside the result")
    what = parser.add_mutually_exclusive_group().add_argument
    what(
        "--points",
        nargs="+",
        action="extend",
        metavar="POINT",
        help="such as LP1 or BRANCH:POSITION (default: every stored solution)",
    )
    what("--orbit", metavar="POINT", help="write one period of this point's orbit, as a series in time")


def main(args: argparse.Namespace) -> int:
    from ahtbd_hpc.results import read_result
    from ahtbd_hpc.results.display.escaping import printable
    from ahtbd_hpc.results.xdmf import data_path, export_xdmf

    result = read_result(args.result)
    output = args.output or args.result.with_name(f"{args.result.stem}{'-orbit' if args.orbit else ''}.xdmf")
    names = export_xdmf(result, output, args.points or (), args.orbit)
    in_time = args.orbit is not None or result.is_simulation
    steps = f"{len(names)} states at their times" if in_time else f"time steps 0 to {len(names) - 1}"
    print(f"{output}: {steps}; keep {data_path(output).name} beside it")
    for point in result.special:
        if point.id in names and not in_time:
            print(printable(f"{point.id} is step {names.index(point.id)}"))
    return 0
