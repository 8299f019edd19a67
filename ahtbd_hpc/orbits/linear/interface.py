"""What the continuation of orbits asks of its linear algebra. Every call is collective."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.orbits.collocation.metric import Gauge, OrbitMetric

REAL = 1e-4  # of a multiplier's size: errors split a double real multiplier into a pair, but by less than this


@dataclass(frozen=True)
class BorderedProblem:
    """For a step dz of the orbit, and one number y for each force, with A the collocation equations' Jacobian:

        A dz + sum of y force = rhs,   gauge.readings(dz) = gauge_values,   metric.dot(normal, dz) = value

    There is one more normal than there are forces, because the parameter is free.
    """

    rhs: Array
    gauge: Gauge
    gauge_values: Array
    normals: Sequence[Array]  # of unit length
    values: Array
    forces: Sequence[Array] = ()


@dataclass(frozen=True)
class Multipliers:
    """The largest Floquet multipliers, without those that are 1 by a symmetry, such as the shift in time."""

    values: Array  # complex, largest first, with both members of a pair
    vectors: Array  # real, one row for each value: its mode at the orbit's start; a pair's real and imaginary parts
    error: float  # a multiplier that is this near the unit circle may lie on either side
    converged: Array  # the others only show that no multiplier is larger
    trivial: Array = field(default_factory=lambda: np.ones(1, complex))
    doubt: str = ""

    def growth(self, index: int) -> float:
        """Positive if the multiplier of this rank is outside the unit circle. It is continuous along a branch."""
        size = float(abs(self.values[index])) if index < len(self.values) else 0.0
        return size - 1 if size < 1 else float(np.log(size))

    @property
    def unstable(self) -> int:
        return int((abs(self.values) > 1 + self.error).sum())

    @property
    def real(self) -> Array:
        return abs(self.values.imag) <= REAL * abs(self.values)

    @property
    def parities(self) -> tuple[int, int]:
        """Of the numbers of real multipliers above 1 and below -1. Only a passage through those values flips them."""
        outside = self.values.real[: self.unstable][self.real[: self.unstable]]
        return int((outside > 0).sum() % 2), int((outside < 0).sum() % 2)

    def distance_to(self, value: complex) -> float:
        return float(abs(self.values - value).min(initial=np.inf))

    def without_neutral(self, count: int) -> "Multipliers":
        """Set aside the multipliers nearest 1, for this many symmetries and conservation laws."""
        kept = np.ones(len(self.values), bool)
        kept[np.argsort(abs(self.values - 1))[:count]] = False
        values, trivial = self.values[kept], np.append(self.trivial, self.values[~kept])
        return replace(self, values=values, vectors=self.vectors[kept], converged=self.converged[kept], trivial=trivial)


class OrbitSolver(Protocol):
    """Raises `SolveFailed`."""

    rigid: bool  # whether all intervals keep their shares of the period

    def linearize(self, z: Array, metric: OrbitMetric) -> None: ...

    def solve(
        self, problem: BorderedProblem, tolerance: float, floor: float = 0.0, guess: Array | None = None
    ) -> tuple[Array, Array]:
        """dz and y, to a relative error of about `tolerance` or an absolute one of `floor`."""

    def multipliers(self, z: Array, nearby: Multipliers | None, neutral: int, locating: bool) -> Multipliers:
        """Of the orbit `z`, which may differ from the linearized one by Newton's last update.

        While `locating`, only those of `nearby` are wanted, and with more digits.
        """

    def mode_demand(self) -> Array:
        """Into how many parts each interval would have to be cut to resolve the modes that decide on stability."""


def real_rows(values: Array, vectors: Array) -> Array:
    """Eigenvectors, given as columns, in the form of `Multipliers.vectors`."""
    return np.where(values.imag[:, None] < 0, -vectors.T.imag, vectors.T.real)
