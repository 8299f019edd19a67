"""Floquet modes that grow so much in one period that they would drown all others."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.orbits.linear.marching import Marcher
from ahtbd_hpc.orbits.linear.periodic_qr import product_eigenpairs
from ahtbd_hpc.solvers.algebra.vectors import Vectors

STRONG, WEAK = 100.0, 10.0  # a multiplier above the first is split off, and none below the second
MOST_SWEEPS = 10


def count_strong(values: Array, reliable: float = np.inf) -> int:
    """How many of these multipliers to split off. The cut lies in the widest gap, so that the sweeps converge fast.

    Only those within the factor `reliable` of the largest are taken.
    """
    sizes = np.maximum(abs(values), 1.0)
    least = max(WEAK, sizes.max(initial=1) / reliable)
    needed, allowed = int((sizes > max(STRONG, least)).sum()), int((sizes > least).sum())
    gaps = sizes / np.append(sizes[1:], 1.0)
    return needed + int(gaps[needed - 1 : allowed].argmax()) if needed else 0


class StrongModes:
    """An orthonormal basis of their span at the end of each interval, by orthogonal iteration round the orbit.

    Taking that span out after every interval gives a monodromy operator for the other modes, in which nothing grows
    much. Vectors are in the metric's units.
    """

    def __init__(self, marcher: Marcher, guesses: Array, accuracy: float) -> None:
        self._marcher, self._vectors = marcher, marcher.space.vectors
        self.basis, self.values = guesses, np.zeros(0, complex)
        self._bases = [guesses] * len(marcher.durations)
        basis = orthonormalized(guesses, self._vectors)[0]
        for sweep in range(MOST_SWEEPS):
            self.basis, self.values, factors = basis, np.zeros(0, complex), []
            if not len(basis):
                self._bases = [basis] * len(self._bases)
                return
            for j in range(len(self._bases)):
                images = np.array([marcher.across(j, row, accuracy) for row in basis])
                basis, triangle = orthonormalized(images, self._vectors)
                self._bases[j] = basis
                factors.append(triangle)
            rotation = self._vectors.sum(self.basis @ basis.T)
            self.values = product_eigenpairs(np.array([*factors, rotation]))[0]
            if sweep and (abs(self.values) < WEAK).any():  # a guess was no strong mode
                basis = basis[: (abs(self.values) >= WEAK).sum()]
            elif self._vectors.norms(basis - rotation.T @ self.basis).max() < accuracy:
                return

    def monodromy(self, start: Array, tolerance: float) -> Array:
        """Where a small change of the orbit's start is after one period, apart from the strong modes."""
        for j, basis in enumerate(self._bases):
            start = self._marcher.across(j, start, tolerance)
            if len(basis):
                start -= self._vectors.sum(basis @ start) @ basis
        return start


def orthonormalized(rows: Array, vectors: Vectors) -> tuple[Array, Array]:
    """Q and the triangle R with rows = R.T @ Q, by Gram and Schmidt."""
    basis, triangle = np.array(rows), np.zeros((len(rows), len(rows)))
    for k, row in enumerate(basis):
        for _ in range(2 if k else 0):
            parts = vectors.sum(basis[:k] @ row)
            row -= parts @ basis[:k]
            triangle[:k, k] += parts
        triangle[k, k] = vectors.norms(row)
        row /= triangle[k, k]
    return basis, triangle
