"""The check that no two branches run along one curve, and the repair when they do.

Distinct branches meet only at branch points. So a branch that reaches another's fold, mark, end or arm shows that one
of the two has jumped. Every step leaves a fingerprint in the diagram's trail, against which both are traced again.

The other checks are made on the way: `Tracker` explains each change in the unstable count, and `survey` balances the
indices of the arms on the two sides of each branch point.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.branch_points.approach import Singularity
from ahtbd_hpc.continuation.checkpoint import observe_again, unpack_point
from ahtbd_hpc.continuation.detection.copies import full_fingerprint, symmetry_at
from ahtbd_hpc.continuation.diagram_state import same_state
from ahtbd_hpc.continuation.doubts import SHORTER
from ahtbd_hpc.continuation.reporting import Reporter
from ahtbd_hpc.continuation.tracker import Tracker, prepared
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.fingerprint import separation
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.events import Doubt, Event

SUBDIVISION = 5  # steps of the second tracing within one of the first
DETOUR = 3.0  # times a step's chord: a curve that needs longer to reach the step's end does not lead there
MOST_STEPS = 60  # within one step of the first tracing
TRAIL_ERROR = 1e-5  # in the metric: ordinary points near a singular one are good to no more than this
BESIDE = 0.5  # of a step's chord: the curve within the step is nearer to the chord than this

Mark = Mapping[str, Any]


def audit(reporter: Reporter) -> Iterator[Event]:
    """Look into each meeting of two branches. Where one has jumped, its true continuation becomes pending."""
    diagram = reporter.diagram
    for meeting in diagram.noted("meeting")[len(diagram.noted("audited")) :]:
        branches, jumps = (meeting["branch"], meeting["other"]["branch"]), 0
        checked = {origin for data in diagram.noted("audited") for origin in data["origins"]}
        pieces: dict[str, list[Mark]] = {}
        for mark in diagram.noted("trail"):
            if mark["branch"] in branches and mark["origin"] not in checked:
                pieces.setdefault(mark["origin"], []).append(mark)
        for origin, trail in pieces.items():
            for event in _retrace(reporter, origin, trail):
                jumps += isinstance(event, Doubt)
                yield event
        if not jumps:
            message = f"this branch runs along branch {branches[1]}, so one of the two has left its curve. {SHORTER}"
            yield Doubt(message, branches[0], meeting["p"])
        yield diagram.note("audited", {"origins": list(pieces)})


def _retrace(reporter: Reporter, origin: str, trail: Sequence[Mark]) -> Iterator[Event]:
    curve, pending = reporter.curve, reporter.diagram.origin(origin)
    here = prepared(curve, observe_again(curve, unpack_point(curve, pending.data, pending.load()), pending.data))
    for mark in trail:
        metric = curve.metric
        chord = separation(
            full_fingerprint(curve, here.z), mark, metric.width, np.maximum(metric.scales, mark["scales"])
        )
        if chord < TRAIL_ERROR or mark["singular"]:
            continue
        if reached := _walk_to(curve, here, mark, chord):
            here = reached
            continue
        curve.metric, length = metric, chord / SUBDIVISION
        yield reporter.note_pending(f"{origin}/again", here, depth=pending.data["depth"], length=length, careful=True)
        yield Doubt(
            f"the branch jumps to another curve between here and {curve.settings.parameter} = {mark['p']:.8g}. Its"
            " points are solutions, but the line between these two is false. Its own curve goes on as a new branch."
            " A smaller `step` avoids the jump",
            mark["branch"],
            here.p,
        )
        return


def _walk_to(curve: Curve, here: Point, mark: Mark, chord: float) -> Point | None:
    """The point with this fingerprint, about `chord` away, if short steps along the curve lead to it."""
    tracker, covered = Tracker(curve, here, chord / SUBDIVISION), 0.0
    for _ in range(MOST_STEPS):
        tracker.lengths.proposed, before = min(tracker.lengths.proposed, chord / SUBDIVISION), tracker.here
        try:
            found = tracker.advance([mark["p"]])
        except SolveFailed:
            return None
        if isinstance(found, Singularity):
            return None
        for point in (sample.point for sample in found if sample.point.p == mark["p"]):
            if same_state(mark, full_fingerprint(curve, point.z), curve.metric, symmetry_at(curve, point), TRAIL_ERROR):
                return point
        covered += curve.metric.norm(tracker.here.z - before.z)
        if covered > DETOUR * chord:
            break
    return None


def is_traced(reporter: Reporter, point: Point) -> bool:
    """Whether a solution lies on a branch that has been traced."""
    curve, metric, trail = reporter.curve, reporter.curve.metric, reporter.diagram.noted("trail")
    own, up_to = full_fingerprint(curve, point.z), symmetry_at(curve, point)
    for one, other in zip(trail, trail[1:]):
        if one["origin"] != other["origin"] or (one["p"] - point.p) * (other["p"] - point.p) > 0:
            continue
        scales = np.maximum(metric.scales, other["scales"])
        chord, *gaps = (
            separation(*pair, metric.width, scales, up_to) for pair in ((one, other), (one, own), (own, other))
        )
        if sum(gaps) > (1 + BESIDE) * chord:
            continue
        aim = one if gaps[0] > gaps[1] or other["singular"] else other
        way = np.sign((aim["p"] - point.p) * point.tangent[-1]) or 1.0
        curve.metric = metric.with_scales(np.where(metric.silent, 0, scales))
        start = Point(point.z, way * point.tangent, point.phase_conditions, point.observed)
        reached, curve.metric = _walk_to(curve, start, aim, chord), metric
        if reached:
            return True
    return False
