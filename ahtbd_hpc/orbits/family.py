"""What all orbits that descend from one Hopf point share, and how finely a system's orbits are computed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ahtbd_hpc.core.arrays import Array


@dataclass(frozen=True)
class TimeResolution:
    largest: float  # the most unknowns that it serves
    condensed: bool  # by LAPACK on every rank, or by Krylov methods
    stages: int
    tolerance: float  # of the error within an interval. Periods and special points are some 100 times more exact


# Larger systems come from coarser meshes in space than their users would like, and time need not be far finer.
RESOLUTIONS = (
    TimeResolution(40, True, 6, 2e-7),
    TimeResolution(2000, False, 4, 5e-5),
    TimeResolution(np.inf, False, 4, 3e-4),
)


def resolution_for(size: int) -> TimeResolution:
    return next(resolution for resolution in RESOLUTIONS if size <= resolution.largest)


@dataclass(frozen=True)
class Family:
    centre: Array  # the steady state at the Hopf point, from which the fields' scales are measured
    conserved: Sequence[Array]  # each one's product with the state stays the same along a branch
    frequency: float  # the highest among the Hopf point's nearly neutral modes
    growth: float  # the logarithm of the Hopf point's largest multiplier

    def pack(self) -> tuple[dict[str, Any], list[Array]]:
        data = {"conserved": len(self.conserved), "fastest": self.frequency, "growth": self.growth}
        return data, [self.centre, *self.conserved]

    @classmethod
    def unpack(cls, data: Mapping[str, Any], vectors: Sequence[Array]) -> tuple[Self, Sequence[Array]]:
        """Also gives the vectors that follow."""
        used = 1 + data["conserved"]
        return cls(vectors[0], vectors[1:used], data["fastest"], data["growth"]), vectors[used:]
