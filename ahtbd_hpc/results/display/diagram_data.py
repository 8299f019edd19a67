"""What every drawing of a diagram agrees on: its axes, and the stability between two points."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results.result import Branch, Result, SpecialPoint

STABILITIES = ("stable", "unstable", "unsure")
STABLE, UNSTABLE, UNSURE = range(3)
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
KINDS = {
    "fold": "fold",
    "branch": "branch point",
    "hopf": "Hopf point",
    "cusp": "cusp",
    "bogdanov-takens": "Bogdanov-Takens",
    "mark": "mark",
}
# Values that differ by less than this share of their size differ only by the solver's error.
SAME = 1e-9
GLANCE = 0.01  # curves closer than this share of the diagram look like one


def quantities(results: Sequence[Result]) -> list[str]:
    """What all of the results can be plotted by."""
    names = [dict.fromkeys([result.parameter, *result.measures]) for result in results]
    drawn = [some for some, result in zip(names, results) if result.measures] or names[:1]
    return [name for name in drawn[0] if all(name in some for some in drawn)]


def choose_axes(results: Sequence[Result], x: str | None, y: str | None) -> tuple[str, str]:
    """By default the parameter and a measure; on a two-parameter curve, the two parameters."""
    shared, first = quantities(results), results[0]
    x = x or first.parameter
    others = sorted((name for name in shared if name != x), key=lambda name: name not in first.parameters)
    y = y or (_default_measure(first, x, others) if others else first.measures[0] if first.measures else x)
    for name in (x, y):
        if name not in shared:
            lacking = next((r for r in results if name not in quantities([r])), first)
            known = ", ".join(quantities([lacking]))
            raise InputError(f"{lacking.path}: there is no measure or parameter {name!r} to plot; it has {known}")
    return x, y


def _default_measure(result: Result, x: str, names: Sequence[str]) -> str:
    """The first measure in which stable branches do not hide unstable ones, passing over mere rounding noise."""
    if names[0] in result.parameters or len(names) == 1:
        return names[0]
    sizes = {name: np.abs(_bounds(result, name)).max() for name in names}
    telling = (name for name in names if sizes[name] > SAME * max(sizes.values()) and not _hides(result, x, name))
    return next(telling, names[0]) if _hides(result, x, names[0]) else names[0]


def _bounds(result: Result, name: str) -> Array:
    values = np.concatenate([[], *(along(result, branch, name) for branch in result.branches)])
    values = values[np.isfinite(values)]
    return np.array([values.min(), values.max()]) if len(values) else np.zeros(2)


def _hides(result: Result, x: str, y: str) -> bool:
    bounds = np.array([_bounds(result, name) for name in (x, y)])
    spans = np.maximum(np.diff(bounds)[:, 0], SAME * np.abs(bounds).max(axis=1))
    covered: list[set[complex]] = [set() for _ in STABILITIES]
    for branch in result.branches:
        line = (track(result, branch, x, y) - bounds[:, 0]) / np.where(spans > 0, spans, 1) / GLANCE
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


def track(result: Result, branch: Branch, x: str, y: str) -> Array:
    return np.column_stack([along(result, branch, name) for name in (x, y)])


def along(result: Result, branch: Branch, name: str) -> Array:
    if name == result.parameter:
        return branch.parameter
    return branch.measures.get(name, np.full(len(branch), np.nan))


def value_at(result: Result, point: SpecialPoint, name: str) -> float:
    return point.parameter if name == result.parameter else point.measures.get(name, np.nan)


def stabilities(result: Result, branch: Branch) -> Array:
    """One of STABLE, UNSTABLE and UNSURE for each stretch between two points.

    The count at a bifurcation belongs to neither side, so there the stretch's other end decides.
    """
    marks = {point.id for point in result.special if point.type == "mark"}
    regular = np.ones(len(branch), bool)
    regular[[position for position, name in branch.special.items() if name not in marks]] = False
    own = np.where(branch.certain, np.where(branch.unstable > 0, UNSTABLE, STABLE), UNSURE)
    votes = np.where(regular, own, -1)
    stretches = np.maximum(votes[:-1], votes[1:])
    between_bifurcations = np.where(np.maximum(own[:-1], own[1:]) == UNSTABLE, UNSTABLE, UNSURE)
    return np.where(stretches >= 0, stretches, between_bifurcations)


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
