"""The whole diagram: from the starts, along every pending branch, until none is left."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ahtbd_hpc.continuation.audit import audit
from ahtbd_hpc.continuation.branch import BranchTrace, eligible
from ahtbd_hpc.continuation.checkpoint import BETWEEN_BRANCHES
from ahtbd_hpc.continuation.diagram_state import DiagramState
from ahtbd_hpc.continuation.doubts import without_repeats
from ahtbd_hpc.continuation.methods import solver_for
from ahtbd_hpc.continuation.reporting import Reporter
from ahtbd_hpc.continuation.starts import first_starts, next_search_value, search_at
from ahtbd_hpc.continuation.tracking.curve import CHEAP_TANGENT_TOLERANCE, Curve
from ahtbd_hpc.continuation.tracking.symmetries.internal import with_rotations
from ahtbd_hpc.core.arrays import Parameters
from ahtbd_hpc.core.events import Event, Memory, SavedMemo
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work

CHEAP_SOLVES = 5000  # up to this many unknowns the solves are direct

BranchTracer = Callable[[Reporter, SavedMemo], Iterator[Event]]


def new_reporter(
    system: Discretization, parameters: Parameters, settings: Settings, work: Work, memos: Sequence[SavedMemo] = ()
) -> Reporter:
    """All that is needed to trace branches of the diagram that these memos describe. Collective."""
    solver = solver_for(system, settings, work)
    curve = Curve(with_rotations(system, solver, parameters, settings), solver, parameters, settings, work)
    curve.may_move = True
    if system.layout.size <= CHEAP_SOLVES:
        curve.tangent_tolerance = CHEAP_TANGENT_TOLERANCE
    return Reporter(curve, system, DiagramState(memos))


def trace_branch(reporter: Reporter, origin: SavedMemo) -> Iterator[Event]:
    """One branch, from a pending branch's memo or from a checkpoint's cursor."""
    begin = BranchTrace.along if "memo" in origin.data else BranchTrace.resumed
    return begin(reporter, origin).events()


def trace(
    system: Discretization,
    parameters: Parameters,
    settings: Settings,
    work: Work,
    memory: Memory | None = None,
    trace_branch: BranchTracer = trace_branch,
) -> Iterator[Event]:
    """Trace the diagram, or what `memory` and the present settings leave of it. Collective."""
    reporter = new_reporter(system, parameters, settings, work, memory.memos if memory else ())
    events = _events(reporter, parameters, memory.cursor if memory else None, trace_branch)
    yield from without_repeats(events, reporter.diagram, settings.parameter)
    yield BETWEEN_BRANCHES


def pending_branches(reporter: Reporter) -> Iterator[SavedMemo]:
    """Those that the settings allow, generation by generation, so that each arm is found at its least depth."""
    for pending in sorted(reporter.diagram.pending.values(), key=lambda pending: pending.data["depth"]):
        data = pending.data
        if not eligible(data, reporter.curve.settings) or data["key"] in reporter.stopped:
            continue
        if "branch" in data and data.get("steps") and reporter.stops(np.append(pending.load()[0], data["p"])):
            reporter.stopped.add(data["key"])
            continue
        yield pending


def _events(
    reporter: Reporter, parameters: Parameters, cursor: SavedMemo | None, trace_branch: BranchTracer
) -> Iterator[Event]:
    diagram, settings = reporter.diagram, reporter.curve.settings
    if cursor is not None and cursor.data:
        yield from trace_branch(reporter, cursor)
        yield BETWEEN_BRANCHES
    if not diagram.endpoints or (settings.search and not diagram.noted("searched")):
        yield from first_starts(reporter, parameters)
    while True:
        if pending := next(pending_branches(reporter), None):
            yield from trace_branch(reporter, pending)
        elif len(diagram.noted("meeting")) > len(diagram.noted("audited")):
            yield from audit(reporter)
        elif (value := next_search_value(reporter, parameters[settings.parameter])) is not None:
            yield from search_at(reporter, parameters, value)
        else:
            return
        yield BETWEEN_BRANCHES
