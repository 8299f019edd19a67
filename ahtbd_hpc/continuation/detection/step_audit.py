"""Whether the eigenvalues at a step's two ends account for all that happens within it."""

from dataclasses import replace

import numpy as np

from ahtbd_hpc.continuation.detection.crossings import Findings, inspect, resolved
from ahtbd_hpc.continuation.detection.infinite_eigenvalues import find_poles, hides_crossing
from ahtbd_hpc.continuation.doubts import UNRESOLVED, WEAK_CROSSING
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.modes import Modes
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import held_directions, shares

SMALL = 1e-2  # of the spectrum's extent
AT_KINK = 1e-3  # in the metric: in a step this short, eigenvalues that change as much in half of it have jumped
SAME_JUMP = 0.01
SECOND_LOOKS = 6  # halvings of a step in which stability changes for no reason, before that becomes a doubt


def findings(curve: Curve, here: Point, there: Point) -> tuple[Findings, bool]:
    """What the eigenvalues say of the step, and whether one has passed through infinity."""
    poles = find_poles(curve, here, there)
    for _, arrived in poles:
        if arrived >= 0:
            there.modes.past[arrived] = np.nan
    found = inspect(curve.metric, here, there, there.modes, poles)
    if found.singular is None and len(there.phase_conditions) == len(here.phase_conditions):
        found.tangled |= hides_crossing(curve, here, there) and _hides_unseen_crossing(curve, here, there)
    return found, bool(poles)


def _hides_unseen_crossing(curve: Curve, here: Point, there: Point) -> bool:
    """Test again without the small modes in sight. They are followed anyway, and look singular when they turn."""
    metric, modes, vectors = curve.metric, there.modes, there.modes.spectrum.vectors
    along = shares(metric, vectors, metric.orthonormal_modes(there.tangent[None, :-1])) * (1 - there.slope(metric) ** 2)
    small = (abs(modes.values) < SMALL * abs(modes.values).max(initial=0.0)) & ~modes.neutral & (along < 0.5)
    if not small.any():
        return True
    held = held_directions(metric, there.tangent, np.vstack([there.phase_conditions, vectors[small]]))
    return hides_crossing(curve, here, replace(there, phase_conditions=held))


class StepAudit:
    """Each test is False if it asks for a shorter step. What shorter steps do not mend is added to `doubts`."""

    def __init__(self, first: Modes | None, doubts: list[str]) -> None:
        self.doubts = doubts
        self._unstable = first.unstable if first and _is_clear(first) else None  # where every sign was last known
        self._second_looks = 0
        self._unforeseen = np.zeros(0)  # the eigenvalues for which the last, longer step was refused

    def is_foreseen(self, modes: Modes, gaps: list[float]) -> bool:
        """Whether no crossing can hide in the step, whose length is the first of the `gaps`."""
        refused, self._unforeseen = self._unforeseen, np.zeros(0)
        if resolved(modes, gaps):
            return True
        if gaps[0] < AT_KINK and len(refused) == len(modes.values):  # shorter steps tell nothing more of a jump
            jump = np.nan_to_num(abs(modes.values - modes.past[:, 0]))
            if abs(modes.values - refused).max() < SAME_JUMP * jump.max():
                return True
        self._unforeseen = modes.values
        return False

    def is_explained(self, here: Point, there: Point, within: list[Point], by_special_point: bool) -> bool:
        """The unstable count must not change without a reason, at the step's end or at the points `within` it."""
        old, new = here.modes, there.modes
        weak = (new.successor(int(index)) for index in np.flatnonzero(old.neutral & old.weak))
        flipped = any(j is not None and new.growing[j] != old.growing[new.origin[j]] for j in weak)
        held_anew = len(there.phase_conditions) != len(here.phase_conditions)
        expected = None if by_special_point or flipped or held_anew else self._unstable
        counts = {point.modes.unstable for point in (*within, there) if _is_clear(point.modes)}
        if expected is not None and counts - {expected}:
            self._second_looks += 1
            if self._second_looks <= SECOND_LOOKS:
                return False
            self.doubts.append(UNRESOLVED)
        if expected is None or self._second_looks > SECOND_LOOKS:
            self._second_looks = 0
        self.doubts += [WEAK_CROSSING] * flipped
        self._unstable = new.unstable if _is_clear(new) else expected
        return True


def _is_clear(modes: Modes) -> bool:
    return bool(((modes.signs != 0) | modes.neutral).all())
