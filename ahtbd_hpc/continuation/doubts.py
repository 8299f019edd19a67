"""What the tracker says when it is unsure, with what the user can try; and how a doubt that repeats is said once."""

import re
from collections.abc import Iterable, Iterator

from ahtbd_hpc.continuation.diagram_state import DiagramState
from ahtbd_hpc.core.events import Doubt, Event

SHORTER = "Try a smaller `step`, or a narrow `range` around this value"
UNFOLD = "Try a narrow `range` around it, another mesh, or a small term that breaks the symmetry"
SEE_ORBITS = "`orbits = true` shows which way its orbits go"

UNRESOLVED = f"the branch is singular or changes its stability here, but no special point could be resolved. {SHORTER}"
NOT_LOCATED = f"a special point lies here, but could not be located. {SHORTER}"
POLE = (
    "an eigenvalue passes through infinity: stability changes with no special point. Check that the equations without"
    " a time derivative determine their unknowns here"
)
WEAK_CROSSING = (
    "a nearly free mode, such as the shift of a distant front, changes its stability here. That is a branch point too"
    " weak to be resolved, and its arms are not followed. A smaller domain makes the mode stronger"
)

# These describe the whole problem, so a second place would add nothing.
STAYS_AT_ZERO = (
    "an eigenvalue stays at zero to within rounding, as between distant fronts or under a continuous symmetry that"
    " was not found: its mode is held by a phase condition, and counts as unstable only if it was so before. Try a"
    " smaller domain, or fix the free position with an equation in [scalars]"
)
DRIFTS = "the pattern drifts: the mesh pulls at it, or it is steady only in a moving frame. Try a finer mesh"
HELD_OFF_PLACE = (
    "a nearly free mode, such as the shift of a distant front, is held against a force too weak to follow. The solution"
    " may truly lie a little further along that mode. A smaller domain makes the mode stronger"
)
STANDS_STILL = (
    "the parameter stands still along this branch: its solutions are not isolated. Check for a linear problem or a"
    " missing boundary condition"
)
UNCERTAIN = "stability is uncertain: "
GENERAL = (POLE, STAYS_AT_ZERO, DRIFTS, HELD_OFF_PLACE, STANDS_STILL, UNCERTAIN, "the search was ended")

MOST_PLACES = 10  # that the closing doubt lists
NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")


def without_repeats(events: Iterable[Event], diagram: DiagramState, parameter: str) -> Iterator[Event]:
    """Pass on the first doubt of each kind. The places of the others are listed in one doubt at the end.

    Two doubts are of one kind when they differ only in their numbers.
    """
    for event in events:
        if not isinstance(event, Doubt):
            yield event
            continue
        kind = NUMBER.sub("#", event.message)
        earlier = [data for data in diagram.noted("doubt") if data["kind"] == kind]
        if not earlier:
            yield diagram.note("doubt", {"kind": kind, "message": event.message})
            yield event
        elif not event.message.startswith(GENERAL):
            yield diagram.note("doubt", {"kind": kind, "branch": event.branch, "p": event.parameter})
    yield from _closing_doubts(diagram, parameter)


def _closing_doubts(diagram: DiagramState, parameter: str) -> Iterator[Event]:
    noted = diagram.noted("doubt")
    for first in (data for data in noted if "message" in data):
        same = [data for data in noted if data["kind"] == first["kind"]]
        since = max(index for index, data in enumerate(same) if "p" not in data)
        if repeats := same[since + 1 :]:
            places = [_place(data["branch"], parameter, data["p"]) for data in repeats[:MOST_PLACES]]
            more = f"; and at {len(repeats) - MOST_PLACES} more places" if len(repeats) > MOST_PLACES else ""
            yield diagram.note("doubt", {"kind": first["kind"]})
            yield Doubt(f'a doubt like "{first["message"].split(". ")[0]}" also arose {"; ".join(places)}{more}')


def _place(branch: int | None, parameter: str, p: float | None) -> str:
    parts = [f"on branch {branch}"] * (branch is not None) + ([] if p is None else [f"at {parameter} = {p:.8g}"])
    return " ".join(parts) or "again"
