"""The choice of `method`."""

from ahtbd_hpc.continuation.baselines.paper import PrintedTracker
from ahtbd_hpc.continuation.baselines.trial_and_error import TrialAndErrorTracker
from ahtbd_hpc.continuation.tracker import Tracker
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import System
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers import make_solver
from ahtbd_hpc.solvers.interface import Solver

# "arclength" differs from the default in the corrector's plane alone: see `AugmentedRow`.
TRACKERS: dict[str, type[Tracker]] = {"paper": PrintedTracker, "trial-and-error": TrialAndErrorTracker}


def solver_for(system: System, settings: Settings, work: Work) -> Solver:
    return make_solver(
        system,
        work,
        printed_inflation=settings.method == "paper",
        shifts=settings.shifts,
        frequencies=settings.frequencies,
    )


def tracker_for(curve: Curve, first: Point, length: float | None) -> Tracker:
    """`length` is the step that suits an arm of a branch point; a start has none."""
    return TRACKERS.get(curve.settings.method, Tracker)(curve, first, length)
