"""All finite eigenvalues of a small pencil, by LAPACK."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.scaling import balance, block_scales, reciprocal, scaled_inverse
from ahtbd_hpc.solvers.algebra.vectors import EPSILON
from ahtbd_hpc.solvers.eigen.eigenpairs import Eigenpairs, separate, upper_half

# In an equilibrated matrix, singular values below this are rounding errors.
RANK_TOLERANCE = 1e-12
# Rounding errors of one entry add up over a few operations, in the assembly and in LAPACK.
ROUNDING = 8 * EPSILON
DEGENERATE = "the equations without a time derivative do not determine their unknowns here"


def dense_modes(jacobian: Array, mass: Array) -> tuple[Eigenpairs, str]:
    """The finite eigenpairs of J v = value M v, and the reason to doubt them, if there is one."""
    masses = mass.diagonal()
    if masses.all() and np.count_nonzero(mass) == len(mass):
        return standard_modes(jacobian / masses[:, None]), ""
    jacobian, mass, basis, doubt = _remove_constraints(jacobian, mass)
    if not len(mass):
        return Eigenpairs(np.zeros(0, complex), np.zeros((0, len(basis))), np.zeros(0)), doubt
    inverse = scaled_inverse(mass)
    modes = standard_modes(inverse @ jacobian)
    return Eigenpairs(modes.values, modes.vectors @ basis.T, modes.errors), doubt


def standard_modes(matrix: Array) -> Eigenpairs:
    if len(matrix) == 1:
        return Eigenpairs(matrix[0].astype(complex), np.ones((1, 1)), ROUNDING * abs(matrix[0]))
    units = balance(abs(matrix))
    matrix = matrix * units / units[:, None]
    values, vectors = np.linalg.eig(matrix)
    size = abs(matrix).sum(axis=1).max()
    errors = value_errors(values, condition_numbers(vectors), np.full(len(values), ROUNDING * size), size)
    modes = separate(upper_half(values, vectors.T, errors))
    return Eigenpairs(modes.values, modes.vectors * units, modes.errors)


def condition_numbers(vectors: Array) -> Array:
    """The lengths of the left eigenvectors that are dual to these unit columns."""
    try:
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.linalg.norm(np.linalg.inv(vectors), axis=1), nan=1 / EPSILON)
    except np.linalg.LinAlgError:
        return np.full(len(vectors), 1 / EPSILON)


def value_errors(values: Array, conditions: Array, residuals: Array, size: float) -> Array:
    """How far residuals move the eigenvalues of a matrix of this size."""
    errors = residuals * np.minimum(conditions, 1 / EPSILON)
    # The first-order bound is far too large for a Jordan block, whose values move by a root of the residual.
    limit = np.sqrt(residuals * size)
    if (errors > limit).any():
        distances = abs(values[:, None] - values)
        partners = (distances <= (np.cbrt(residuals * size**2))[:, None]) & (errors > limit)
        scatter = np.where(partners, distances, 0).max(axis=1)
        errors = np.minimum(errors, limit + 2 * scatter)
    return errors


def _remove_constraints(jacobian: Array, mass: Array) -> tuple[Array, Array, Array, str]:
    """A pencil with a regular mass matrix and the same finite eigenvalues, and the basis that it acts on.

    Each round restricts the unknowns to those that meet the equations without mass (the staircase algorithm).
    """
    both = (jacobian.diagonal() != 0) & (mass.diagonal() != 0)
    rate = abs(jacobian.diagonal()[both] / mass.diagonal()[both]).max() if both.any() else 1.0
    rows, columns = block_scales(abs(jacobian) + rate * abs(mass))
    jacobian, mass = rows[:, None] * jacobian * columns, rows[:, None] * mass * columns
    weights = reciprocal(abs(mass).max(axis=1))[:, None]
    jacobian, mass, basis = weights * jacobian, weights * mass, np.diag(columns)
    doubt = ""
    while len(mass):
        left, sizes, _ = np.linalg.svd(mass)
        rank = int((sizes > RANK_TOLERANCE).sum())
        if rank == len(mass):
            break
        constraints = left[:, rank:].T @ jacobian
        _, sizes, right = np.linalg.svd(constraints)
        if sizes[-1] <= RANK_TOLERANCE * (abs(left[:, rank:].T) @ abs(jacobian)).max():
            doubt = DEGENERATE
        free = right[len(constraints) :].T
        jacobian, mass, basis = left[:, :rank].T @ jacobian @ free, left[:, :rank].T @ mass @ free, basis @ free
    return jacobian, mass, basis, doubt
