"""What every drawing of a diagram agrees on: its axes, and the stability between two points."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results.result import Branch, Result, SpecialPoint

STABILITIES = ("stable", "unstable", "unsure")
STABLE, UNSTABLE, UNSURE = range(3)
# Six of Okabe and Ito's colours, which stay apart for colour-blind readers, then four of Paul Tol's muted ones.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#999933", "#332288", "#777777")
KINDS = {
    "fold": "fold",
    "branch": "branch point",
    "hopf": "Hopf point",
    "cusp": "cusp",
    "bogdanov-takens": "Bogdanov-Takens",
    "bautin": "Bautin point",
    "fold-hopf": "fold-Hopf point",
    "hopf-hopf": "double Hopf point",
    "cycle-fold": "fold of cycles",
    "cycle-branch": "branch point of cycles",
    "period-doubling": "period doubling",
    "torus": "torus point",
    "mark": "mark",
}
PERIOD = "period"
# What is drawn of a measure that varies over an orbit.
STATISTICS = {"range": ("maximum", "minimum"), "mean": ("mean",), "maximum": ("maximum",), "minimum": ("minimum",)}
# Values that differ by less than this share of their size differ only by the solver's error.
SAME = 1e-9
GLANCE = 0.01  # curves closer than this share of the diagram look like one


def quantities(results: Sequence[Result]) -> list[str]:
    """What all of the results can be plotted by."""
    names = [dict.fromkeys([result.parameter, *result.measures]) for result in results]
    drawn = [some for some, result in zip(names, results) if result.measures] or names[:1]
    shared = [name for name in drawn[0] if all(name in some for some in drawn)]
    has_orbits = any(branch.kind == "periodic" for result in results for branch in result.branches)
    return shared + [PERIOD] * (has_orbits and PERIOD not in shared)


def choose_axes(results: Sequence[Result], x: str | None, y: str | None) -> tuple[str, str]:
    """By default the parameter and a measure; on a two-parameter curve, the two parameters."""
    shared, first = quantities(results), results[0]
    x = x or first.parameter
    others = [name for name in shared if name != x and (name != PERIOD or name in first.measures)]
    others.sort(key=lambda name: name not in first.parameters)
    y = y or (_default_measure(first, x, others) if others else first.measures[0] if first.measures else x)
    for name in (x, y):
        if name not in shared:
            lacking = next((r for r in results if name not in quantities([r])), first)
            known = ", ".join(quantities([lacking]))
            raise InputError(f"{lacking.path}: there is no measure or parameter {name!r} to plot; it has {known}")
    return x, y


def check_limits(name: str, limits: Sequence[float] | None) -> None:
    if limits is not None and not (len(limits) == 2 and 0 < abs(limits[1] - limits[0]) < np.inf):
        raise InputError(f"{name}: give two different finite numbers")


def _default_measure(result: Result, x: str, names: Sequence[str]) -> str:
    """The first measure in which stable branches do not hide unstable ones, passing over mere rounding noise."""
    if names[0] in result.parameters or len(names) == 1 or result.is_simulation:
        return names[0]
    sizes = {name: np.abs(_bounds(result, name)).max() for name in names}
    telling = (name for name in names if sizes[name] > SAME * max(sizes.values()) and not _hides(result, x, name))
    return next(telling, names[0]) if _hides(result, x, names[0]) else names[0]


def _bounds(result: Result, name: str) -> Array:
    ends = STATISTICS["range"]
    values = np.concatenate([[], *(along(result, branch, name, end) for branch in result.branches for end in ends)])
    values = values[np.isfinite(values)]
    return np.array([values.min(), values.max()]) if len(values) else np.zeros(2)


def _hides(result: Result, x: str, y: str) -> bool:
    bounds = np.array([_bounds(result, name) for name in (x, y)])
    spans = np.maximum(np.diff(bounds)[:, 0], SAME * np.abs(bounds).max(axis=1))
    covered: list[set[complex]] = [set() for _ in STABILITIES]
    for branch in result.branches:
        line = (track(result, branch, x, y, "maximum") - bounds[:, 0]) / np.where(spans > 0, spans, 1) / GLANCE
        for stability, first, last in runs(stabilities(result, branch)):
            covered[stability] |= squares(line[first : last + 1])
    stable, unstable = covered[STABLE], covered[UNSTABLE]
    return len(stable & unstable) > len(unstable) / 2


def runs(values: Array) -> Iterator[tuple[int, int, int]]:
    """Each run of equal values: the value, where it starts, and where the next one does."""
    edges = [0, *(np.flatnonzero(np.diff(values)) + 1), len(values)] if len(values) else []
    return ((int(values[first]), first, last) for first, last in pairwise(edges))


def squares(line: Array) -> set[complex]:
    """The unit squares that a line passes through."""
    places = line[np.isfinite(line).all(axis=1)] @ [1, 1j]
    if len(places) == 0:
        return set()
    length = np.r_[0, np.cumsum(np.abs(np.diff(places)))]
    return set(np.round(np.interp(np.arange(0, length[-1] + 1), length, places)).tolist())


def track(result: Result, branch: Branch, x: str, y: str, statistic: str = "mean") -> Array:
    return np.column_stack([along(result, branch, name, statistic) for name in (x, y)])


def along(result: Result, branch: Branch, name: str, statistic: str = "mean") -> Array:
    """A quantity at each point of a branch. Over an orbit, a measure has a "mean", a "minimum" and a "maximum"."""
    if name == result.parameter:
        return branch.parameter
    if name == PERIOD and name not in result.measures and branch.period is not None:
        return branch.period
    return _measures(branch, statistic).get(name, np.full(len(branch), np.nan))


def value_at(result: Result, point: SpecialPoint, name: str, statistic: str = "mean") -> float:
    """As `along`. A Hopf point has the period of the orbits that are born there."""
    if name == result.parameter:
        return point.parameter
    if name == PERIOD and name not in result.measures:
        frequency = point.details.get("frequency") if point.type == "hopf" else None
        return point.period or (2 * np.pi / frequency if frequency else np.nan)
    return _measures(point, statistic).get(name, np.nan)


def _measures(holder: Branch | SpecialPoint, statistic: str) -> Mapping[str, Any]:
    return {"minimum": holder.minimum, "maximum": holder.maximum}.get(statistic) or holder.measures


def stabilities(result: Result, branch: Branch) -> Array:
    """One of STABLE, UNSTABLE and UNSURE for each stretch between two points.

    The count at a bifurcation belongs to neither side, so there the stretch's other end decides.
    """
    if branch.kind == "transient":
        return np.full(max(len(branch) - 1, 0), STABLE)
    marks = {point.id for point in result.special if point.type == "mark"}
    regular = np.ones(len(branch), bool)
    regular[[position for position, name in branch.special.items() if name not in marks]] = False
    own = np.where(branch.certain, np.where(branch.unstable > 0, UNSTABLE, STABLE), UNSURE)
    votes = np.where(regular, own, -1)
    stretches = np.maximum(votes[:-1], votes[1:])
    between_bifurcations = np.where(np.maximum(own[:-1], own[1:]) == UNSTABLE, UNSTABLE, UNSURE)
    return np.where(stretches >= 0, stretches, between_bifurcations)


def by_importance(result: Result, points: Sequence[SpecialPoint]) -> list[SpecialPoint]:
    """For labels: first the points that bound a stable stretch, then those that branches leave, and marks last."""
    bounding = set()
    for branch in result.branches:
        stable = np.r_[False, stabilities(result, branch) == STABLE, False]
        bounding |= {name for position, name in branch.special.items() if stable[position : position + 2].any()}
    parents = {branch.parent for branch in result.branches}
    return sorted(points, key=lambda point: (point.type == "mark", point.id not in bounding, point.id not in parents))


def result_names(results: Sequence[Result]) -> list[str]:
    """The first way of naming the results that tells them apart."""
    common = set.intersection(*(set(result.overrides) for result in results))
    choices = (
        [result.title or result.path.stem for result in results],
        [", ".join(item.split(".", 1)[-1] for item in result.overrides if item not in common) for result in results],
        [result.path.stem for result in results],
    )
    telling = (names for names in choices if all(names) and len(set(names)) == len(results))
    return next(telling, [str(result.path) for result in results])
