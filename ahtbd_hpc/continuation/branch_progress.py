"""What a branch must remember of its way so far. A checkpoint's cursor holds it under these names."""

from dataclasses import dataclass, field

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import Metric

# A solution that grows this much while the parameter moves less than this share of its range is off to infinity.
RUNAWAY_GROWTH, RUNAWAY_MOVE = 1e3, 1e-3


@dataclass
class BranchProgress:
    id: int
    depth: int
    steps: int = 0
    anchor: list[float] = field(default_factory=list)  # the parameter and the scales where it last moved appreciably
    origin: str = ""  # the pending branch from which this piece began
    travelled: float = 1.0  # since the last fold, Hopf point or mark
    careful: float = 0.0  # the longest of its first steps, if the audit has set one

    def runs_away(self, metric: Metric, p: float, growing: bool) -> bool:
        """`growing` says that the solution is still growing from nothing, which is no blow-up."""
        if not self.anchor or abs(p - self.anchor[0]) > RUNAWAY_MOVE * metric.width or growing:
            self.anchor = [p, *metric.scales.tolist()]
            return False
        before = np.array(self.anchor[1:])
        return bool(((metric.scales > RUNAWAY_GROWTH * before) & (before > 0)).any())
