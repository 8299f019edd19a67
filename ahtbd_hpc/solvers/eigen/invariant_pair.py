"""Corrects a cluster of eigenpairs with a preconditioner, as an invariant pair J X = M X Λ.

Rayleigh-Ritz is unsafe with a constraint, because a nearly pure pressure in the subspace can have any Ritz value. This
is a simplified Newton method instead: Neumaier's residual inverse iteration (1985), in block form. With K an
approximate inverse of J - shift M and C fixed test vectors, a step is

    X <- X - K (J X - M X Λ) + K M X₀ δΛ,    Λ <- Λ + δΛ,    where δΛ keeps C X unchanged.

Anderson's method accelerates it, as GMRES does a linear iteration. In the code vectors are rows, so all is transposed.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.scaling import reciprocal
from ahtbd_hpc.solvers.eigen.eigenpairs import partners

# A step's size understates the error by up to this factor, since the steps after it add to it.
SAFETY = 2.0
# Steps that Anderson's method remembers. Each costs two vectors for each mode.
HISTORY = 10
# Added to the unit diagonal of the residuals' Gram matrix, which is singular once they are rounding errors.
REGULARIZATION = 1e-12


class AndersonStep(NamedTuple):
    residual: Array  # preconditioned, and without units
    rows: Array  # X after the step
    small: Array  # Λ after it


class InvariantPair:
    """`rows` span an approximate invariant subspace, and `weights` take the units out of them."""

    def __init__(
        self, pencil: Pencil, rows: Array, precondition: Callable[[Array], Array], shift: complex, weights: Array
    ) -> None:
        self._pencil, self._precondition, self._shift, self._weights = pencil, precondition, shift, weights
        # An orthonormal basis, since the eigenvectors of an advected cluster are nearly parallel.
        gram = pencil.vectors.sum((rows * weights) @ (rows * weights).conj().T)
        self._basis = np.linalg.cholesky(gram)
        self._rows = np.linalg.inv(self._basis) @ rows
        self._tests = self._rows.conj() * weights**2
        self._multiply()
        self._small = self._tested(self._images) @ np.linalg.inv(self._tested(self._masses))
        self._responses = np.array([precondition(row) for row in self._masses])
        self._inverse_response = np.linalg.inv(self._tested(self._responses))
        self._history: deque[AndersonStep] = deque(maxlen=HISTORY)

    def _multiply(self) -> None:
        self._images = np.array([self._pencil.apply(row) for row in self._rows])
        self._masses = np.array([self._pencil.apply_mass(row) for row in self._rows])

    def _tested(self, rows: Array) -> Array:
        return self._pencil.vectors.sum(rows @ self._tests.T)

    def step(self) -> tuple[Array, Array]:
        """The eigenvalues after one more step, and their errors, which are judged by the step's size."""
        if self._history:
            self._multiply()
        corrections = np.array([self._precondition(row) for row in self._images - self._small @ self._masses])
        change = self._tested(corrections) @ self._inverse_response
        step = change @ self._responses - corrections
        earlier = [np.linalg.eigvals(small).astype(complex) for small in (self._small, self._small + change)]
        self._history.append(AndersonStep(corrections * self._weights, self._rows + step, self._small + change))
        self._accelerate()
        values, self._mixes = np.linalg.eig(self._small.T)
        values = values.astype(complex)
        moved = np.max([abs(values - old[partners(values, old)]) for old in earlier], axis=0)
        lengths = self._pencil.vectors.norms(self._mixes.T @ step * self._weights)
        errors = SAFETY * (moved + lengths * abs(values - self._shift))
        if np.isrealobj(step):  # Both members of a pair get one error.
            errors = np.maximum(errors, errors[partners(values.conj(), values)])
        return values, errors

    def _accelerate(self) -> None:
        """Take the mix of the remembered steps whose preconditioned residual is least."""
        steps = self._history
        gram = self._pencil.vectors.sum(np.array([[np.vdot(a.residual, b.residual) for b in steps] for a in steps]))
        scales = reciprocal(np.sqrt(gram.diagonal().real))
        shares = scales * np.linalg.solve(scales[:, None] * gram * scales + REGULARIZATION * np.eye(len(gram)), scales)
        shares = shares / shares.sum()
        self._rows = np.asarray(sum(share * step.rows for share, step in zip(shares, steps)))
        self._small = np.asarray(sum(share * step.small for share, step in zip(shares, steps)))

    def rows(self) -> Array:
        """The rows that it was given, corrected."""
        return self._basis @ self._rows

    def eigenvectors(self) -> Array:
        """For the values of the last step."""
        return self._mixes.T @ self._rows
