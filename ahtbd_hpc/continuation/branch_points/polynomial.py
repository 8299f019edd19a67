"""Small polynomial maps from m numbers to m - 1, and the curves of zeros that they have through the origin."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ahtbd_hpc.core.arrays import Array

MAX_TURN = 0.4  # radians for one Newton step on the sphere
MAX_STARTS = 8000
SAME_ROOT = 1e-7
SURE = 0.02  # a root counts when its uncertainty is below this share of the way to its neighbour


def exponents_of_degree(variables: int, degree: int) -> Array:
    picks = combinations_with_replacement(range(variables), degree)
    return np.array([np.bincount(pick, minlength=variables) for pick in picks])


def monomials(exponents: Array, points: Array) -> Array:
    """Indexed by point, and then as the rows of `exponents`."""
    powers = points[..., None] ** np.arange(exponents.max() + 1)
    return np.prod([powers[..., index, exponents[..., index]] for index in range(points.shape[-1])], axis=0)


def monomial_gradients(exponents: Array, points: Array) -> Array:
    """Indexed by point, variable and monomial."""
    lowered = np.maximum(exponents - np.eye(exponents.shape[1], dtype=int)[:, None, :], 0)
    return exponents.T * monomials(lowered, points)


@dataclass(frozen=True)
class SphereZeros:
    """The zeros on a sphere, as unit vectors."""

    radius: float
    directions: Array
    sure: Array  # which are isolated, by more than the coefficients' errors could change
    exhaustive: bool  # the last batch of starts found nothing new


@dataclass(frozen=True)
class Polynomial:
    exponents: Array  # a row for each term
    coefficients: Array  # a row for each term, a column for each equation
    errors: Array  # of the coefficients of degree 0, 1, 2...; the last stands for the terms left out

    def jacobians(self, points: Array) -> Array:
        return np.swapaxes(monomial_gradients(self.exponents, points) @ self.coefficients, -1, -2)

    def noise(self, radius: float) -> float:
        return float(self.errors @ radius ** np.arange(len(self.errors)))

    def growth(self) -> float:
        """The factor by which the terms grow from one degree to the next, and at least 1."""
        degrees, sizes = self.exponents.sum(axis=1), abs(self.coefficients).max(axis=1)
        return float((np.maximum(sizes, 1.0) ** (1 / np.maximum(degrees - 2, 1)))[degrees > 2].max())

    def on_sphere(self, directions: Array, radius: float) -> Array:
        """The square Jacobians of the equations and the sphere together."""
        jacobians = radius * self.jacobians(radius * directions)
        size = np.linalg.norm(jacobians, axis=(1, 2))[:, None, None] + self.noise(radius)
        return np.concatenate([jacobians, size * directions[:, None, :]], axis=1)

    def project(self, starts: Array, radius: float, iterations: int = 40) -> tuple[Array, Array]:
        """Newton's method on the sphere from each start. Gives the best iterates, and their residuals."""
        best = starts / np.linalg.norm(starts, axis=1, keepdims=True)
        least, active, now = np.full(len(best), np.inf), np.arange(len(best)), best.copy()
        for _ in range(iterations):
            values = monomials(self.exponents, radius * now) @ self.coefficients
            sizes = np.linalg.norm(values, axis=1)
            squares = self.on_sphere(now, radius)
            inverses = np.linalg.pinv(squares, 1e-15)
            steps = (inverses[:, :, :-1] @ values[:, :, None])[:, :, 0]
            lengths = np.linalg.norm(steps, axis=1)
            # What a negligible last step would remove is no residual, though it may exceed the coefficients' errors.
            left = np.linalg.norm(values - (squares[:, :-1] @ steps[:, :, None])[:, :, 0], axis=1)
            sizes = np.where(lengths < 1e-12, left, sizes)
            better = (sizes < least[active]) | (lengths < 1e-12)
            best[active[better]], least[active[better]] = now[better], sizes[better]
            going = lengths >= 1e-12
            if not going.any():
                break
            now = (now - steps * (MAX_TURN / np.maximum(lengths, MAX_TURN))[:, None])[going]
            now, active = now / np.linalg.norm(now, axis=1, keepdims=True), active[going]
        return best, least

    def roots(self, radius: float) -> SphereZeros:
        """From ever larger batches of seeded starts, until one finds nothing new."""
        variables = self.exponents.shape[1]
        random, count = np.random.default_rng(0), min(3 * 3**variables, MAX_STARTS // 8)
        directions, starts = np.empty((0, variables)), np.eye(variables)
        while True:
            starts = np.vstack([starts, random.normal(size=(count, variables))])
            found, residuals = self.project(np.vstack([starts, -starts]), radius)
            known = len(directions)
            for direction in found[residuals <= 3 * self.noise(radius)]:
                if not (np.linalg.norm(directions - direction, axis=1) <= SAME_ROOT).any():
                    directions = np.vstack([directions, direction])
            weakest = np.linalg.svd(self.on_sphere(directions, radius), compute_uv=False)[:, -1]
            sure = self.noise(radius) < SURE * weakest * nearest_neighbours(directions)
            exhaustive = len(directions) == known
            if exhaustive or not sure.all() or 2 * count > MAX_STARTS:
                return SphereZeros(radius, directions, sure, exhaustive)
            starts, count = directions, 2 * count  # the opposite of a zero is often near another

    def carry(self, direction: Array, start: float, end: float) -> Array | None:
        """Follow one curve of zeros from one radius to another. None if it meets another on the way."""
        radii = np.geomspace(start, end, 2 + int(abs(np.log(end / start)) / np.log(3)))
        now = direction[None, :]
        orientation = np.linalg.slogdet(self.on_sphere(now, start))[0]
        for radius in radii[1:]:
            moved, residual = self.project(now, radius, iterations=12)
            if np.linalg.norm(moved - now) > MAX_TURN or residual[0] > 3 * self.noise(radius):
                return None
            if np.linalg.slogdet(self.on_sphere(moved, radius))[0] != orientation:
                return None
            now = moved
        return now[0]

    def heading(self, point: Array) -> Array:
        """The outward unit tangent of the curve of zeros at `point`."""
        square = self.on_sphere(point[None, :] / np.linalg.norm(point), float(np.linalg.norm(point)))[0]
        heading = np.linalg.pinv(square, 1e-13)[:, -1]
        return heading / np.linalg.norm(heading)


def nearest_neighbours(directions: Array) -> Array:
    """Each direction's distance from the nearest other one, at most 1."""
    apart = np.sqrt(((directions[:, None] - directions[None, :]) ** 2).sum(axis=2)) + np.eye(len(directions))
    return np.minimum(apart.min(axis=1, initial=1.0), 1.0)
