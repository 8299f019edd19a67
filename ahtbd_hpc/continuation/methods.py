"""The choice of `method`."""

from ahtbd_hpc.continuation.baselines.paper import PrintedWalker
from ahtbd_hpc.continuation.baselines.trial_and_error import TrialAndErrorWalker
from ahtbd_hpc.continuation.tracker import Walker
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import System
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers import make_solver
from ahtbd_hpc.solvers.interface import Solver

# "arclength" differs from the default in the corrector's plane alone: see `Stepper.row`.
WALKERS: dict[str, type[Walker]] = {"paper": PrintedWalker, "trial-and-error": TrialAndErrorWalker}


def solver_for(system: System, settings: Settings, work: Work) -> Solver:
    return make_solver(system, work, printed_inflation=settings.method == "paper")


def walker_for(curve: Curve, first: Point, length: float | None) -> Walker:
    """`length` is the step that suits an arm of a branch point; a start has none."""
    return WALKERS.get(curve.settings.method, Walker)(curve, first, length)
