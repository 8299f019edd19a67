"""The whole diagram: from the starts, along every pending branch, until none is left."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.branch import BranchTrace, eligible, parameter_stops_of, snapped
from ahtbd_hpc.continuation.branch_points.approach import Singularity
from ahtbd_hpc.continuation.branch_points.switching import survey
from ahtbd_hpc.continuation.classify_start import classify
from ahtbd_hpc.continuation.diagram_state import DiagramState
from ahtbd_hpc.continuation.first_solution import converge
from ahtbd_hpc.continuation.methods import solver_for
from ahtbd_hpc.continuation.reporting import Reporter
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.fingerprint import Symmetry, fingerprint
from ahtbd_hpc.continuation.tracking.point import BranchSample
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import InputError, SolveFailed
from ahtbd_hpc.core.events import BranchEnded, BranchStarted, Checkpoint, Doubt, Event, Memo, Memory, SavedMemo
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work

BETWEEN_BRANCHES = Checkpoint(Memo({}))


def trace(
    system: Discretization, parameters: Parameters, settings: Settings, work: Work, memory: Memory | None = None
) -> Iterator[Event]:
    """Trace the diagram, or what `memory` and the present settings leave of it. Collective."""
    curve = Curve(system, solver_for(system, settings, work), parameters, settings, work)
    reporter = Reporter(curve, system, DiagramState(memory.memos if memory else ()))
    if memory is not None and memory.cursor.data:
        yield from BranchTrace.resumed(reporter, memory.cursor).events()
        yield BETWEEN_BRANCHES
    if not reporter.diagram.endpoints or (settings.search and not reporter.diagram.searched):
        yield from _starts(reporter, parameters)
    stopped: set[str] = set()
    while pending := _next_pending(reporter, stopped):
        yield from BranchTrace.along(reporter, pending).events()
        yield BETWEEN_BRANCHES
    yield BETWEEN_BRANCHES


def _next_pending(reporter: Reporter, stopped: set[str]) -> SavedMemo | None:
    """Generation by generation, so that each arm is found at its least depth."""
    for pending in sorted(reporter.diagram.pending.values(), key=lambda pending: pending.data["depth"]):
        data = pending.data
        if data["key"] in stopped or not eligible(data, reporter.curve.settings):
            continue
        if "branch" in data and data.get("steps") and reporter.stops(np.append(pending.load()[0], data["p"])):
            stopped.add(data["key"])
            continue
        return pending
    return None


def _starts(reporter: Reporter, parameters: Parameters) -> Iterator[Event]:
    curve, settings = reporter.curve, reporter.curve.settings
    p, known, failure = parameters[settings.parameter], [], ""
    try:
        known.append(converge(curve, np.append(reporter.system.start(parameters), p))[:-1])
        yield from _start(reporter, np.append(known[0], p))
    except SolveFailed as error:
        failure = str(error)
    if settings.search:
        from ahtbd_hpc.continuation.disconnected.guesses import Search

        search = Search(reporter.system, curve.solver, parameters, known, curve.work)
        for _ in search.attempts():
            yield BETWEEN_BRANCHES
        if search.doubt:
            yield Doubt(search.doubt, None, p)
        for u in search.solutions():
            try:
                yield from _start(reporter, np.append(u, p))
            except SolveFailed as error:
                yield Doubt(f"a solution that the search found could not be followed: {error}", None, p)
            yield BETWEEN_BRANCHES
        yield reporter.diagram.note("searched", {})
    where = f"{settings.parameter} = {p:g}"
    if not reporter.diagram.endpoints and known:
        raise InputError(f"start: no branch can be followed from the solution at {where}: {failure}")
    if not reporter.diagram.endpoints:
        raise InputError(
            f"start: the guess does not converge to a solution at {where} ({failure}). There may be none at that value."
            f" Try a closer guess, a value of {settings.parameter} at which a solution is known"
            + ("." if settings.search else ", or search = true.")
        )
    if failure:
        yield Doubt(f"the guess in [start] gave no branch ({failure}); only the search's solutions are followed")
    yield BETWEEN_BRANCHES


def _start(reporter: Reporter, z: Array) -> Iterator[Event]:
    curve, diagram = reporter.curve, reporter.diagram
    found = classify(curve, z)
    up_to = curve.symmetry(
        found.point.phase_conditions if isinstance(found, BranchSample) else curve.no_phase_conditions
    )
    mark = fingerprint(curve.metric, found.point.z if isinstance(found, BranchSample) else z)
    if any(endpoint.get("start") for endpoint in diagram.find_endpoints(mark, curve.metric, up_to)):
        return
    if isinstance(found, Singularity):
        yield from _start_on_branch_point(reporter, found, mark)
        return
    point, keys = found.point, [f"start{len(diagram.endpoints)}{way}" for way in "+-"]
    yield diagram.note("gate", mark | {"leads": keys, "start": True})
    yield reporter.note_pending(keys[0], point, depth=0, kind=found.kind)
    yield reporter.note_pending(
        keys[1], replace(point, tangent=-point.tangent), depth=0, kind=found.kind, backward=True
    )
    if not any(eligible(diagram.pending[key].data, curve.settings) for key in keys):
        raise InputError("continuation.step: it points out of the range, and both_ways is false: change its sign")


def _start_on_branch_point(reporter: Reporter, found: Singularity, mark: Mapping[str, Any]) -> Iterator[Event]:
    """The curve that best follows the sign of `step` is the first branch; the others bifurcate from it."""
    curve, diagram = reporter.curve, reporter.diagram
    parameter_stops = parameter_stops_of(reporter)
    z = snapped(found, [*parameter_stops, mark["p"]])
    if diagram.find_special("branch", fingerprint(curve.metric, z), curve.metric, Symmetry.NONE, found.error):
        return
    arms = survey(curve, found, z, None, parameter_stops)
    rises = {arm: np.sign(curve.settings.step) * seed.slope(curve.metric) for arm, seed in arms.seeds.items()}
    first = max(rises, key=lambda arm: round(rises[arm], 4), default=None)
    second = arms.junction.cone.opposite(first) if first is not None else None
    branch = diagram.branches + 1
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
