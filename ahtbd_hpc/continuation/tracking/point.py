"""A point of a branch, and the curve through two of them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from ahtbd_hpc.continuation.tracking.metric import Metric
from ahtbd_hpc.continuation.tracking.modes import Modes
from ahtbd_hpc.core.arrays import Array


@dataclass
class Point:
    z: Array
    tangent: Array  # in the direction of travel, of any length
    phase_conditions: Array  # rows: directions of continuous symmetries, held by phase conditions
    observed: Modes | None = None
    drift: float = 0.0  # how fast the solution would move along those directions, per unit of time

    @property
    def u(self) -> Array:
        return self.z[:-1]

    @property
    def p(self) -> float:
        return float(self.z[-1])

    @property
    def modes(self) -> Modes:
        assert self.observed is not None
        return self.observed

    def slope(self, metric: Metric) -> float:
        """The parameter's share of the unit tangent: 0 at a fold, 1 or -1 on a constant branch."""
        return float(self.tangent[-1]) / metric.width / (metric.norm(self.tangent) or 1.0)


@dataclass(frozen=True)
class BranchSample:
    """A point of a branch, with what is special about it."""

    point: Point
    kind: str | None = None
    modes: Array | tuple[()] = ()
    details: dict[str, Any] = field(default_factory=dict)


class Arc:
    """Hermite's cubic through two points, as a function of the distance from `base` along the unit vector `axis`.

    With no second point it is the tangent line.
    """

    def __init__(self, metric: Metric, axis: Array, base: Point, other: Point | None) -> None:
        self.terms = [base.z, base.tangent / metric.dot(axis, base.tangent)]
        self.span = 0.0
        if other is not None:
            chord = other.z - base.z
            self.span = metric.dot(axis, chord)
            chord /= self.span
            near, far = self.terms[1], other.tangent / metric.dot(axis, other.tangent)
            self.terms += [(3 * chord - 2 * near - far) / self.span, (near + far - 2 * chord) / self.span**2]
        self.parameter = np.array([term[-1] for term in self.terms])

    def at(self, distance: float) -> Array:
        z = self.terms[-1].copy()
        for term in reversed(self.terms[:-1]):
            z *= distance
            z += term
        return z

    def direction(self, distance: float) -> Array:
        higher = (power * distance ** (power - 1) * self.terms[power] for power in range(2, len(self.terms)))
        return sum(higher, start=self.terms[1])

    def reaches(self, value: float, limit: float) -> float | None:
        """The first distance up to `limit` at which the parameter has this value."""
        return _first_root(polynomial.polysub(self.parameter, [value]), limit)

    def turns(self, limit: float) -> float | None:
        """The first distance up to `limit` at which the parameter turns back."""
        return _first_root(polynomial.polyder(self.parameter), limit)


def _first_root(coefficients: Array, limit: float) -> float | None:
    # Bracketing, since the leading coefficients are mere noise on a straight branch.
    low, high = 0.0, limit
    for _ in range(9):
        grid = np.linspace(low, high, 65)
        signs = np.sign(polynomial.polyval(grid, coefficients))
        (changes,) = np.nonzero((signs[1:] != signs[:-1]) & (signs[:-1] != 0))
        if not len(changes):
            return None if high - low == limit else high
        low, high = grid[changes[0]], grid[changes[0] + 1]
    return float(high)
