"""Rerun the tables and figures of Hao and Zheng's AHTBD paper, with its two trackers and with ours.

    python drivers/paper.py [EXPERIMENT...] [--folder FOLDER]

Tables go to the output as Markdown, and figures to the folder. docs/paper.md explains the columns.
"""

import argparse
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import paper_figures as figures
from paper_runs import METHODS, Branch, Cost, Run, run

from ahtbd_hpc.continuation.tracking.metric import Metric
from ahtbd_hpc.continuation.tracking.puiseux_endgame import puiseux_endgame

HEADINGS = ("printed trial-and-error", "printed AHTBD", *(f"`{method}`" for method in METHODS))
CROSSING = 3**0.5 / 2  # the circles meet at x = 1/2 and p = plus or minus this

# Steps and the error in p, as printed: trial-and-error, then AHTBD.
TURNING_POINT = {-0.1: ((19, 5.7e-7), (16, 5.5e-6)), -0.2: ((15, 5.7e-7), (9, 3.8e-11))}
# Steps and the branch point's p.
CIRCLES = {
    0.1: ((50, 0.8659), (10, 0.8671)),
    0.05: ((60, 0.8659), (17, 0.8702)),
    -0.1: ((62, -0.8659), (19, -0.8675)),
    -0.05: ((82, -0.8659), (32, -0.8756)),
}
UNFOLDING_STEPS = {"diagonal": (139, 27), "non-diagonal": (273, 60)}
UNFOLDING_POINTS = ((0.6612, 0.6609), (0.0846, 0.0837))
# Steps and seconds.
SEVEN = {2: ((46, 1.1), (31, 1.6)), 3: ((57, 2.3), (38, 1.8)), 4: ((33, 1.7), (15, 0.8)), 5: ((30, 1.7), (16, 0.9))}
COMPETITION = {
    (80, 0.01): {"diagonal": ((85, 5.7), (28, 2.7)), "lower": ((85, 6.1), (26, 2.5))},
    (160, 0.01): {"diagonal": ((96, 17.9), (29, 6.3)), "lower": ((96, 19.1), (28, 6.7))},
    (320, 0.01): {"diagonal": ((88, 42.3), (25, 15.6)), "lower": ((88, 48.6), (26, 16.9))},
    (320, 0.02): {"diagonal": ((70, 33.2), (16, 10.8)), "lower": ((70, 40.6), (15, 10.2))},
}


def table(title: str, rows: Iterable[Sequence[object]], headings: Sequence[str] = HEADINGS) -> None:
    print(f"\n### {title}\n\n| | {' | '.join(headings)} |\n|{'---|' * (len(headings) + 1)}")
    for row in rows:
        cells = (f"{cell:.0e}".replace("0e+00", "0") if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def error(found: Run, method: str, name: str, x: float, p: float) -> float:
    """Of the estimate that the method itself makes: its last point, its endgame's p, or the polished point."""
    point = found.special[name]
    if method == "paper":
        return float(abs(point.details["endgame"]["parameter"] - p))
    if method == "trial-and-error":
        branch = found.branches[point.branch - 1]
        return abs(branch.points[branch.position(name) - 1].parameter - p)
    return max(abs(point.parameter - p), abs(point.measures["x"] - x))


def ended(branch: Branch) -> str:
    return ", stuck" if branch.end in ("failed", "max_steps") else ""


def timed(cost: Cost, branch: Branch) -> str:
    return f"{cost}{ended(branch)}, {cost.seconds:.1f} s"


def inflation(_: Path) -> None:
    print("\n### Gauss-Seidel sweeps and inflation\n", flush=True)
    subprocess.run([sys.executable, Path(__file__).with_name("inflation.py")], check=True)


def puiseux(folder: Path) -> None:
    printed = run("cusp", "paper", "depth=0")
    points = printed.branches[0].points[:5]
    states = [np.append(point.solution, point.parameter) for point in points]
    values = np.array([point.eigenvalues[0].real for point in points])
    endgame = puiseux_endgame(Metric(printed.system.layout, 1.0, np.ones(2)), states, values)
    assert endgame is not None
    point = run("cusp", "ahtbd", "depth=0").special["BP1"]
    rows = [
        ("winding number of u", 3, endgame.winding_numbers[0], point.details["winding_numbers"][0]),
        ("error", 1.1e-4, float(abs(endgame.z).max()), float(abs(np.append(point.solution, point.parameter)).max())),
    ]
    table("The endgame at the cusp", rows, ("printed, five points", "`paper`, five points", "`ahtbd`, endgame alone"))
    figures.puiseux(folder, values, np.array(states))


def turning_point(folder: Path) -> None:
    rows: list[Sequence[object]] = []
    runs = {
        h: {method: run("turning-point", method, f"step={h}", "depth=0") for method in METHODS} for h in TURNING_POINT
    }
    for h, printed in TURNING_POINT.items():
        steps, errors = zip(*printed)
        rows.append((f"steps, h = {h}", *steps, *(found.branches[0].cost_to("BP1") for found in runs[h].values())))
        rows.append(("error", *errors, *(error(found, method, "BP1", 0, 0) for method, found in runs[h].items())))
    table("The turning point", rows)
    figures.turning_point(folder, runs)


def crossing(folder: Path) -> None:
    runs = {method: run("crossing", method) for method in METHODS}
    steps = (found.branches[0].cost_to("BP1") for found in runs.values())
    errors = (error(found, method, "BP1", 0, 0) for method, found in runs.items())
    table("A line crossed by a cubic", [("steps", *steps), ("error", *errors)], HEADINGS[2:])
    figures.diagrams(folder / "crossing.png", runs, "x")


def two_circles(folder: Path) -> None:
    for title, x, p in (("(x, p) = (√3/2, 1/2)", CROSSING, 0.5), ("(x, p) = (1/2, √3/2)", 0.5, CROSSING)):
        rows: list[Sequence[object]] = []
        for h, printed in CIRCLES.items():
            start = (f"start.x={x!r}", f"parameters.p={p!r}", f"step={h}", "depth=0", "both_ways=false")
            runs, exact = {method: run("two-circles", method, *start) for method in METHODS}, np.sign(h) * CROSSING
            steps, places = zip(*printed)
            rows.append((f"steps, h = {h}", *steps, *(found.branches[0].cost_to("LP1") for found in runs.values())))
            if p != CROSSING:
                errors = (error(found, method, "BP1", 0.5, exact) for method, found in runs.items())
                rows.append(("error", *(float(abs(place - exact)) for place in places), *errors))
        table(f"Two circles, from {title} to the first fold", rows)
    figures.diagrams(folder / "two-circles.png", {method: run("two-circles", method) for method in METHODS}, "x")


def unfolding(folder: Path) -> None:
    runs = {method: run("unfolding", method, "range=[-0.03,1]") for method in METHODS}
    others = []
    for found in runs.values():
        arm = next(branch for branch in found.branches if branch.parent == "BP1" and branch.named("LP"))
        others.append(f"{found.branches[0].cost_to('BP1') + arm.total}{ended(arm)}")
    rows: list[Sequence[object]] = [
        ("steps, diagonal", *UNFOLDING_STEPS["diagonal"], *(found.branches[0].total for found in runs.values())),
        ("steps, non-diagonal", *UNFOLDING_STEPS["non-diagonal"], *others),
    ]
    exact = sorted(np.roots([8, 0, -4, 1 / 3]), reverse=True)  # where the second factor vanishes on x = p
    for name, printed, p in zip(("BP1", "BP2"), UNFOLDING_POINTS, map(float, exact)):
        errors = (error(found, method, name, p, p) for method, found in runs.items())
        rows.append((f"error at p = {p:.4f}", *(abs(place - p) for place in printed), *errors))
    table("The unfolding, down to p = -0.03", rows)
    figures.diagrams(folder / "unfolding.png", {method: run("unfolding", method) for method in METHODS}, "x")


def seven_solutions(folder: Path) -> None:
    runs = {method: run("seven-solutions", method) for method in METHODS}
    columns = []
    for found in runs.values():
        folds = sorted((point for point in found.special.values() if point.type == "fold"), key=lambda at: at.parameter)
        through = next(b for b in found.branches if b.points[-1].parameter == 0 and b.points[0].measures["left"])
        column = [timed(through.total, through)]
        for fold in folds:
            branch = found.branches[fold.branch - 1]
            column.append(f"{branch.cost_to(fold.id)}; {timed(branch.total, branch)}")
        columns.append(column)
    names = ["no fold", *(f"fold at {fold.parameter:.3f}" for fold in folds)]
    rows = [
        (f"{number}: {name}", *(f"{steps}, {seconds} s" for steps, seconds in printed), *cells)
        for (number, printed), name, *cells in zip(SEVEN.items(), names, *columns)
    ]
    table("Seven solutions: steps to the fold; steps and time to the branch's end", rows)
    figures.seven_solutions(folder, runs)


def competition(folder: Path) -> None:
    rows: list[Sequence[object]] = []
    for (nodes, h), printed in COMPETITION.items():
        changes = f"domain.cells=[{nodes - 1}]", f"step={h}", "max_steps=60"
        # The baseline can crawl on the third branch, which only the figure needs.
        drawn = (nodes, h) == (320, 0.01)
        runs = {method: run("competition", method, *changes, branches=None if drawn else 2) for method in METHODS}
        cells: dict[str, list[str]] = {"diagonal": [], "lower": []}
        for found in runs.values():
            diagonal, lower = found.branches[0], min(found.branches, key=lambda b: b.points[-1].measures["beta"])
            cells["diagonal"].append(timed(diagonal.total, diagonal))
            reached = diagonal.named("BP")
            cells["lower"].append(timed(diagonal.cost_to("BP1") + lower.total, lower) if reached else "not reached")
        for name, pair in printed.items():
            rows.append((f"N = {nodes}, h = {h}, {name}", *(f"{n}, {seconds} s" for n, seconds in pair), *cells[name]))
        if drawn:
            figures.diagrams(folder / "competition.png", runs, "beta", "alpha")
    table("Two competing species: steps and time", rows)


EXPERIMENTS: dict[str, Callable[[Path], None]] = {
    experiment.__name__.replace("_", "-"): experiment
    for experiment in (
        inflation,
        puiseux,
        turning_point,
        crossing,
        two_circles,
        unfolding,
        seven_solutions,
        competition,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("experiments", nargs="*", metavar="EXPERIMENT", help=f"default: {', '.join(EXPERIMENTS)}")
    parser.add_argument("--folder", type=Path, default=Path("paper-figures"), help="default: %(default)s")
    args = parser.parse_args()
    if unknown := set(args.experiments) - set(EXPERIMENTS):
        parser.error(f"there is no experiment {min(unknown)!r}; choose from {', '.join(EXPERIMENTS)}")
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in args.experiments or EXPERIMENTS:
        EXPERIMENTS[name](args.folder)


if __name__ == "__main__":
    main()
