"""Improves approximate eigenpairs with a preconditioner, each to its own tolerance (block Davidson).

SLEPc's preconditioned solvers ask one residual tolerance of all pairs and use one shift. Here most pairs need one
correction and the critical one a few more, each with a shift beside it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.scaling import reciprocal
from ahtbd_hpc.solvers.eigen.bounds import rounding_level
from ahtbd_hpc.solvers.eigen.eigenpairs import Eigenpairs, partners, real_rows, subset, upper_half

# Directions whose share of a Gram matrix is below this are dropped as dependent.
DEPENDENT = 1e-10
# The basis is cut back to the Ritz vectors when it holds this many more.
SPARE_BASIS = 12
SLOWEST_RATE = 0.9
# A correction's length times the condition number gives the error only to first order, and with an exact shift.
SAFETY = 2.0

# An approximation of (J - shift M)⁻¹ residual for a shift that suits the value, and that shift.
Precondition = Callable[[complex, Array], tuple[Array, complex]]


@dataclass(frozen=True)
class Goal:
    """`errors` maps eigenvalues to the errors that they may have."""

    errors: Callable[[Array], Array]
    iterations: int
    rightmost: bool = False  # follow the rightmost Ritz pairs, and not those that continue the given ones
    conditions: Callable[[Array], Array] = np.zeros_like  # maps eigenvalues to their condition numbers, if known


class Subspace:
    """A real basis with its images under J and M, and the projected pencil."""

    def __init__(self, pencil: Pencil, units: Array, symmetric: bool, rows: Array) -> None:
        self._pencil, self.vectors, self.symmetric = pencil, pencil.vectors, symmetric
        self._weights = None if symmetric else pencil.test_weights(units)
        self._parts = np.empty((3, 2 * len(rows) + SPARE_BASIS, self.vectors.local))
        self._small = np.zeros((2, 0, 0))
        self.size = 0
        self.extend(rows)

    def tests(self, rows: Array) -> Array:
        return rows if self._weights is None else rows * self._weights

    def has_room(self, count: int) -> bool:
        return self.size + count <= self._parts.shape[1]

    def extend(self, rows: Array) -> None:
        old, self.size = self.size, self.size + len(rows)
        if self.size > self._parts.shape[1]:
            self._parts = np.concatenate([self._parts[:, :old], np.empty((3, *rows.shape))], axis=1)
        for place, row in enumerate(rows, old):
            self._parts[0, place] = row
            self._parts[1, place], self._parts[2, place] = self._pencil.apply(row), self._pencil.apply_mass(row)
        basis, images = self._parts[0, : self.size], self._parts[1:, : self.size]
        small = np.zeros((2, self.size, self.size))
        small[:, old:] = self.tests(basis[old:]) @ images.transpose(0, 2, 1)
        if self.symmetric:
            small[:, :old, old:] = small[:, old:, :old].transpose(0, 2, 1)
        else:
            small[:, :old, old:] = basis[:old] @ self.tests(images[:, old:]).transpose(0, 2, 1)
        small = self.vectors.sum(small)
        small[:, :old, :old] = self._small
        self._small = small

    def restrict(self, mixes: Array) -> None:
        self._parts[:, : len(mixes)] = mixes @ self._parts[:, : self.size]
        self._small, self.size = mixes @ self._small @ mixes.T, len(mixes)

    @property
    def gram(self) -> Array:
        return (self._small[1] + self._small[1].T) / 2

    def ritz(self) -> tuple[Array, Array]:
        """The values, and as rows the coefficients of unit vectors."""
        whitening = _whitening(self.gram)
        stiffness, mass = whitening @ self._small @ whitening.T
        if self.symmetric:
            values, mixes = np.linalg.eigh((stiffness + stiffness.T) / 2)
        else:
            values, mixes = np.linalg.eig(np.linalg.solve(mass, stiffness))
        return values.astype(complex), mixes.T @ whitening

    def combine(self, mixes: Array, part: int = 0) -> Array:
        rows = self._parts[part, : self.size]
        return mixes.real @ rows + 1j * (mixes.imag @ rows) if mixes.imag.any() else mixes.real @ rows

    def residual(self, value: complex, mix: Array) -> Array:
        return self.combine(mix, 1) - self.combine(value * mix, 2)

    def lengths(self, rows: Array) -> Array:
        masses = self.vectors.stack([self._pencil.apply_mass(row) for row in rows])
        return np.sqrt(abs(self.vectors.sum(np.einsum("ij,ij->i", self.tests(rows).conj(), masses))))


def _whitening(gram: Array) -> Array:
    scales = reciprocal(np.sqrt(abs(gram.diagonal())))
    sizes, directions = np.linalg.eigh(scales[:, None] * gram * scales)
    kept = sizes > DEPENDENT * sizes[-1]
    return (directions[:, kept] / np.sqrt(sizes[kept])).T * scales


def _continuing(space: Subspace, block: Array, rightmost: bool) -> Eigenpairs:
    """The Ritz pairs, as coefficients, that lie most in the span of the block of coefficients."""
    values, mixes = space.ritz()
    images = space.gram[:, : block.shape[1]] @ block.T
    whitening = _whitening(block @ images[: block.shape[1]])
    merit = values.real if rightmost else (abs(mixes @ images @ whitening.T) ** 2).sum(axis=1)
    upper = np.flatnonzero(values.imag >= 0)
    upper = upper[np.argsort(-merit[upper], kind="stable")]
    copies = np.where(values[upper].imag > 0, 2, 1)
    chosen = upper[np.cumsum(copies) - copies < len(whitening)]
    chosen = chosen[np.argsort(-values[chosen].real, kind="stable")]
    return Eigenpairs(values[chosen], mixes[chosen], np.full(len(chosen), np.inf))


def _corrections(
    space: Subspace, ritz: Eigenpairs, precondition: Precondition, goal: Goal
) -> tuple[Array, Array, Array]:
    """The preconditioned residuals, their lengths, and the errors of the values that they imply."""
    steps, distances, energies = [], [], []
    for value, mix in zip(ritz.values, ritz.vectors):
        residual = space.residual(value, mix)
        step, shift = precondition(value, residual)
        steps.append(step)
        distances.append(abs(value - shift))
        energies.append(np.vdot(step, residual).real if space.symmetric else 0.0)
    corrections = space.vectors.stack(steps)
    lengths = space.lengths(corrections)
    if not space.symmetric:
        return (
            corrections,
            lengths,
            SAFETY * np.maximum(abs(goal.conditions(ritz.values)), 1) * lengths * distances,
        )
    return corrections, lengths, np.maximum(lengths**2 * distances, abs(space.vectors.sum(np.array(energies))))


def refine(
    pencil: Pencil, start: Eigenpairs, precondition: Precondition, goal: Goal, units: Array, symmetric: bool
) -> tuple[Eigenpairs, bool]:
    """The improved modes, and whether they meet the goal. Each gets at least one correction."""
    space = Subspace(pencil, units, symmetric, real_rows(start))
    ritz = _continuing(space, np.eye(space.size), goal.rightmost)
    floor = rounding_level(pencil, start.vectors[abs(start.values.real).argmin()], units)
    lengths = np.full(len(ritz.values), np.inf)
    for _ in range(goal.iterations):
        active = np.flatnonzero(ritz.errors > np.maximum(goal.errors(ritz.values), 2 * floor))
        if not len(active):
            break
        before, earlier_lengths = ritz, lengths.copy()
        values = ritz.values[active]
        corrections, lengths[active], estimates = _corrections(space, subset(ritz, active), precondition, goal)
        if not np.isfinite(lengths[active]).all():
            return start, False
        block = real_rows(ritz)
        if pencil.constrained:
            # Only the corrected vectors come closer to the constraints, so the old ones must go.
            rows = space.combine(ritz.vectors).astype(np.result_type(corrections, ritz.vectors))
            rows[active] -= corrections
            space = Subspace(pencil, units, symmetric, real_rows(Eigenpairs(ritz.values, rows, ritz.errors)))
            block = np.eye(space.size)
        else:
            corrections = real_rows(Eigenpairs(values, corrections, values))
            if not space.has_room(len(corrections)):
                space.restrict(block)
                block = np.eye(space.size)
            space.extend(corrections)
        ritz = _continuing(space, block, goal.rightmost)
        # The error before the correction, which bounds that after it unless the convergence is slow.
        errors, places = before.errors.copy(), partners(ritz.values, before.values)
        errors[active] = estimates
        rates = np.minimum(lengths / earlier_lengths, SLOWEST_RATE)
        slowness = np.ones(len(errors))
        slowness[active] = np.maximum(1, 2 * rates / (1 - rates))[active]
        errors = np.maximum(errors[places], abs(ritz.values - before.values[places]))
        errors *= np.where(errors > floor, slowness[places], 1)
        ritz, lengths = Eigenpairs(ritz.values, ritz.vectors, errors), np.nan_to_num(lengths[places])
    converged = bool((ritz.errors <= np.maximum(goal.errors(ritz.values), 2 * floor)).all())
    values, mixes, errors = ritz.values, ritz.vectors, ritz.errors + floor
    # `upper_half` wants both members of each pair.
    pairs = values.imag > 0
    both = upper_half(*(np.concatenate([part, part[pairs].conj()]) for part in (values, mixes, errors)))
    return Eigenpairs(both.values, space.combine(both.vectors), both.errors), converged
