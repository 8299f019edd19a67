"""Which branches and labels a diagram shows, and which branches share a colour."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results.display import diagram_data
from ahtbd_hpc.results.result import Branch, Result, SpecialPoint

COLOURINGS = ("family", "branch", "result")
# Mirror images of a point lie at one parameter value, up to this share of the range: well above the solver's error.
TWINS = 1e-6


@dataclass(frozen=True)
class BranchFamily:
    """Branches that are drawn in one colour."""

    name: str
    branches: tuple[Branch, ...]


def chosen_branches(results: Sequence[Result], wishes: Sequence[int | str]) -> list[Branch]:
    """A wish is an id, a range such as "2-5", "steady", "periodic", or the special point that branches leave."""
    every = [branch for result in results for branch in result.branches]
    chosen: set[Branch] = set()
    for wish in (str(wish).strip() for wish in wishes):
        if span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", wish):
            found = [branch for branch in every if int(span[1]) <= branch.id <= int(span[2] or span[1])]
        else:
            found = [branch for branch in every if wish.upper() in (branch.kind.upper(), (branch.parent or "").upper())]
        if not found or not wish:
            ids = ", ".join(map(str, sorted({branch.id for branch in every}))) or "none"
            words = dict.fromkeys([branch.kind for branch in every] + [branch.parent or "" for branch in every])
            raise InputError(
                f"{results[0].path}: {wish!r} names no branch. Give an id ({ids}), a range such as 2-5, "
                f"or a kind or starting point ({', '.join(filter(None, words))})"
            )
        chosen.update(found)
    return [branch for branch in every if branch in chosen or not wishes]


def points_on(result: Result, branches: Sequence[Branch]) -> list[SpecialPoint]:
    """The special points that lie on those of `branches` that belong to `result`."""
    own = [branch for branch in result.branches if branch in branches]
    if len(own) == len(result.branches):
        return list(result.special)
    names = {name for branch in own for name in (branch.parent, *branch.special.values())}
    return [point for point in result.special if point.id in names]


def chosen_labels(results: Sequence[Result], wishes: Sequence[str]) -> set[SpecialPoint]:
    """A wish is "all", "none", a special point's id, or a type, by name ("fold") or by its letters ("LP")."""
    every = [point for result in results for point in result.special]
    chosen: set[SpecialPoint] = set()
    for wish in (wish.strip().lower() for wish in wishes):
        found = [
            point
            for point in every
            if wish in ("all", point.type, point.id.lower(), point.id.lower().rstrip("0123456789"))
        ]
        if not found and wish not in ("all", "none", *diagram_data.KINDS):
            ids = ", ".join(dict.fromkeys(point.id for point in every)) or "none"
            raise InputError(
                f"{results[0].path}: {wish!r} names no label. Give all, none, a type such as fold, or an id; "
                f"it has {ids}"
            )
        chosen.update(found)
    return chosen


def families(results: Sequence[Result], colouring: str | None = None) -> list[BranchFamily]:
    """By default several results get a colour each, and a single one gets a colour for each family.

    A family is the branches that leave one special point or its mirror images, or one starting solution.
    """
    colouring = colouring or ("result" if len(results) > 1 else "family")
    if colouring not in COLOURINGS:
        raise InputError(f"colour: {colouring!r} is not one of {', '.join(COLOURINGS)}")
    found = []
    for result, name in zip(results, diagram_data.result_names(results)):
        prefix = f"{name}: " if len(results) > 1 else ""
        if colouring == "result":
            found.append(BranchFamily(name, tuple(result.branches)))
        elif colouring == "branch":
            found += [BranchFamily(f"{prefix}branch {branch.id}", (branch,)) for branch in result.branches]
        else:
            found += [BranchFamily(prefix + _name(members), tuple(members)) for members in _related(result)]
    return found


def _related(result: Result) -> list[list[Branch]]:
    special = {point.id: point for point in result.special}
    tolerance = TWINS * abs(result.settings.range[1] - result.settings.range[0])
    groups: dict[Hashable, list[Branch]] = {}
    keys: dict[int, Hashable] = {}
    parents: list[SpecialPoint] = []
    for branch in result.branches:
        if (parent := special.get(branch.parent or "")) is None:
            start = [values[:1] for values in (branch.parameter, *branch.measures.values())]
            keys[branch.id] = np.concatenate(start).tobytes()
        else:
            parents.append(parent)
            twin = next(
                other
                for other in parents
                if other.type == parent.type
                and keys.get(other.branch) == keys.get(parent.branch)
                and not abs(other.parameter - parent.parameter) > tolerance
            )
            keys[branch.id] = (twin.id, branch.kind)
        groups.setdefault(keys[branch.id], []).append(branch)
    return list(groups.values())


def _name(members: Sequence[Branch]) -> str:
    first = members[0]
    if first.parent is None:
        return f"branch{'es' * (len(members) > 1)} " + ", ".join(str(branch.id) for branch in members)
    parents = list(dict.fromkeys(branch.parent or "" for branch in members))
    return f"{'orbits ' * (first.kind == 'periodic')}from {', '.join(parents[:2])}{', …' * (len(parents) > 2)}"
