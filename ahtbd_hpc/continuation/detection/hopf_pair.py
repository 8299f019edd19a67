"""The real plane of a Hopf pair and its left twin, by residual inverse iteration from both sides.

Unlike an eigenvector, the plane stays smooth where the pair meets on the real axis.
"""

from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import Metric, total
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.solvers.interface import Solver

OFFSET = 1e-3  # of the frequency: how far the shift keeps from the eigenvalue, and so about each sweep's gain
SWEEP_TOLERANCE = 1e-3  # of a correction; tighter solves would gain no more than the offset allows
SETTLED = 1e-8  # the two sides' last changes multiplied; the eigenvalue's error is far below that
NEARLY_SETTLED = 1e-5  # what must do when a mesh splits a double pair by less than the offset
MAX_SWEEPS = 8
NUDGE = 0.1  # in the metric: enough for any dependence on the state to show
SAME_PLANE = 0.6  # cosine below which the iteration has found another pair


@dataclass(frozen=True)
class Pair:
    """J right.T = M right.T block and left J = block left M, with left M right.T = 1 and `right` orthonormal."""

    right: Array
    left: Array
    block: Array

    @property
    def squared_frequency(self) -> float:
        """Negative when the two eigenvalues are real."""
        return float(np.linalg.det(self.block) - np.trace(self.block) ** 2 / 4)

    def eigenvectors(self) -> tuple[Array, Array]:
        """Right and left, q and p, of the eigenvalue above the real axis, with p M q = 1."""
        values, vectors = np.linalg.eig(self.block)
        upper = int(values.imag.argmax())
        return vectors[:, upper] @ self.right, np.linalg.inv(vectors)[upper] @ self.left


def first_pair(solver: Solver, metric: Metric, plane: Array, frequency: float) -> Pair:
    """The pair of the solver's Jacobian that lies near this plane and frequency."""
    right = _orthonormal(metric, plane)
    shift = frequency * (OFFSET + 1j)
    push = metric.mode_weights * (plane[0] - 1j * plane[1])
    p = solver.solve_shifted(shift, push, tolerance=SWEEP_TOLERANCE, transpose=True)
    return settle(solver, metric, right, np.array([p.real, p.imag]), OFFSET * frequency)


def settle(solver: Solver, metric: Metric, right: Array, left: Array, least_frequency: float) -> Pair:
    """Converge both planes for the solver's Jacobian. The shift stays `least_frequency` above the real axis."""
    first = pair = _paired(solver, metric, right, left)
    shift = complex(np.inf)
    for _ in range(MAX_SWEEPS):
        height = max(abs(pair.squared_frequency) ** 0.5, least_frequency)
        wanted = np.trace(pair.block) / 2 + height * (OFFSET + 1j)
        if abs(wanted - shift) > 10 * OFFSET * height:  # a new shift may cost a factorisation
            shift = wanted
        old = pair
        right = _sweep(solver, old.right, old.block, shift, False)
        left = _sweep(solver, old.left, old.block.T, shift, True)
        pair = _paired(solver, metric, right, left)
        change = _angle(metric, old.right, pair.right) * _angle(
            metric, _dual(solver, metric, old), _dual(solver, metric, pair)
        )
        if change < SETTLED:
            break
    if not change < NEARLY_SETTLED or _angle(metric, first.right, pair.right) ** 2 > 1 - SAME_PLANE**2:
        raise SolveFailed("the Hopf pair was lost")
    return pair


def mass_varies(solver: Solver, metric: Metric, u: Array, parameters: Parameters, moves: Parameters) -> bool:
    """Whether M changes with the unknowns, or when parameters make these moves. Leaves the solver at `u`."""
    layout = metric.layout
    probe = 1 + seeded_noise(layout, 0) / 2
    moved = {**parameters, **{name: parameters[name] + move for name, move in moves.items()}}
    solver.linearize(u + NUDGE * probe * metric.unit_sizes(), moved)
    there = solver.apply_mass(probe)
    solver.linearize(u, parameters)
    return bool(total(layout, np.count_nonzero(solver.apply_mass(probe) != there) * np.ones(1))[0])


def _sweep(solver: Solver, plane: Array, block: Array, shift: complex, transpose: bool) -> Array:
    """One step of inverse iteration, written as a correction so that a loose solve will do."""
    generator = np.linalg.svd(block)[2][0]  # with its image it spans the plane, even for a Jordan block
    mix = block @ generator - shift.conjugate() * generator
    defects = np.array(
        [solver.apply(x, transpose) - solver.apply_mass(y, transpose) for x, y in zip(plane, block.T @ plane)]
    )
    better = mix @ plane - solver.solve_shifted(shift, mix @ defects, tolerance=SWEEP_TOLERANCE, transpose=transpose)
    return np.array([better.real, better.imag])


def _paired(solver: Solver, metric: Metric, right: Array, left: Array) -> Pair:
    right = _orthonormal(metric, right)
    images = np.array([*map(solver.apply_mass, right), *map(solver.apply, right)])
    products = total(metric.layout, left @ images.T)
    if not np.isfinite(products).all() or np.linalg.det(products[:, :2]) == 0:
        raise SolveFailed("the Hopf pair was lost")
    inverse = np.linalg.inv(products[:, :2])
    return Pair(right, inverse @ left, inverse @ products[:, 2:])


def _dual(solver: Solver, metric: Metric, pair: Pair) -> Array:
    """The left plane in the units of the unknowns."""
    return _orthonormal(metric, np.array([solver.apply_mass(w, True) for w in pair.left]) / metric.mode_weights)


def _orthonormal(metric: Metric, plane: Array) -> Array:
    first, second = plane
    with np.errstate(all="ignore"):
        for _ in range(2):
            gram = metric.mode_gram(first[None], np.array([first, second]))[0]
            first, second = first / gram[0] ** 0.5, second - first * gram[1] / gram[0]
        return np.array([first, second / metric.mode_gram(second[None], second[None])[0, 0] ** 0.5])


def _angle(metric: Metric, one: Array, other: Array) -> float:
    """About the sine of the angle between two orthonormal planes."""
    rest: Array = other - metric.mode_gram(other, one) @ one
    return float(metric.mode_gram(rest, rest).diagonal().max()) ** 0.5
