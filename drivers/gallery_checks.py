"""Set a result beside the reference values of gallery.toml, whose head explains the keys."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ahtbd_hpc import Result

REFERENCES = tomllib.loads(Path(__file__).with_name("gallery.toml").read_text(encoding="utf-8"))
KINDS = {"fold": "Folds", "branch": "Branch points", "hopf": "Hopf points", "period-doubling": "Period doublings"}


@dataclass(frozen=True)
class Check:
    label: str
    expected: Sequence[float]
    found: Sequence[float]
    tolerance: float = 0.0

    @property
    def holds(self) -> bool:
        return len(self.expected) == len(self.found) and all(
            abs(found - expected) <= self.tolerance * max(1, abs(expected))
            for expected, found in zip(self.expected, self.found)
        )


def checks(result: Result, reference: Mapping[str, Any]) -> Iterator[Check]:
    tolerance = reference["tolerance"]
    for kind in filter(reference.__contains__, KINDS):
        points = sorted((point for point in result.special if point.type == kind), key=lambda point: point.parameter)
        if reference.get("partial") and points:
            points = [min(points, key=lambda point: abs(point.parameter - value)) for value in reference[kind]]
        yield Check(KINDS[kind], reference[kind], [point.parameter for point in points], tolerance)
        if kind == "branch" and "arms" in reference:
            yield Check("Their arms", reference["arms"], [point.arms for point in points])
        if kind == "hopf" and "frequency" in reference:
            frequencies = [point.details["frequency"] for point in points]
            yield Check("Their frequencies", reference["frequency"], frequencies, tolerance)
    if "unstable" in reference:
        counts = {int(count) for branch in result.branches for count in branch.unstable}
        yield Check("Counts of unstable eigenvalues", reference["unstable"], sorted(counts))
    for mark in reference.get("marks", ()):
        points = [point for point in result.special if point.type == "mark" and point.parameter == mark["at"]]
        place = f"at `{result.parameter}` = {mark['at']}"
        if "count" in mark:
            yield Check(f"Solutions {place}", [mark["count"]], [len(points)])
        elif "periods" in mark:
            periods = sorted(point.period for point in points if point.period is not None)
            yield Check(f"Periods {place}", mark["periods"], periods, tolerance)
        else:
            values = sorted(point.measures[mark["measure"]] for point in points)
            yield Check(f"`{mark['measure']}` {place}", mark["values"], values, mark.get("tolerance", tolerance))


def faults(result: Result, reference: Mapping[str, Any]) -> list[str]:
    """All that is wrong with the result."""
    expected = reference.get("doubt")
    return [
        *([] if result.complete else ["the run is not complete"]),
        *(f"branch {branch.id} failed: {branch.reason}" for branch in result.branches if branch.end == "failed"),
        *(doubt.message for doubt in result.doubts if not (expected and expected in doubt.message)),
        *(str(check) for check in checks(result, reference) if not check.holds),
    ]
