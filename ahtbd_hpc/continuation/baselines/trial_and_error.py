"""`method = "trial-and-error"`: the paper's baseline, which steps in the parameter and halves the step on failure."""

from collections.abc import Mapping
from typing import Any

from ahtbd_hpc.continuation.baselines.tracker import BaselineTracker, Linker
from ahtbd_hpc.continuation.branch_points.approach import VERY_NEAR
from ahtbd_hpc.continuation.detection.crossings import inspect
from ahtbd_hpc.continuation.detection.infinite_eigenvalues import find_poles
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.point import BranchSample, Point
from ahtbd_hpc.core.errors import SolveFailed

SHORTEST = 1e-9  # the paper's limit, here as a share of the range
SUCCESSES = 3  # in a row, after which the step doubles; the paper gives no number
MOST_POINTS = 60  # on the way to one aim: halving down to the limit gives at most 30, so more are lost in noise
JUMP = 4.0  # the strain from which a step is taken to have landed on another branch
STALLED = 'stepping in the parameter cannot {}. The default method = "ahtbd" follows the curve instead'


class TrialAndErrorTracker(BaselineTracker):
    """Euler's predictor and Newton's corrector.

    A step fails if Newton's method does, if it jumps to another branch, or if it passes a singular point. So the steps
    close in on each singular point by halving, which is how the baseline finds it.
    """

    def __init__(self, curve: Curve, first: Point, length: float | None) -> None:
        super().__init__(curve, first, length)
        self.share, self.successes = 1.0, 0  # of h

    def control(self) -> dict[str, Any]:
        return super().control() | {"share": self.share, "successes": self.successes}

    def take_control(self, saved: Mapping[str, Any]) -> None:
        super().take_control(saved)
        self.share, self.successes = saved["share"], saved["successes"]

    def _step(self, parameter_stops: list[float]) -> list[BranchSample]:
        here, h = self.here, self.heading
        if not here.tangent[-1]:
            raise SolveFailed(STALLED.format("leave a point at which the branch is vertical"))
        points, stalled = self._creep(h)
        chord = self.curve.metric.norm(points[-1].z - here.z) if points else 0.0
        samples, met = self._cover(None if stalled else points[-1], chord or self.lengths.proposed, parameter_stops)
        folds = [index for index, sample in enumerate(samples) if sample.kind == "fold"]
        if folds:
            samples, self.dead_end = samples[: folds[0] + 1], STALLED.format("turn round a fold")
        elif not met:
            self.dead_end = STALLED.format("go on: its steps became too short" if stalled else "stay on the branch")
        if not stalled and (folds or self.arriving):  # the steps have left the branch unnoticed
            return samples
        end = samples[-1].point.p if samples and (folds or not self.arriving) else None
        taken = {sample.point.p for sample in samples}
        own = [BranchSample(at) for at in points if met and at.p not in taken and (end is None or (end - at.p) * h > 0)]
        return sorted(samples + own, key=lambda sample: h * sample.point.p)

    def _creep(self, h: float) -> tuple[list[Point], bool]:
        """Steps until the first one's aim is reached; and whether they became too short before that."""
        curve, here = self.curve, self.here
        edge = curve.settings.range[h > 0]
        aim = min(here.p + self.share * h, edge, key=lambda p: p * h)
        shortest = SHORTEST * curve.settings.width
        points: list[Point] = []
        while here.p != aim:
            if abs(self.share * h) < shortest or len(points) >= MOST_POINTS:
                return points, True
            p = here.p + self.share * h
            if there := self._attempt(here, p if (aim - p) * h > shortest * abs(h) / 2 else aim):
                curve.work.steps += 1
                points.append(here := there)
                self.successes = (self.successes + 1) % SUCCESSES
                self.share = self.share if self.successes else min(1.0, 2 * self.share)
            else:
                curve.work.rejected += 1
                self.share, self.successes = self.share / 2, 0
        return points, False

    def _attempt(self, here: Point, p: float) -> Point | None:
        curve, metric = self.curve, self.curve.metric
        guess = here.z + (p - here.p) / here.tangent[-1] * here.tangent
        guess[-1] = p
        try:
            there = curve.observe(curve.point(guess, None, here.tangent, here.phase_conditions, exact=True), here.modes)
            found = inspect(curve.metric, here, there, there.modes, find_poles(curve, here, there))
            if found.fold is None and found.singular is None and not self._jumps(here, there):
                return there
        except SolveFailed:
            pass
        curve.metric = metric
        return None

    def _jumps(self, here: Point, there: Point) -> bool:
        curve = self.curve
        curve.metric = curve.metric.grown(there.u)
        step = Linker(curve).link(here, there)
        return step.strain > JUMP and step.length > VERY_NEAR
