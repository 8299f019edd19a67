"""From a point's values on finer and finer meshes to its limit, or to the reason why it has none."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ahtbd_hpc.analysis.convergence.extrapolation import extrapolate
from ahtbd_hpc.analysis.convergence.refining import SOLVED, PointHistory
from ahtbd_hpc.results import SpecialPoint
from ahtbd_hpc.results.refinement import RefinedPoint

STILL_CHANGING = 0.02  # a solution or mode that changes by this much from mesh to mesh, and no less each time...
NO_LESS = 0.8  # ...has features of the size of a cell
SLIGHT = 1e-4  # of the range: changes this small that do not shrink are terms that cancel, not a point on the run
ENDGAME_ERROR = 1e-6  # of the range, for a degenerate point that the endgame alone has located
ARTEFACT = "Take it for an artefact of the mesh, or start from a finer one."


def without_mesh(point: SpecialPoint, width: float) -> RefinedPoint:
    """An algebraic system's point has only the error with which it was located."""
    share = ENDGAME_ERROR if point.details.get("located_by") == "endgame" else SOLVED
    error, frequency = share * max(abs(point.parameter), width), point.details.get("frequency")
    found = RefinedPoint(point.id, point.type, point.parameter, error, "converged", None, [point.parameter])
    return replace(found, frequency=frequency, frequency_error=frequency and 100 * SOLVED * frequency)


def judged(
    point: SpecialPoint, history: PointHistory, unknowns: Sequence[int], expected: int, width: float
) -> RefinedPoint:
    values = history.values
    last = RefinedPoint(point.id, point.type, (values or [point.parameter])[-1], math.inf, "failed", None, values)
    last = replace(last, unknowns=unknowns[max(len(values) - 1, 0)])
    if not values:
        return replace(
            last, note=f"it could not be solved for even on its own mesh, and may be degenerate: {history.lost}."
        )
    if history.lost:
        note = f"it is not found on the mesh of {unknowns[len(values)]:,} unknowns ({history.lost}). {ARTEFACT}"
        return replace(last, status="vanishes", note=note)
    limit, changes = extrapolate(values, expected, history.noise), history.changes[1:]
    unsettled = len(changes) > 1 and changes[-1] > max(STILL_CHANGING, NO_LESS * changes[-2])
    moves = [abs(fine - coarse) for coarse, fine in zip(values, values[1:])][-2:]
    if unsettled or (limit.verdict == "diverging" and moves[-1] > SLIGHT * width):
        what = "its solution or mode changes as much" if unsettled else "it moves as far"
        note = f"it runs away: {what} with each refinement. {ARTEFACT}"
        return replace(last, status="runs-away", order=limit.order, note=note)
    if limit.verdict == "diverging":
        limit = replace(limit, error=10 * max(moves), order=None, verdict="irregular")
    status = {"unchecked": "unchecked", "irregular": "unexpected-order"}.get(limit.verdict, "converged")
    notes = [_about_order(limit.order, expected)] if limit.verdict == "irregular" else []
    notes += [f"on the finest mesh {history.breakage}; the value is their centre."] if history.breakage else []
    found = replace(
        last, parameter=limit.value, error=limit.error, status=status, order=limit.order, note=" ".join(notes)
    )
    if point.type != "hopf":
        return found
    noise = history.frequencies[-1] * max(SOLVED, history.noise / max(abs(values[-1]), width))
    frequency = extrapolate(history.frequencies, expected, noise)
    return replace(found, frequency=frequency.value, frequency_error=frequency.error)


def _about_order(order: float | None, expected: int) -> str:
    if order is None:
        seen = f"the values show no order, where {expected} is expected: the meshes are too coarse, or errors cancel"
    elif order < expected:
        seen = (
            f"the observed order is {order:.2f}, not the expected {expected}: the solution is not smooth (a re-entrant "
            "corner, a jump in the data), or the meshes are too coarse"
        )
    else:
        seen = f"the observed order is {order:.2f}, not the expected {expected}: the leading error is small here"
    return f"{seen}. The error estimate is wider for that."
