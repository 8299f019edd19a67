"""How long the next step should be. All lengths are in the metric."""

import numpy as np

from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.metric import Metric
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.stepper import Step

LONGEST = 8.0  # times h over the range's width, for steps in which the parameter hardly moves
LONGEST_BOUNDS = (0.1, 0.25)
SHORTEST = 1e-11
BLIND = 1e-8  # a step this short is taken even if what happens in it cannot be told, with a warning
FIRST_STEP = 0.25  # of h: it has no history to check it against
GROWTH = 3.0  # from one step to the next
AIM_PAST = 2.0  # times an eigenvalue's predicted distance to the axis: enough to bracket a crossing
APPROACH = 0.8  # of the way to a suspected branch point, for each of the endgame's samples
AFTER_FAILURE = 0.3  # of a step whose corrector failed
GROWING_SCALE = 1.15  # a solution whose size grows by this factor in every step is still growing from nothing


class StepControl:
    """`proposed` is what the last step's strain suggests. h, eigenvalues and branch points may shorten it."""

    def __init__(self, curve: Curve, first: Point, length: float | None) -> None:
        self.curve = curve
        self.proposed = length or FIRST_STEP * self.of_h(first)
        self.growing = length is None

    def longest(self) -> float:
        settings = self.curve.settings
        return float(np.clip(LONGEST * abs(settings.step) / settings.width, *LONGEST_BOUNDS))

    def of_h(self, here: Point) -> float:
        """The length along the tangent in which the parameter moves by h."""
        settings, slope = self.curve.settings, abs(here.slope(self.curve.metric))
        return abs(settings.step) / settings.width / slope if slope > 1e-14 else self.longest()

    def ordinary(self, here: Point, gaps: list[float], to_axis: float) -> float:
        """`gaps` are the last steps, latest first. `to_axis` is how far ahead an eigenvalue is foreseen to cross."""
        of_h = self.of_h(here)
        # While a solution grows from nothing its scales lag behind, and h alone is the better guide.
        young = self.growing and (of_h * FIRST_STEP <= 1.5 or not gaps)
        length = min(self.proposed, max(self.longest(), 1.2 * of_h if young else 0.0))
        return min(length, max(AIM_PAST * to_axis, 0.3 * gaps[0], BLIND)) if gaps else length

    def towards(self, distance: float) -> float:
        """A step that stays short of a singular point at this distance."""
        return max(min(APPROACH * distance, GROWTH * self.proposed), BLIND)

    def after_failure(self, here: Point, length: float) -> float:
        return AFTER_FAILURE * min(length, self.of_h(here))

    def accept(self, step: Step, first: bool, blind: bool) -> None:
        growth = min(1 / FIRST_STEP + 0.5 if first else GROWTH, 1 / max(step.strain, 1e-3))
        self.proposed = max(step.length * growth, step.length if blind else 0.0, SHORTEST)

    def note_growth(self, before: Metric) -> None:
        self.growing &= bool((self.curve.metric.scales > GROWING_SCALE * before.scales).any())
