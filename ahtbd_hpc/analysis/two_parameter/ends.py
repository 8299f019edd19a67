"""The two ends of a curve as it grows: all that a resumed run needs, in the original system's vectors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ahtbd_hpc.analysis.extended.system import Extended
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.arrays import Array


@dataclass
class End:
    """Pairs of numbers are in the first parameter's offset from the start, and in the second parameter."""

    place: list[float]
    heading: list[float]
    scales: list[float]  # of the extended system's metric
    frequency: float
    length: float
    branch: int = 0  # none until it has begun
    steps: int = 0
    end: str = ""  # why it has ended, if it has
    vectors: list[Array] = field(default_factory=list)  # u, its tangent, and the critical modes

    def move_to(self, extended: Extended, point: Point, scales: Array) -> None:
        """The condition must have been evaluated there."""
        (u, du), extras = extended.split(np.array([point.u, point.tangent[:-1]]))
        self.place, self.heading = [float(extras[0, 0]), point.p], [float(extras[1, 0]), float(point.tangent[-1])]
        self.scales, self.frequency = scales.tolist(), extended.condition.details().get("frequency", 0.0)
        self.vectors = [u, du, *extended.condition.modes()]

    def point(self, extended: Extended) -> Point:
        first = np.eye(extended.count)[0]
        z, tangent = (
            np.append(extended.join(vector, pair[0] * first), pair[1])
            for vector, pair in zip(self.vectors, (self.place, self.heading))
        )
        return Point(z, tangent, np.empty((0, len(z) - 1)))


def pack(ends: Sequence[End]) -> tuple[list[dict[str, Any]], list[Array]]:
    return [vars(end) | {"vectors": len(end.vectors)} for end in ends], [v for end in ends for v in end.vectors]


def unpack(data: Sequence[Mapping[str, Any]], vectors: Sequence[Array]) -> list[End]:
    rest = iter(vectors)
    return [End(**{**entry, "vectors": [next(rest) for _ in range(entry["vectors"])]}) for entry in data]
