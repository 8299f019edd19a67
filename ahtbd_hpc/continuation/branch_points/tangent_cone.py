"""The tangent cone: the arms that leave a branch point, as the small zeros of the reduced equations' Taylor series.

Hao and Zheng take the zeros of the quadratic form g₂(a). Here they are those of g₁ + ... + g_d on a sphere |a| = r,
with d raised until they stand apart, since g₂ vanishes under an odd symmetry.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.branch_points.extended_system import Polished
from ahtbd_hpc.continuation.branch_points.polynomial import Polynomial, SphereZeros
from ahtbd_hpc.core.arrays import Array

# The smallest sphere on which the zeros stand clear of the coefficients' errors holds the arms and nothing else.
RADII = (1e-5, 3e-4, 5e-3, 3e-2)
CONVERGING = 0.01  # of the series' radius of convergence
LEAST_RADIUS = 1e-9
OPPOSITE = -0.7  # cosine below which an arm carries an arriving branch on
LINKED = 0.6  # radians: blurred zeros nearer than this belong to one continuum


@dataclass(frozen=True)
class Cone:
    """Arms are unit vectors in the reduced coordinates, where they cross the sphere of this radius."""

    polynomial: Polynomial
    radius: float
    arms: Array
    isolated: Array  # False: the arm stands for a continuum, the orbit of a symmetry

    def arm_through(self, a: Array) -> int | None:
        """The arm that passes through a point nearby."""
        distance = float(np.linalg.norm(a))
        if not len(self.arms) or not distance > 0:
            return None
        start = self.polynomial.project(a[None, :], distance, iterations=12)[0][0]
        inner = self.polynomial.carry(start, distance, self.radius)
        if inner is not None and np.linalg.norm(start - a / distance) < 0.2:
            apart = np.linalg.norm(self.arms - inner, axis=1)
            if apart.min() < 1e-4:
                return int(apart.argmin())
        return None

    def arm_bending_like(self, rise: float, distance: float) -> int | None:
        """The arm whose parameter changes most nearly by `rise` over `distance`, which no symmetry alters."""
        slopes = self.arms[:, -1]
        rises = np.where(abs(slopes) < 0.3, slopes * distance**2 / self.radius, slopes * distance)
        return int(abs(rises - rise).argmin()) if len(rises) else None

    def opposite(self, arm: int) -> int | None:
        cosines = self.arms @ self.arms[arm]
        return int(cosines.argmin()) if cosines.min() < OPPOSITE else None

    def side(self, arm: int) -> float:
        """Which way the parameter goes along an arm; 0 if the series cannot tell."""
        blur = 30 * self.polynomial.noise(self.radius) / self.radius**2
        return float(np.sign(self.arms[arm, -1])) if abs(self.arms[arm, -1]) > blur else 0.0

    def to_json(self) -> dict[str, Any]:
        series = {name: value.tolist() for name, value in vars(self.polynomial).items()}
        return {"series": series, "radius": self.radius, "arms": self.arms.tolist(), "isolated": self.isolated.tolist()}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Cone":
        series = Polynomial(**{name: np.array(value) for name, value in data["series"].items()})
        return cls(series, data["radius"], np.array(data["arms"]), np.array(data["isolated"], bool))


def tangent_cone(point: Polished) -> tuple[Cone, str]:
    """The cone, and what is doubtful about it. Terms of higher degree are added until the arms stand apart."""
    linear = point.linear_part()
    # Another crossing may lie as near as the smallest singular value that is left.
    kept = np.linalg.svd(linear, compute_uv=False)[: len(linear) - point.corank]
    radii = [min(RADII[0], 0.03 * kept.min(initial=1.0)), *RADII[1:]]
    for degree in range(3, {1: 7, 2: 6}.get(len(linear), 4)):
        polynomial = point.reduction.polynomial(degree, linear, point.error)
        # Beside another small eigenvalue the terms grow fast, and the series holds only on a smaller sphere.
        within = CONVERGING / polynomial.growth()
        for radius in [within, *radii] if LEAST_RADIUS < within < radii[0] else radii:
            roots = polynomial.roots(radius)
            if roots.sure.all() and len(roots.directions) % 2 == 0:
                doubt = "" if roots.exhaustive else "the kernel is so large that some arms may have been missed"
                return Cone(polynomial, radius, _ordered(roots.directions), roots.sure), doubt
    polynomial = point.reduction.polynomial(3, linear, point.error)
    return _with_orbits(polynomial, polynomial.roots(RADII[2]))


def _ordered(arms: Array) -> Array:
    return arms[np.lexsort(-np.round(arms, 6).T)]


def _with_orbits(polynomial: Polynomial, roots: SphereZeros) -> tuple[Cone, str]:
    """Of the zeros that stay blurred, a wide continuum is a symmetry's orbit, and a small blot hides some arms."""
    from scipy.sparse.csgraph import connected_components

    blurred = roots.directions[~roots.sure]
    count, labels = connected_components(blurred @ blurred.T > np.cos(LINKED)) if len(blurred) else (0, None)
    groups = [blurred[labels == label] for label in range(count)]
    orbits = [group[0] for group in groups if (group @ group[0]).min() < np.cos(LINKED)]
    plain = [
        *roots.directions[roots.sure],
        *(group[0] for group in groups if (group @ group[0]).min() >= np.cos(LINKED)),
    ]
    arms = np.array([*plain, *orbits]).reshape(-1, roots.directions.shape[1])
    arms[: len(plain)] = _ordered(arms[: len(plain)])
    cone = Cone(polynomial, roots.radius, arms, np.arange(len(arms)) < len(plain))
    return cone, "" if len(orbits) == count > 0 else "the kernel is not resolved: some arms may be missing"
