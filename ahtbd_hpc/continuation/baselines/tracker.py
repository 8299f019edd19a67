"""What the paper's two trackers share. They choose the steps; the default tracker reports what lies within one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ahtbd_hpc.continuation.branch_points.approach import Singularity
from ahtbd_hpc.continuation.tracker import Tracker
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.point import BranchSample, Point
from ahtbd_hpc.continuation.tracking.stepper import Step, Stepper
from ahtbd_hpc.core.errors import SolveFailed

DETOUR = 3.0  # times a step's chord: a branch that needs longer to get to its end does not lead there
MAX_SAMPLES = 60  # within one step


class Linker(Stepper):
    """Judges a step that another method has taken."""

    def link(self, here: Point, there: Point) -> Step:
        return self._judged(here, there.z, there)


class BaselineTracker(Tracker):
    """Only the method's own steps count as `steps`. All that the default tracker adds counts as `samples`."""

    def __init__(self, curve: Curve, first: Point, length: float | None) -> None:
        super().__init__(curve, first, length)
        self.dead_end = ""  # why the method cannot go on from the points that it has just given
        self.arriving = False  # a branch point comes next

    def control(self) -> dict[str, Any]:
        return super().control() | {"dead_end": self.dead_end, "arriving": self.arriving}

    def take_control(self, saved: Mapping[str, Any]) -> None:
        super().take_control(saved)
        self.dead_end, self.arriving = saved["dead_end"], saved["arriving"]

    def advance(self, parameter_stops: list[float]) -> list[BranchSample] | Singularity:
        if self.dead_end:
            raise SolveFailed(self.dead_end)
        return self._default_step(parameter_stops) if self.arriving else self._step(parameter_stops)

    def _step(self, parameter_stops: list[float]) -> list[BranchSample] | Singularity:
        raise NotImplementedError

    @property
    def heading(self) -> float:
        """h, signed by the way that the branch goes here."""
        return abs(self.curve.settings.step) * (1 if self.here.tangent[-1] >= 0 else -1)

    def _default_step(self, parameter_stops: list[float]) -> list[BranchSample] | Singularity:
        work = self.curve.work
        steps, rejected = work.steps, work.rejected
        try:
            return super().advance(parameter_stops)
        finally:
            work.samples += work.steps - steps + work.rejected - rejected
            work.steps, work.rejected = steps, rejected

    def _cover(
        self, there: Point | None, chord: float, parameter_stops: list[float]
    ) -> tuple[list[BranchSample], bool]:
        """Go to `there`, or as far as the first singular point within `chord` if the step has no end.

        Gives the special points and parameter stops on the way, then `there`; and whether the aim was met.
        """
        curve, (low, high) = self.curve, self.curve.settings.range
        passed: list[BranchSample] = []
        covered = 0.0
        for _ in range(MAX_SAMPLES):
            here = self.here
            if there is not None and (rest := self._link(there, parameter_stops)):
                return passed + rest, True
            ahead = chord if there is None else curve.metric.norm(there.z - here.z)
            self.lengths.proposed = min(self.lengths.proposed, ahead / 2)
            found = self._default_step(parameter_stops)
            if isinstance(found, Singularity):
                self.arriving = True
                return passed, True
            passed += [sample for sample in found if sample.kind or sample.point.p in parameter_stops]
            if not low < self.here.p < high or (there is None and any(s.kind == "fold" for s in found)):
                return passed + [s for s in found[-1:] if not (s.kind or s.point.p in parameter_stops)], True
            covered += curve.metric.norm(self.here.z - here.z)
            if covered > DETOUR * chord:
                break
        return passed, False

    def _link(self, there: Point, parameter_stops: list[float]) -> list[BranchSample] | None:
        """The points up to `there`, if one smooth piece with only plain folds and Hopf points leads to it."""
        curve, metric, work = self.curve, self.curve.metric, self.curve.work
        if self.barrier is not None:
            return None
        curve.metric, steps = metric.grown(there.u), work.steps
        step = Linker(curve).link(self.here, replace(there))
        outcome = self._judge(step, step.length, self._gaps(), parameter_stops, False)
        work.steps = steps
        if isinstance(outcome, list):
            return outcome
        curve.metric = metric
        return None
