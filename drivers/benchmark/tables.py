"""The records as Markdown tables."""

import re
from collections.abc import Iterable, Mapping
from itertools import product

from .jobs import Job
from .rows import Record, Row, disagreements

ACTIVITIES = ("assembly", "linear", "eigen", "output")
BUSY = 0.85  # a one-rank job that had a core for less than this share of its time was disturbed


def markdown(header: Iterable[str], lines: Iterable[Iterable[str]]) -> str:
    names = list(header)
    return "\n".join("| " + " | ".join(cells) + " |" for cells in (names, ["---"] * len(names), *lines))


def short(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.5 else f"{value:#.3g}" if value >= 1 else f"{value:.2f}"


def _range(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(map(short, (min(values), max(values))))) if len(values) > 1 else "one run"


def figures(rows: list[Row], records: Mapping[str, Record]) -> str:
    """Rows that were not run are left out."""
    lines = []
    for row in rows:
        found = [records[job.name] for job in row.jobs if job.name in records]
        if len(found) < len(row.jobs):
            continue
        if disagreements(row, records):
            lines.append((row.title, "**failed or disagrees**", ""))
            continue
        possible = [row.figure(*chosen) for chosen in product(*(record["all"] for record in found))]
        lines.append((row.title, short(row.figure(*found)) + row.unit, _range(possible)))
    return markdown(("Job", "Median", "Range"), lines)


def runs(jobs: list[Job], records: Mapping[str, Record]) -> str:
    lines, notes = [], []
    for job in jobs:
        record = records.get(job.name, {})
        if "cycle" in record:
            notes.append(
                f"One V-cycle on {record['unknowns']:,} unknowns took {1e3 * record['cycle']:.1f} ms, and"
                f" {1e3 * record['jacobi_cycle']:.1f} ms with Jacobi in place of SOR."
            )
        if "points" not in record or job.counted:
            continue
        seconds, answers, times = record["wall"], record["answers"], [run["seconds"] for run in record["all"]]
        spent = [record["times"].get(activity, 0.0) for activity in ACTIVITIES]
        disturbed = not job.is_peer and record["cpu"] < BUSY * job.ranks * (seconds - 0.5)  # MPI sleeps while it starts
        lines.append(
            [
                job.name,
                f"{record['unknowns']:,}",
                short(record["seconds"]) + "\\*" * disturbed,
                f"{len(times)}: {_range(times)}" if len(times) > 1 else "1",
                f"{record['peak_bytes'] / 1e6:,.0f}",
                str(record["points"]),
                str(record["eigenvalues"]),
                *(f"{100 * part / seconds:.0f}%" for part in (*spent, seconds - sum(spent))),
                ", ".join(f"{round(value, 7) + 0:.8g}" for value in answers)
                if len(answers) < 3
                else f"{len(answers)} points",
            ]
        )
    if any("*" in line[2] for line in lines):
        notes.append("\\* This run waited for a core or for the disk, so its time is too long.")
    header = ("Run", "Unknowns", "Seconds", "Runs", "Peak MB", "Points", "Eigenvalues", "Assembly", "Linear solves",
              "Eigenpairs", "Output", "Python and start-up", "Answer")  # fmt: skip
    return "\n\n".join([markdown(header, lines), *notes])


def counts(jobs: list[Job], records: Mapping[str, Record]) -> str:
    lines = []
    for job in jobs:
        if job.counted and "reductions" in (record := records.get(job.name, {})):
            work = record["work"]
            totals = [work[name] for name in ("newton", "krylov", "cycles")]
            totals += [record[name] for name in ("reductions", "collectives", "messages")]
            memory = f"{record['peak_bytes'] / 1e6:,.0f}"
            lines.append([str(job.ranks), str(work["steps"]), memory, *(short(n / work["steps"]) for n in totals)])
    per_step = (
        "Newton iterations",
        "Krylov iterations",
        "Preconditioner applications",
        "Reductions",
        "Other collectives",
        "Messages sent",
    )
    return markdown(("Ranks", "Steps", "Peak MB per rank", *per_step), lines)


def rewrite(page: str, tables: Mapping[str, str]) -> str:
    """Put each table between its `<!-- name -->` and `<!-- end name -->` lines."""
    for name, table in tables.items():
        found = re.search(f"<!-- {name} -->\n(.*?)<!-- end {name} -->", page, re.DOTALL)
        if not found:
            raise ValueError(f"the page has no place for the table '{name}'")
        page = f"{page[: found.start(1)]}{table}\n{page[found.end(1) :]}"
    return page
