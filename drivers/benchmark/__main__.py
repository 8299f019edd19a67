"""Time ahtbd_hpc and its peers on the same jobs, check that the answers agree, and print the tables.

Records accumulate in results.json, so rows and sides can be run at different moments. Exits 1 if a job fails or an
answer is wrong.
"""

import argparse
import fcntl
import json
import os
import platform
import re
import sys
from pathlib import Path

from . import tables
from .jobs import HERE, Job
from .measure import install_pyoomph, is_due, measure
from .rows import Record, disagreements, make_rows

ROOT = HERE.parent.parent


def parse_arguments() -> argparse.Namespace:
    keys = list(dict.fromkeys(row.key for row in make_rows(small=True)))
    parser = argparse.ArgumentParser(prog="python -m drivers.benchmark", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(keys)}; default: all")
    parser.add_argument("--side", choices=("both", "ours", "peers", "none"), default="both", help="whose jobs to run")
    parser.add_argument("--missing", action="store_true", help="keep the recorded runs, and only add to them")
    parser.add_argument("--runs", type=int, default=3, metavar="N", help="the fewest runs of a job; default 3")
    parser.add_argument("--limit", type=float, default=3600, metavar="SECONDS", help="give up on a longer job")
    parser.add_argument(
        "--patience", type=float, default=100, metavar="SECONDS", help="repeat a job, up to five times, for this long"
    )
    parser.add_argument("--small", action="store_true", help="tiny grids, to try the benchmark itself")
    parser.add_argument(
        "--set-up", action="store_true", help="only install pyoomph, which otherwise happens on first use"
    )
    parser.add_argument("--folder", type=Path, default=ROOT / "out/benchmark", help="for records, logs and pyoomph")
    parser.add_argument("--write-docs", action="store_true", help="rewrite the tables in docs/performance.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(keys):
        parser.error(f"there is no row '{min(unknown)}'; choose from {', '.join(keys)}")
    if arguments.small and arguments.write_docs:
        parser.error("the figures of --small do not belong in the docs")
    return arguments


def load(path: Path) -> dict[str, Record]:
    return json.loads(path.read_text()) if path.exists() else {}


def save(path: Path, name: str, record: Record) -> None:
    """Another benchmark process may be adding to the same file."""
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        path.with_suffix(".new").write_text(json.dumps({**load(path), name: record}, indent=1))
        path.with_suffix(".new").replace(path)


def machine(records: dict[str, Record]) -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    peers = sorted({record["version"] for record in records.values() if "version" in record})
    hardware = f"Measured on {os.cpu_count()} cores of an {model[1] if model else platform.machine()}"
    return f"{hardware}, with {', '.join([f'Python {platform.python_version()}', *peers])}."


def repeat(job: Job, path: Path, arguments: argparse.Namespace) -> None:
    """Each run is saved at once, so an interrupted benchmark loses only the run that was under way."""
    runs = load(path).get(job.name, {}).get("all", []) if arguments.missing else []
    while is_due(job, runs, *((1, 0) if arguments.small else (arguments.runs, arguments.patience))):
        print(f"{job.name} ... ", end="", file=sys.stderr, flush=True)
        record = measure(job, path.parent, arguments.limit, runs)
        print(record.get("error") or f"median {record['seconds']:.2f} s", file=sys.stderr)
        save(path, job.name, record)
        if "error" in record:
            return
        runs = record["all"]


def main() -> int:
    arguments = parse_arguments()
    home = arguments.folder.resolve()
    home.mkdir(parents=True, exist_ok=True)
    if arguments.set_up:
        print(f"pyoomph runs on {install_pyoomph(home)}")
        return 0
    path, rows = home / ("small.json" if arguments.small else "results.json"), make_rows(arguments.small)
    chosen = [row for row in rows if row.key in arguments.rows or not arguments.rows]
    for job in dict.fromkeys(job for row in chosen for job in row.jobs):
        if arguments.side in ("both", "peers" if job.is_peer else "ours"):
            repeat(job, path, arguments)

    records, jobs = load(path), list(dict.fromkeys(job for row in rows for job in row.jobs))
    made = {
        "figures": f"{tables.figures(rows, records)}\n\n{machine(records)}",
        "runs": tables.runs(jobs, records),
        "counts": tables.counts(jobs, records),
    }
    print(*made.values(), sep="\n\n")
    if arguments.write_docs:
        page = ROOT / "docs/performance.md"
        page.write_text(tables.rewrite(page.read_text(encoding="utf-8"), made), encoding="utf-8")
    complaints = dict.fromkeys(complaint for row in chosen for complaint in disagreements(row, records))
    for complaint in complaints:
        print(complaint, file=sys.stderr)
    return 1 if complaints else 0


if __name__ == "__main__":
    sys.exit(main())
