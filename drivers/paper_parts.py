"""What each of the paper's four parts does in the default method: the same diagrams, with one part switched off."""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

from ahtbd_hpc.continuation.diagram import trace
from ahtbd_hpc.continuation.tracking.augmented_row import ROW_COSINE, AugmentedRow
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import BranchEnded, SpecialFound
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.examples import example_path
from ahtbd_hpc.model import load_problem

# Inflation only acts on iterative solves, so the two PDEs are made to use multigrid.
PROBLEMS = {
    "two-circles": [],
    "cusp": [],
    "bratu-square": ["domain.cells=[64, 64]"],
    "allen-cahn-square": ["domain.cells=[32, 32]", "continuation.depth=1"],
}
CONTINUATION = "ahtbd_hpc.continuation."
PARTS: dict[str, Callable[[], AbstractContextManager]] = {
    "nothing": nullcontext,
    # The corrector's plane is normal to the tangent.
    "the augmented row": lambda: patch.object(AugmentedRow, "normal", lambda _, here, direction: direction),
    "inflation": lambda: patch("ahtbd_hpc.solvers.sparse.worth_inflating", lambda *_: np.zeros(0, int)),
    # Samples close in on a branch point until the last one is itself a good estimate.
    "the endgame": lambda: patch(CONTINUATION + "branch_points.approach.puiseux_endgame", lambda *_: None),
    # No arm is found, so a branch steps over its branch points.
    "the tangent cone": lambda: patch(CONTINUATION + "branch_points.switching.first_point", lambda *_: None),
}


@dataclass
class Outcome:
    work: Work
    branches: int
    special: list[float]
    printed_rows: int  # attempted steps whose row was the paper's, unturned


def outcome_of(example: str, part: str) -> Outcome:
    problem, found = load_problem(example_path(example), PROBLEMS[example]), Outcome(Work(), 0, [], 0)
    normal = AugmentedRow.normal

    def counting(row: AugmentedRow, here: Point, direction: Array) -> Array:
        chosen = normal(row, here, direction)
        found.printed_rows += chosen is not direction and row.curve.metric.dot(chosen, direction) > ROW_COSINE + 1e-9
        return chosen

    with patch.object(AugmentedRow, "normal", counting), PARTS[part]():
        for event in trace(discretize(problem, MPI.COMM_SELF), problem.parameters, problem.settings, found.work):
            found.branches += isinstance(event, BranchEnded)
            if isinstance(event, SpecialFound) and event.type != "mark":
                found.special.append(event.parameter)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", help=f"default: {', '.join(PROBLEMS)}")
    PETSc.Options()["ahtbd_solver"] = "multigrid"
    print("| Example | Switched off | Steps + samples | Krylov iterations | Branches | Special points | Their shift |")
    print("|---" * 7 + "|")
    shares = []
    for example in parser.parse_args().examples or PROBLEMS:
        outcomes = {part: outcome_of(example, part) for part in PARTS}
        whole = outcomes["nothing"]
        shares.append(f"{example} {whole.printed_rows / (whole.work.steps + whole.work.samples):.0%}")
        for part, found in outcomes.items():
            shift = max((abs(np.array(whole.special) - p).min() for p in found.special), default=0.0)
            steps, first = f"{found.work.steps} + {found.work.samples}", example if found is whole else ""
            cells = [first, part, steps, found.work.krylov or "", found.branches, len(found.special), f"{shift:.0e}"]
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print("\nPoints that were corrected on the paper's row, unturned: " + ", ".join(shares))


if __name__ == "__main__":
    main()
