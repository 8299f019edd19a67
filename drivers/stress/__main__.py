"""Trace random problems, and count the wrong diagrams. Under mpiexec the PDEs run on all ranks, their twins on one."""

import argparse
import time
from collections import Counter, defaultdict

from ahtbd_hpc.core.petsc import MPI

from .families import trial_of
from .trial import faults

OUTCOMES = ("Right", "Right, with a doubt", "Wrong, with a doubt", "Wrong, without a doubt")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m drivers.stress", description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, help="default: --count seeds from --first on")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--family", default="", help="only the families with this in their names")
    parser.add_argument("--show", action="store_true", help="print the problem files, and trace nothing")
    args, comm = parser.parse_args(), MPI.COMM_WORLD
    say = print if comm.rank == 0 else lambda *_, **__: None
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in args.seeds or range(args.first, args.first + args.count):
        family, trial = trial_of(seed)
        if args.family not in family:
            continue
        if args.show:
            say(trial.text)
            continue
        started = time.process_time()
        wrong, doubts = faults(trial, comm)
        outcome = OUTCOMES[3 - bool(doubts) if wrong else bool(doubts)]
        counts[family].update({outcome: 1, "Problems": 1, "CPU seconds": time.process_time() - started})
        if wrong or doubts:
            say(f"seed {seed}, {family}: {outcome.lower()}", *wrong, *doubts, sep="\n    ", flush=True)
    if counts:
        counts["all"], columns = sum(counts.values(), Counter()), ("Problems", *OUTCOMES, "CPU seconds")
        say("| Family | " + " | ".join(columns) + " |\n" + "|---" * (len(columns) + 1) + "|")
        for family, count in counts.items():
            say(f"| {family} | " + " | ".join(f"{count[column]:.0f}" for column in columns) + " |")
    return int(counts["all"][OUTCOMES[3]] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
