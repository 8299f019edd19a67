"""Arnoldi's method on S = (J - shift M)⁻¹ M from a random vector b, and the places where it rules eigenvalues out.

The basis vectors are v_j = p_j(S) b / |b|, with polynomials p_j that the Hessenberg matrix defines. Let z be an
eigenvalue and w its unit left eigenvector. Then w · v_j = p_j(1 / (z - shift)) (w · b) / |b|, and since the v_j are
orthonormal,

    gain(z) |w · b| <= 1,    where gain(z)² = sum over j of |p_j(1 / (z - shift))|² / |b|².

The entries of b have variance 1, and so has w · b, however far from normal J is. So where the gain is G, a complex
eigenvalue hides with a chance of about 1 / G², and a real one with 1 / G. No stable eigenvalue need converge for that.
The reciprocal of the sum is known as the Christoffel function.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import PETSc, SLEPc
from ahtbd_hpc.solvers.algebra.vectors import EPSILON, Vectors
from ahtbd_hpc.solvers.eigen.lapack import ROUNDING, value_errors

# The basis starts with room for this many columns, and doubles.
FIRST_ROOM = 48
# Gram-Schmidt is repeated when it leaves less than this share of a vector. One pass then loses two digits at most.
REPEAT_BELOW = 0.1
# A new direction this small beside its vector is a rounding error: the Krylov space is invariant.
INVARIANT = 100 * EPSILON


class OrthonormalBasis:
    """Real or complex vectors in SLEPc's BV. That is real, so a complex v takes two columns: v and i v."""

    def __init__(self, vectors: Vectors, dtype: type) -> None:
        self._dtype, self._width, self.size = dtype, 2 if dtype is complex else 1, 0
        sizes = (self._width * vectors.local, self._width * vectors.size)
        self._vector = PETSc.Vec().createMPI(sizes, comm=vectors.comm)
        self._room = FIRST_ROOM
        self._columns = SLEPc.BV().create(vectors.comm)
        self._columns.setSizesFromVec(self._vector, self._room)
        self._columns.setType("svec")

    def append(self, x: Array) -> Array:
        """Add the direction that is new in x. Gives x's coefficients; the last is zero if nothing was added."""
        vector, columns = self._vector, self._columns
        vector.array_w[:] = np.ascontiguousarray(x, self._dtype).view(float)
        coefficients: Array = np.zeros(self.size + 1, self._dtype)
        whole = length = vector.norm()
        for _ in range(3 if self.size else 0):
            parts, before = np.array(columns.dotVec(vector)), length
            columns.multVec(-1.0, 1.0, vector, parts)
            coefficients[:-1] += parts.view(self._dtype)
            length = vector.norm()
            if length > REPEAT_BELOW * before:
                break
        if length > INVARIANT * whole:
            coefficients[-1] = length
            vector.scale(1 / length)
            self._insert()
        return coefficients if np.isfinite(whole) else coefficients + np.nan

    def _insert(self) -> None:
        place = self._width * self.size
        if place == self._room:
            self._room *= 2
            self._columns.resize(self._room, True)
        self.last = self._vector.array_r.view(self._dtype).copy()
        self._columns.insertVec(place, self._vector)
        if self._dtype is complex:
            self._vector.array_w[:] = (1j * self.last).view(float)
            self._columns.insertVec(place + 1, self._vector)
        self.size += 1
        self._columns.setActiveColumns(0, self._width * self.size)

    def combine(self, mix: Array) -> Array:
        if np.iscomplexobj(mix) and self._dtype is not complex:
            return self.combine(mix.real) + 1j * self.combine(mix.imag) if mix.imag.any() else self.combine(mix.real)
        self._columns.multVec(1.0, 0.0, self._vector, np.ascontiguousarray(mix, self._dtype).view(float))
        return self._vector.array_r.view(self._dtype).copy()

    def destroy(self) -> None:
        self._columns.destroy()
        self._vector.destroy()


@dataclass(frozen=True)
class RitzPairs:
    values: Array
    mixes: Array  # rows: the coefficients of the vectors
    errors: Array
    residuals: Array  # as rates
    conditions: Array  # how many times its residual an eigenvalue's error can be
    skews: Array  # the same within the Krylov space alone, which is less, and not random
    weights: Array  # 1 / gain at each value: about |w · b| for an eigenvalue, and far less for an artefact
    exhausted: Array  # the residual is at rounding level, so more steps will not help


class Arnoldi:
    """Works in the complement of the `locked` rows, which span a known invariant subspace."""

    def __init__(
        self, vectors: Vectors, operator: Callable[[Array], Array], shift: complex, locked: Array, start: Array
    ) -> None:
        self.shift, self._operator = shift, operator
        dtype = complex if shift.imag else float
        self._basis = OrthonormalBasis(vectors, dtype)
        for row in locked:
            self._basis.append(row)
        self._locked = self._basis.size
        self._start_length = float(self._basis.append(start)[-1].real)
        self.invariant = not self._start_length
        self._hessenberg = np.zeros((1, 0), dtype)

    @property
    def steps(self) -> int:
        return self._hessenberg.shape[1]

    def extend(self, count: int) -> None:
        done = self.steps
        hessenberg = np.pad(self._hessenberg, ((0, count), (0, count)))
        while done < hessenberg.shape[1] and not self.invariant:
            column = self._basis.append(self._operator(self._basis.last))[self._locked :]
            hessenberg[: done + 2, done] = column
            done, self.invariant = done + 1, not abs(column[-1]) > 0
        self._hessenberg = hessenberg[: done + 1, :done]

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self._hessenberg).all())

    def polynomials(self, points: Array, known: Array | None = None) -> Array:
        """p_j at the points, a row for each j. `known` are the rows from an earlier call."""
        table = np.ones((self.steps + 1, len(points)), complex)
        first = 1 if known is None else len(known)
        table[:first] = 1 if known is None else known
        images, hessenberg = 1 / (points - self.shift), self._hessenberg
        for j in range(first, self.steps + 1):
            table[j] = (images * table[j - 1] - hessenberg[:j, j - 1] @ table[:j]) / hessenberg[j, j - 1]
        return table

    def gains(self, polynomials: Array) -> Array:
        """Infinite where the polynomials overflow, or the Krylov space is invariant."""
        gains = np.sqrt((polynomials.real**2 + polynomials.imag**2).sum(axis=0)) / self._start_length
        return np.where(np.isnan(gains), np.inf, gains)

    def ritz(self, noise: float) -> RitzPairs:
        """A value's condition number comes from its left eigenvector in the Krylov space.

        What that vector has outside the space shows as a weight above 1: the coefficient of a unit eigenvector in b is
        the true condition number times a random number of variance 1 (Kenney and Laub's small-sample estimate).
        `noise` is the operator's relative error.
        """
        if not self.steps:
            none = np.zeros(0)
            return RitzPairs(none + 0j, np.zeros((0, 0)), none, none, none, none, none, none > 0)
        square = self._hessenberg[:-1]
        images, right = np.linalg.eig(square)
        try:
            left = np.linalg.inv(right)
        except np.linalg.LinAlgError:
            left = np.linalg.pinv(right, EPSILON**2)
        lengths = np.linalg.norm(left, axis=1)
        weights = self._start_length * abs(left[:, 0]) / lengths
        size, residuals = float(abs(images).max()), abs(self._hessenberg[-1, -1] * right[-1])
        rounding, outside = (ROUNDING + noise) * max(size, float(abs(square).max())), np.maximum(weights, 1)
        errors = value_errors(images, lengths, outside * (residuals + rounding), size) / abs(images) ** 2
        values, rates = self.shift + 1 / images.astype(complex), (residuals + rounding) / abs(images) ** 2
        return RitzPairs(values, right.T, errors, rates, lengths * outside, lengths, weights, residuals <= rounding)

    def vector(self, mix: Array) -> Array:
        whole = np.zeros(self._basis.size, mix.dtype)
        whole[self._locked : self._locked + len(mix)] = mix
        return self._basis.combine(whole)

    def destroy(self) -> None:
        self._basis.destroy()
