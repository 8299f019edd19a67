"""Where branches begin: at the user's guess, and at the solutions that a search finds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ahtbd_hpc.continuation.audit import is_traced
from ahtbd_hpc.continuation.branch import eligible, snapped
from ahtbd_hpc.continuation.branch_points.approach import Singularity
from ahtbd_hpc.continuation.branch_points.switching import survey
from ahtbd_hpc.continuation.checkpoint import BETWEEN_BRANCHES
from ahtbd_hpc.continuation.classify_start import classify
from ahtbd_hpc.continuation.detection.copies import full_fingerprint, symmetry_at
from ahtbd_hpc.continuation.diagram_state import search_values
from ahtbd_hpc.continuation.first_solution import converge
from ahtbd_hpc.continuation.reporting import Reporter
from ahtbd_hpc.continuation.tracking.fingerprint import Symmetry
from ahtbd_hpc.continuation.tracking.point import BranchSample
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import InputError, SolveFailed
from ahtbd_hpc.core.events import BranchEnded, BranchStarted, Doubt, Event
from ahtbd_hpc.core.system import Discretization

NEAR_START = 0.1  # of the range: the search at the start stands for any this near


def first_starts(reporter: Reporter, parameters: Parameters) -> Iterator[Event]:
    """The guess's solution, and with `search` the others at its parameter value."""
    curve, diagram, settings = reporter.curve, reporter.diagram, reporter.curve.settings
    p, known, failure = parameters[settings.parameter], [], ""
    try:
        known.append(converge(curve, np.append(reporter.system.start(parameters), p))[:-1])
        yield from _start(reporter, np.append(known[0], p))
    except SolveFailed as error:
        failure = str(error)
    if settings.search:
        yield from _search(reporter, parameters, known)
        while not diagram.endpoints and (value := next_search_value(reporter, p, started=True)) is not None:
            yield from search_at(reporter, parameters, value)
        yield diagram.note("searched", {"goes_on": True})
    where = f"{settings.parameter} = {p:g}"
    if not diagram.endpoints and known:
        raise InputError(f"start: no branch can be followed from the solution at {where}: {failure}")
    if not diagram.endpoints:
        raise InputError(
            f"start: the guess does not converge to a solution at {where} ({failure}). There may be none at that value."
            f" Try a closer guess, a value of {settings.parameter} at which a solution is known"
            + ("." if settings.search else ", or search = true.")
        )
    if failure:
        yield Doubt(
            f"the guess in [start] gave no branch ({failure}); only the search's solutions are followed. A closer guess"
            " may give another"
        )
    yield BETWEEN_BRANCHES


def next_search_value(reporter: Reporter, start: float, started: bool = False) -> float | None:
    """The furthest value from the start that is still to be searched."""
    settings, diagram = reporter.curve.settings, reporter.diagram
    # The earliest result files hold no trail, by which a search could tell which solutions have been traced.
    if not started and not any(data.get("goes_on") for data in diagram.noted("searched")):
        return None
    done = {data["p"] for data in diagram.noted("searched at")}
    ahead = [p for p in search_values(settings) if settings.both_ways or (p - start) * settings.step > 0]
    left = [p for p in ahead if p not in done and abs(p - start) > NEAR_START * settings.width]
    return max(left, key=lambda p: abs(p - start), default=None)


def search_at(reporter: Reporter, parameters: Parameters, p: float) -> Iterator[Event]:
    """Look for solutions besides those that the traced branches have at this value."""
    known = [memo.load()[0] for memo in reporter.diagram.solutions_at(p)]
    yield from _search(reporter, {**parameters, reporter.curve.settings.parameter: p}, known, later=True)
    yield reporter.diagram.note("searched at", {"p": p})
    yield BETWEEN_BRANCHES


def _search(reporter: Reporter, parameters: Parameters, known: Sequence[Array], later: bool = False) -> Iterator[Event]:
    from ahtbd_hpc.continuation.disconnected.guesses import Search

    curve = reporter.curve
    p = parameters[curve.settings.parameter]
    curve.set_frame(None)
    search = Search(cast(Discretization, curve.system), curve.solver, parameters, known, curve.work)
    for _ in search.attempts():
        yield BETWEEN_BRANCHES
    if search.doubt:
        yield Doubt(search.doubt, None, p)
    for u in search.solutions():
        try:
            yield from _start(reporter, np.append(u, p), later)
        except SolveFailed as error:
            message = f"a solution that the search found could not be followed: {error}. Try a start at another value"
            yield Doubt(message, None, p)
        yield BETWEEN_BRANCHES


def _start(reporter: Reporter, z: Array, both_ways: bool = False) -> Iterator[Event]:
    curve, diagram = reporter.curve, reporter.diagram
    found = classify(curve, z)
    up_to = symmetry_at(curve, found.point) if isinstance(found, BranchSample) else Symmetry.NONE
    mark = full_fingerprint(curve, found.point.z if isinstance(found, BranchSample) else z)
    if any(endpoint.get("start") for endpoint in diagram.find_endpoints(mark, curve.metric, up_to)):
        return
    if isinstance(found, Singularity):
        yield from _start_on_branch_point(reporter, found, mark)
        return
    if is_traced(reporter, found.point):
        return
    point, keys = found.point, [f"start{len(diagram.endpoints)}{way}" for way in "+-"]
    yield diagram.note("gate", mark | {"leads": keys, "start": True})
    yield reporter.note_pending(keys[0], point, depth=0, kind=found.kind)
    backward = replace(point, tangent=-point.tangent)
    yield reporter.note_pending(keys[1], backward, depth=0, kind=found.kind, backward=not both_ways)
    if not any(eligible(diagram.pending[key].data, curve.settings) for key in keys):
        raise InputError("continuation.step: it points out of the range, and both_ways is false: change its sign")


def _start_on_branch_point(reporter: Reporter, found: Singularity, mark: Mapping[str, Any]) -> Iterator[Event]:
    """The curve that best follows the sign of `step` is the first branch; the others bifurcate from it."""
    curve, diagram = reporter.curve, reporter.diagram
    parameter_stops = diagram.parameter_stops(curve.settings)
    z = snapped(found, [*parameter_stops, mark["p"]])
    if diagram.find_special("branch", full_fingerprint(curve, z), curve.metric, Symmetry.NONE, found.error):
        return
    arms = survey(curve, found, z, None, parameter_stops)
    rises = {arm: np.sign(curve.settings.step) * seed.slope(curve.metric) for arm, seed in arms.seeds.items()}
    first = max(rises, key=lambda arm: round(rises[arm], 4), default=None)
    second = arms.junction.cone.opposite(first) if first is not None else None
    branch = diagram.next_branch()
    yield diagram.note("gate", {**mark, "leads": [], "start": True})
    yield diagram.note("branch", {"id": branch})
    yield BranchStarted(branch)
    name = yield from reporter.branch_point(
        branch, found, z, arms, {arm: int(arm not in (first, second)) for arm in rises}
    )
    for arm, extra in ((second, {"backward": True}), (first, {"branch": branch})):
        if pending := diagram.pending.get(f"{name}/{arm}"):
            yield diagram.note("lead", {**pending.data, **extra}, pending.load())
    if first is None or not eligible(diagram.pending[f"{name}/{first}"].data, curve.settings):
        yield reporter.revisit(branch, name)
        end = "range" if first is not None else "failed" if arms.doubts else "closed"
        yield BranchEnded(branch, end, "no branch leaves the start within the range")
