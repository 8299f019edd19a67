"""Write a result's solutions and critical modes as XDMF, for ParaView."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT.h5", help="a result file, finished or not")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE.xdmf", help="default: beside the result")
    parser.add_argument(
        "--points",
        nargs="+",
        action="extend",
        metavar="POINT",
        help="such as LP1 or BRANCH:POSITION (default: every stored solution)",
    )


def main(args: argparse.Namespace) -> int:
    from ahtbd_hpc.results import read_result
    from ahtbd_hpc.results.display.escaping import printable
    from ahtbd_hpc.results.xdmf import data_path, export_xdmf

    result = read_result(args.result)
    output = args.output or args.result.with_suffix(".xdmf")
    names = export_xdmf(result, output, args.points or ())
    print(f"{output}: time steps 0 to {len(names) - 1}; keep {data_path(output).name} beside it")
    for point in result.special:
        if point.id in names:
            print(printable(f"{point.id} is step {names.index(point.id)}"))
    return 0
