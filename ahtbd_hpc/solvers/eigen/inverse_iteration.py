"""One simple eigenvalue with its right and left eigenvectors, by residual inverse iteration from both sides.

With K near J - shift M, each sweep is x -= K⁻¹ (J - value M) x and the same for y with the transposes, and then
value = y·Jx / y·Mx (Neumaier, 1985). That quotient's error is the product of the two vectors' errors, so its change is
a true estimate however far from normal J is. An old or inexact K slows the sweeps, and does not spoil their limit.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.algebra.vectors import EPSILON, Vectors
from ahtbd_hpc.solvers.interface import Eigentriple

MOST_SWEEPS = 12


class PencilProducts(Protocol):
    vectors: Vectors

    def apply(self, x: Array, transpose: bool = False) -> Array: ...

    def apply_mass(self, x: Array, transpose: bool = False) -> Array: ...

    def term_sizes(self, x: Array) -> Array: ...


def inverse_iteration(
    pencil: PencilProducts,
    solve: Callable[[Array, bool], Array],
    guess: Eigentriple,
    allowed: Callable[[complex], float],
) -> Eigentriple:
    """`solve` applies K⁻¹ or its transpose, and `allowed` gives a value's error. Raises `SolveFailed`."""
    vectors, value, right, left = pencil.vectors, guess.value, guess.right, guess.left

    def dot(a: Array, b: Array) -> complex:
        return vectors.sum(np.array([a @ b]))[0]

    def sweep(x: Array, transpose: bool) -> Array:
        x = x - solve(pencil.apply(x, transpose) - value * pencil.apply_mass(x, transpose), transpose)
        return x / vectors.norms(x)

    if left is None:
        # This start has a sure part along the left eigenvector, in any units of the fields.
        left = solve(right.conj() * vectors.spread(_reciprocal_squares(vectors.field_norms(right))), True)
        left = solve(pencil.apply_mass(left, True), True)
    change = np.inf
    for count in range(MOST_SWEEPS + 1):
        mass = dot(left, pencil.apply_mass(right))
        before, earlier_change = value, change
        value = dot(left, pencil.apply(right)) / mass
        floor = 2 * EPSILON * dot(abs(left), pencil.term_sizes(abs(right))).real / abs(mass)
        change = abs(value - before) if count else np.inf
        if not np.isfinite(value):
            break
        # The changes to come add up to less than the last one only while they halve.
        if change <= floor or (change <= allowed(value) and change <= earlier_change / 2 < np.inf):
            return Eigentriple(complex(value), right, left, float(change + floor))
        right, left = sweep(right, False), sweep(left, True)
    raise SolveFailed("an eigenpair did not converge")


def _reciprocal_squares(sizes: Array) -> Array:
    return np.where(sizes > 0, 1 / np.maximum(sizes, EPSILON * sizes.max()) ** 2, 0.0)
