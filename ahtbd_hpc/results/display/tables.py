"""A result as JSON, as CSV, and as a table for people."""

import csv
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TextIO

from ahtbd_hpc.core.events import Doubt
from ahtbd_hpc.results.display.escaping import printable, spreadsheet_text
from ahtbd_hpc.results.result import Branch, Result, SpecialPoint

TABLE_MEASURES = 6  # more would not fit on a line
TABLE_DETAILS = ("frequency", "kernel", "criticality", "lyapunov")  # the others are for --json


def summary(result: Result) -> dict[str, Any]:
    """What `show --json` prints. A number that is not finite becomes None, since JSON has no such numbers."""
    return {
        "title": result.title,
        "parameter": result.parameter,
        "unknowns": result.unknowns,
        "complete": result.complete,
        "branches": [_branch(branch) for branch in result.branches],
        "special": [finite(_special(point)) for point in result.special],
        "doubts": [finite(vars(doubt)) for doubt in result.doubts],
        "work": finite(result.work),
    }


def finite(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: finite(item) for key, item in value.items()}
    return [finite(item) for item in value] if isinstance(value, list | tuple) else value


def _branch(branch: Branch) -> dict[str, Any]:
    columns = {name: finite(values.tolist()) for name, values in branch.measures.items()}
    points = [
        {"parameter": parameter, "measures": {name: column[i] for name, column in columns.items()}, "unstable": count}
        for i, (parameter, count) in enumerate(zip(finite(branch.parameter.tolist()), branch.unstable.tolist()))
    ]
    for position in (~branch.certain).nonzero()[0]:
        points[position]["certain"] = False
    for position, name in branch.special.items():
        points[position]["special"] = name
    return {"id": branch.id, "end": branch.end, "reason": branch.reason, "parent": branch.parent, "points": points}


def _special(point: SpecialPoint) -> dict[str, Any]:
    fixed = {name: getattr(point, name) for name in ("id", "type", "parameter", "measures", "arms", "branch")}
    return fixed | {name: value for name, value in point.details.items() if name not in fixed}


def write_csv(result: Result, stream: TextIO) -> None:
    """A row for each point of each branch, with every digit."""
    header = ["branch", "point", "unstable", "certain", "special", "type"]
    for name in (result.parameter, *result.measures):
        while name in header:
            name += "_"
        header.append(name)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, [*header[:2], *header[6:], *header[2:6]]))
    types = {point.id: point.type for point in result.special}
    for branch in result.branches:
        columns = [finite(values.tolist()) for values in (branch.parameter, *branch.measures.values())]
        for position, numbers in enumerate(zip(*columns)):
            name = branch.special.get(position, "")
            stability = branch.unstable[position], int(branch.certain[position])
            labels = spreadsheet_text(name), spreadsheet_text(types.get(name, ""))
            writer.writerow([branch.id, position, *numbers, *stability, *labels])


def table(result: Result) -> str:
    points = sum(map(len, result.branches))
    state = "complete" if result.complete else "not complete: the run is still going, or was stopped"
    counts = (
        _count(result.unknowns, "unknown", "unknowns"),
        _count(len(result.branches), "branch", "branches"),
        _count(points, "point", "points"),
    )
    lines = [result.title or result.path.name, f"{', '.join(counts)}; {state}", ""]
    lines += aligned(list(_special_rows(result))) if result.special else ["No special points."]
    if result.special and len(result.measures) > TABLE_MEASURES:
        lines.append(f"{len(result.measures) - TABLE_MEASURES} more measures are in --json and --csv.")
    if result.branches:
        lines += ["", *aligned(list(_branch_rows(result)))]
    if result.doubts:
        lines += ["", "Doubts:", *(f"- {doubt_text(result, doubt)}" for doubt in result.doubts)]
    return "\n".join(map(printable, lines))


def doubt_text(result: Result, doubt: Doubt) -> str:
    place = [] if doubt.branch is None else [f"branch {doubt.branch}"]
    place += [] if doubt.parameter is None else [f"{result.parameter} = {doubt.parameter:.8g}"]
    return doubt.message + (f" ({', '.join(place)})" if place else "")


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"


def notes(point: SpecialPoint) -> str:
    """The details that a reader wants first."""
    shown = [(name, point.details[name]) for name in TABLE_DETAILS if point.details.get(name) is not None]
    return ", ".join(
        value if isinstance(value, str) else f"{name} {value:.8g}"
        for name, value in shown
        if isinstance(value, str | int | float) and (name, value) != ("kernel", 1)
    )


def _special_rows(result: Result) -> Iterator[list[str]]:
    measures = result.measures[:TABLE_MEASURES]
    remarks = [notes(point) for point in result.special]
    yield ["point", "type", result.parameter, *measures, "branch", "arms", "notes" if any(remarks) else ""]
    for point, remark in zip(result.special, remarks):
        values = [f"{point.measures.get(name, math.nan):.7g}" for name in measures]
        yield [point.id, point.type, f"{point.parameter:.10g}", *values, str(point.branch), str(point.arms), remark]


def _branch_rows(result: Result) -> Iterator[list[str]]:
    yield ["branch", "from", "points", result.parameter, "unstable", "end"]
    for branch in result.branches:
        span = f"{branch.parameter.min():.7g} to {branch.parameter.max():.7g}" if len(branch) else ""
        regular = [count for i, count in enumerate(branch.unstable.tolist()) if i not in branch.special]
        counts = ", ".join(map(str, sorted(set(regular)))) + ("" if branch.certain.all() else " (some unsure)")
        end = branch.end + (f": {branch.reason}" if branch.reason else "")
        yield [str(branch.id), branch.parent or "start", str(len(branch)), span, counts, end]


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows]
