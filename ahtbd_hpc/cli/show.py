"""List a result's special points and branches."""

import argparse
import json
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.h5", help="a result file, finished or not")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print every point, special point and doubt as JSON")
    form.add_argument("--csv", action="store_true", help="print a row for every point of every branch")
    form.add_argument("--problem", action="store_true", help="print the problem file that the result holds")


def main(args: argparse.Namespace) -> int:
    from ahtbd_hpc.results import ResultError, read_result
    from ahtbd_hpc.results.display.escaping import printable
    from ahtbd_hpc.results.display.tables import summary, table, write_csv

    result = read_result(args.result)
    if args.json:
        print(json.dumps(summary(result), allow_nan=False))
    elif args.csv:
        write_csv(result, sys.stdout)
    elif not args.problem:
        print(table(result))
    elif result.problem_text is None:
        raise ResultError(f"{args.result}: this result came from a user's own system, and holds no problem file")
    else:
        lines = [*result.problem_text.splitlines(), *(f"# run with --set {item}" for item in result.overrides)]
        print("\n".join(map(printable, lines)))
    return 0
