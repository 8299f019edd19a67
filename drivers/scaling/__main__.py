"""Trace a few steps of 2D Bratu with a fixed share of unknowns on each rank, and print what one rank pays.

Ranks may outnumber cores, so the figures are counts and memory, not times. Records accumulate in --folder.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from ..benchmark.measure import ENVIRONMENT, build_counter
from ..benchmark.rows import Record
from ..benchmark.tables import markdown, rewrite
from .projection import projection

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
FEW_STEPS, ALL_STEPS = 3, 1000


def measure(kind: str, ranks: int, share: int, steps: int, home: Path) -> Record:
    own = Path(sys.executable).with_name("mpiexec")
    with tempfile.TemporaryDirectory(dir=home) as folder:
        counter = build_counter(Path(folder))
        launcher = [str(own) if own.exists() else "mpiexec", "-n", str(ranks), "env", f"LD_PRELOAD={counter}"]
        command = [*launcher, sys.executable, str(HERE / "rank.py"), kind, str(ranks * share), str(steps), counter]
        environment = {**os.environ, **ENVIRONMENT, "OMPI_MCA_mpi_yield_when_idle": "1"}
        printed = subprocess.check_output(command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, text=True)
    return json.loads(printed.splitlines()[-1])


def growth(records: list[Record]) -> str:
    header = ("Domain", "Ranks", "Unknowns", "Peak MB", "Collectives per step", "Messages per step")
    counts = ("collectives", "messages", "collectives_per_vector")
    lines = (
        [
            record["kind"],
            *(f"{value:,.0f}" for value in (record["ranks"], record["unknowns"], record["peak_bytes"] / 1e6)),
        ]
        + [f"{record[name]:,.0f}" for name in counts]
        for record in sorted(records, key=lambda record: (record["kind"], record["ranks"]))
        if record["ranks"] > 1
    )
    return markdown((*header, "Collectives per stored vector"), lines)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m drivers.scaling", description=__doc__)
    parser.add_argument("--kinds", nargs="*", choices=("grid", "mesh"), default=("grid", "mesh"))
    parser.add_argument("--ranks", nargs="*", type=int, default=(1, 2, 4, 16), help="one rank traces the whole diagram")
    parser.add_argument("--share", type=int, default=100_000, help="unknowns on each rank")
    parser.add_argument("--folder", type=Path, default=ROOT / "out/scaling")
    parser.add_argument("--write-docs", action="store_true", help="rewrite the tables in docs/clusters.md")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    path = arguments.folder / f"results-{arguments.share}.json"
    records = json.loads(path.read_text()) if path.exists() else {}
    for kind in arguments.kinds:
        for ranks in (count for count in arguments.ranks if count > 1 or kind == "grid"):
            steps = FEW_STEPS if ranks > 1 else ALL_STEPS
            records[f"{kind} {ranks}"] = measure(kind, ranks, arguments.share, steps, arguments.folder.resolve())
            path.write_text(json.dumps(records, indent=1))
    made = {"growth": growth(list(records.values())), "projection": projection(list(records.values()))}
    print(*made.values(), sep="\n\n")
    if arguments.write_docs:
        page = ROOT / "docs/clusters.md"
        page.write_text(rewrite(page.read_text(encoding="utf-8"), made), encoding="utf-8")


if __name__ == "__main__":
    main()
