"""`ahtbd doctor`"""

import argparse
import sys

from ahtbd_hpc.core.launch import launched_rank
from ahtbd_hpc.runs.doctor import diagnose


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def main(args: argparse.Namespace) -> int:
    report = diagnose()
    if not launched_rank():
        for name, value in report.facts.items():
            print(f"{name:11}{value}")
        print(
            "", *(f"note: {note}" for note in report.notes), *(f"fault: {fault}" for fault in report.faults), sep="\n"
        )
        if not report.faults:
            print("Ready to compute.")
    elif report.faults:  # this rank's node may differ from the first
        print(*(f"fault on rank {launched_rank()}: {fault}" for fault in report.faults), sep="\n", file=sys.stderr)
    return 1 if report.faults else 0
