"""A result as JSON, as CSV, and as a table for people."""

import csv
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import Doubt
from ahtbd_hpc.results.display.escaping import printable, spreadsheet_text
from ahtbd_hpc.results.result import Branch, Result, SpecialPoint
from ahtbd_hpc.results.schema import TRANSIENT

TABLE_MEASURES = 6  # more would not fit on a line
TABLE_DETAILS = ("frequency", "second_frequency", "kernel", "criticality", "lyapunov")  # the others are for --json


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


def _by_point(columns: Mapping[str, Array], count: int) -> list[dict[str, Any]]:
    lists = {name: finite(values.tolist()) for name, values in columns.items()}
    return [{name: column[position] for name, column in lists.items()} for position in range(count)]


def _branch(branch: Branch) -> dict[str, Any]:
    columns = {"parameter": finite(branch.parameter.tolist()), "measures": _by_point(branch.measures, len(branch))}
    if branch.kind == TRANSIENT:
        columns["time"] = columns["parameter"]
    else:
        columns["unstable"] = branch.unstable.tolist()
    if branch.period is not None:
        columns["period"] = finite(branch.period.tolist())
        columns["minimum"] = _by_point(branch.minimum, len(branch))
        columns["maximum"] = _by_point(branch.maximum, len(branch))
    points = [dict(zip(columns, values)) for values in zip(*columns.values())]
    for position in (~branch.certain).nonzero()[0]:
        points[position]["certain"] = False
    for position, name in branch.special.items():
        points[position]["special"] = name
    return {name: getattr(branch, name) for name in ("id", "kind", "end", "reason", "parent")} | {"points": points}


def _special(point: SpecialPoint) -> dict[str, Any]:
    names = ["id", "type", "parameter", "measures", "arms", "branch"]
    names += [] if point.period is None else ["period", "minimum", "maximum"]
    fixed = {name: getattr(point, name) for name in names}
    return fixed | {name: value for name, value in point.details.items() if name not in fixed}


def write_csv(result: Result, stream: TextIO) -> None:
    """A row for each point of each branch, with every digit. A simulation has only the time and the measures."""
    writer = csv.writer(stream, lineterminator="\n")
    if result.is_simulation:
        writer.writerow(_distinct([result.parameter, *result.measures], []))
        for branch in result.branches:
            writer.writerows(_numbers([branch.parameter, *branch.measures.values()]))
        return
    places, labels = ["branch", "point"], ["unstable", "certain", "special", "type"]
    periodic = any(branch.period is not None for branch in result.branches)
    labels += ["kind", "period"] if periodic else []
    bounds = [f"{bound} {name}" for name in result.measures for bound in ("minimum", "maximum")] if periodic else []
    names = _distinct([result.parameter, *result.measures, *bounds], [*places, *labels])
    writer.writerow([*places, *names[: 1 + len(result.measures)], *labels, *names[1 + len(result.measures) :]])
    types = {point.id: point.type for point in result.special}
    for branch in result.branches:
        oscillation = _oscillation(branch) if periodic else [[]] * len(branch)
        for position, numbers in enumerate(_numbers([branch.parameter, *branch.measures.values()])):
            name = branch.special.get(position, "")
            stability = branch.unstable[position], int(branch.certain[position])
            special = spreadsheet_text(name), spreadsheet_text(types.get(name, ""))
            writer.writerow([branch.id, position, *numbers, *stability, *special, *oscillation[position]])


def _distinct(names: Sequence[str], taken: Sequence[str]) -> list[str]:
    """The user's names as headings, with underscores added to those that are in use."""
    header = list(taken)
    for name in names:
        while name in header:
            name += "_"
        header.append(name)
    return [spreadsheet_text(name) for name in header[len(taken) :]]


def _numbers(columns: Sequence[Array]) -> Iterator[tuple[float | None, ...]]:
    return zip(*(finite(values.tolist()) for values in columns))


def _oscillation(branch: Branch) -> list[list[Any]]:
    """For each point the branch's kind, the period, and the least and greatest value of each measure."""
    least, greatest = branch.minimum or branch.measures, branch.maximum or branch.measures
    period = np.full(len(branch), np.nan) if branch.period is None else branch.period
    columns = [period, *(bound[name] for name in branch.measures for bound in (least, greatest))]
    return [[spreadsheet_text(branch.kind), *numbers] for numbers in _numbers(columns)]


def table(result: Result) -> str:
    points = sum(map(len, result.branches))
    state = "complete" if result.complete else "not complete: the run is still going, or was stopped"
    counts = [_count(result.unknowns, "unknown", "unknowns")]
    counts += [] if result.is_simulation else [_count(len(result.branches), "branch", "branches")]
    counts += [_count(points, "point", "points")]
    lines = [result.title or result.path.name, f"{', '.join(counts)}; {state}", ""]
    lines += _simulation_lines(result.branches[0]) if result.is_simulation else _diagram_lines(result)
    if result.doubts:
        lines += ["", "Doubts:", *(f"- {doubt_text(result, doubt)}" for doubt in result.doubts)]
    return "\n".join(map(printable, lines))


def _diagram_lines(result: Result) -> list[str]:
    lines = aligned(list(_special_rows(result))) if result.special else ["No special points."]
    if result.special and len(result.measures) > TABLE_MEASURES:
        lines.append(f"{len(result.measures) - TABLE_MEASURES} more measures are in --json and --csv.")
    return [*lines, "", *aligned(list(_branch_rows(result)))] if result.branches else lines


def _simulation_lines(branch: Branch) -> list[str]:
    ending = [] if branch.end in ("range", "open") else [f"Its end: {_end(branch)}"]
    if not len(branch):
        return ending
    rows = [
        [name, *(f"{value:.7g}" for value in (values[0], values[-1], np.fmin.reduce(values), np.fmax.reduce(values)))]
        for name, values in branch.measures.items()
    ]
    span = f"A simulation from time {branch.parameter[0]:.7g} to {branch.parameter[-1]:.7g}."
    return [span, *ending, "", *aligned([["measure", "first", "last", "least", "greatest"], *rows])]


def _end(branch: Branch) -> str:
    return branch.end + (f": {branch.reason}" if branch.reason else "")


def doubt_text(result: Result, doubt: Doubt) -> str:
    place = [] if doubt.branch is None else [f"branch {doubt.branch}"]
    place += [] if doubt.parameter is None else [f"{result.parameter} = {doubt.parameter:.8g}"]
    return doubt.message + (f" ({', '.join(place)})" if place else "")


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"


def notes(point: SpecialPoint) -> str:
    """The details that a reader wants first."""
    shown = [("period", point.period), *((name, point.details.get(name)) for name in TABLE_DETAILS)]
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
    periodic = any(branch.period is not None for branch in result.branches)
    yield ["branch", "from", "points", result.parameter, *["period"] * periodic, "unstable", "end"]
    for branch in result.branches:
        spans = [_span(branch.parameter), *[branch.kind if branch.period is None else _span(branch.period)] * periodic]
        regular = [count for i, count in enumerate(branch.unstable.tolist()) if i not in branch.special]
        counts = ", ".join(map(str, sorted(set(regular)))) + ("" if branch.certain.all() else " (some unsure)")
        yield [str(branch.id), branch.parent or "start", str(len(branch)), *spans, counts, _end(branch)]


def _span(values: Array) -> str:
    return f"{np.fmin.reduce(values):.7g} to {np.fmax.reduce(values):.7g}" if len(values) else ""


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows]
