"""The largest eigenvalues of the monodromy operator, from its action alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.orbits.linear.interface import real_rows
from ahtbd_hpc.solvers.algebra.vectors import Vectors

LARGEST_BASIS = 150
NEW = 1e-6  # of a vector: if less is left after orthogonalization, it adds nothing
DECISIVE = 0.8  # multipliers above this size must converge, because they decide on stability
# A random vector holds about 1/sqrt(n) of each mode. One that holds less than this share of that is let go unseen.
UNLUCKY = 0.01
LARGEST_CHAINED = 1e3  # beside a larger multiplier, a chain sees little but its errors
ROUGH = 5e-3  # the error of an image that only explores
SLOWEST = 10.0  # a Ritz vector's error over its residual, for multipliers that are a tenth apart
CIRCLE = np.exp(1j * np.linspace(0, np.pi, 129))


@dataclass(frozen=True)
class RitzMultipliers:
    values: Array  # largest first
    mixes: Array  # in columns, of the basis
    residuals: Array  # their lengths


class MonodromySpace:
    """An orthonormal basis across the `excluded` rows, and its images.

    It starts with the modes of the orbit before, and grows by the residuals of the Ritz pairs that matter. That is
    Arnoldi's method with a thick restart at each orbit.
    """

    def __init__(
        self, apply: Callable[[Array, float], Array], excluded: Array, vectors: Vectors, accuracy: float
    ) -> None:
        """`apply` takes a vector, and the relative error that its image may have."""
        self._apply, self._vectors, self._accuracy = apply, vectors, accuracy
        self.surprised = False  # whether a large multiplier was found from rough images alone
        self._excluded = excluded
        self.basis, self._images = vectors.stack([]), vectors.stack([])

    @property
    def full(self) -> bool:
        return len(self.basis) >= LARGEST_BASIS

    def add(self, x: Array, share: float = 1.0) -> float:
        """Gives the length of what is new in `x`, or 0 if there is nothing to add.

        The modes that matter hold at most this `share` of `x`, so its image may be that much rougher.
        """
        before, known = self._vectors.norms(x), np.vstack([self._excluded, self.basis])
        for _ in range(2):
            x = x - self._vectors.sum(known @ x) @ known
        if not (length := float(self._vectors.norms(x))) > NEW * before:
            return 0.0
        image = self._apply(x / length, max(self._accuracy, min(self._accuracy / max(share, NEW), ROUGH)))
        image -= self._vectors.sum(self._excluded @ image) @ self._excluded
        self.basis, self._images = np.vstack([self.basis, x / length]), np.vstack([self._images, image])
        return length

    def ritz_pairs(self) -> RitzMultipliers:
        projected = self._vectors.sum(self.basis @ self._images.T)
        self._defects: Array = self._images - projected.T @ self.basis
        values, mixes = np.linalg.eig(projected)
        order = np.argsort(-abs(values), kind="stable")
        mixes, gram = mixes[:, order], self._vectors.sum(self._defects @ self._defects.T)
        return RitzMultipliers(
            values[order].astype(complex), mixes, np.sqrt(abs((mixes.conj() * (gram @ mixes)).sum(axis=0)))
        )

    def modes(self, pairs: RitzMultipliers, count: int) -> Array:
        return real_rows(pairs.values[:count], pairs.mixes[:, :count]) @ self.basis

    def converge(self, allowed: Callable[[Array], Array], most: int = LARGEST_BASIS) -> RitzMultipliers:
        """Add up to `most` vectors, until each residual is as small as `allowed` asks for that Ritz value."""
        limit = min(len(self.basis) + most, LARGEST_BASIS)
        while True:
            pairs = self.ritz_pairs()
            excess = pairs.residuals / allowed(pairs.values)
            if excess.max(initial=0) <= 1 or len(self.basis) >= limit:
                return pairs
            mix = pairs.mixes[:, excess.argmax()]
            parts = np.array([mix.real, mix.imag]) @ self._defects
            share = min(1.0, SLOWEST * pairs.residuals[excess.argmax()])
            if not self.add(parts[self._vectors.norms(parts).argmax()], share):
                return pairs

    def probe(self, noise: Array) -> bool:
        """Grow a Krylov chain from a random vector, until it holds no unseen mode of the unit circle or outside.

        The chain's last remainder is q(A) times its first vector, for the characteristic polynomial q of its
        Hessenberg matrix. So a mode of multiplier m has a share of at most that remainder's length over |q(m)|.
        Gives whether the chain found a large multiplier, of which another chain may then find another copy.
        """
        first, remainder, values = len(self.basis), 1.0, np.zeros(0)
        length = self.add(noise, 0.0)
        while length and not self.full:
            chain = self._vectors.sum(self.basis @ self._images[first:].T)
            length = float(self._vectors.norms(self._images[-1] - chain[:, -1] @ self.basis))
            remainder, values = remainder * length, np.linalg.eigvals(chain[first:])
            if abs(values).max() > LARGEST_CHAINED:
                break
            if remainder < UNLUCKY / self._vectors.size**0.5 * abs(CIRCLE[:, None] - values).prod(axis=1).min():
                break
            length = self.add(self._images[-1], 0.0)
        found = bool((abs(values) > DECISIVE).any())
        self.surprised |= found
        return found
