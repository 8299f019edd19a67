"""Scalings that take the units out of small matrices."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed

# Each sweep halves the exponent of the imbalance, so these undo units of 1e±12 to within a factor of two.
SWEEPS = 7
# Entries whose logarithm is within this of zero count as balanced.
LOG_SLACK = 3.0


def reciprocal(values: Array) -> Array:
    """1 / values, and 1 where a value is zero."""
    return 1 / np.where(values > 0, values, 1.0)


def equilibrate(sizes: Array, sweeps: int = SWEEPS) -> tuple[Array, Array]:
    """Row and column factors that bring the sums of a non-negative matrix near 1 (Sinkhorn's iteration)."""
    columns = np.ones(sizes.shape[1])
    for _ in range(sweeps):
        rows = reciprocal(sizes @ columns)
        columns = reciprocal(rows @ sizes)
    return rows, columns


def block_scales(sizes: Array) -> tuple[Array, Array]:
    """As `equilibrate`, from a start that is the same in any units: the least squares of the logarithms.

    Entries that no scaling can lift, like the rounding errors of a field that is zero, get ever less weight.
    """
    present = (sizes > 0) & np.isfinite(sizes)
    logs, count, weights = np.log(np.where(present, sizes, 1.0)), len(sizes), present * 1.0
    for _ in range(3 * SWEEPS):
        normal = np.diag(np.concatenate([weights.sum(axis=1), weights.sum(axis=0)]) + 1e-10)
        normal[:count, count:], normal[count:, :count] = weights, weights.T
        weighted = weights * logs
        shifts = -np.linalg.solve(normal, np.concatenate([weighted.sum(axis=1), weighted.sum(axis=0)]))
        scaled = logs + shifts[:count, None] + shifts[count:]
        if scaled[present].max(initial=0.0) < LOG_SLACK:
            break
        weights = present / np.maximum(1, -scaled / LOG_SLACK) ** 2
    start = np.exp(shifts[count:])
    rows, columns = equilibrate(sizes * start, 3 * SWEEPS)
    return rows, start * columns


def balance(sizes: Array) -> Array:
    """Units d in which sizes[i, j] d[j] / d[i] has like row and column norms (Osborne's iteration).

    The diagonal counts, so that a one-way coupling shrinks to its size and no further.
    """
    units = np.ones(len(sizes))
    for _ in range(4 * SWEEPS):
        scaled = sizes * units / units[:, None]
        rows, columns = scaled.sum(axis=1), scaled.sum(axis=0)
        ratio = np.where((rows > 0) & (columns > 0), rows * reciprocal(columns), 1.0)
        if np.all(abs(np.log(ratio)) < 0.3):
            break
        units *= ratio ** (1 / 3)
    return units


def scaled_inverse(matrix: Array) -> Array:
    """The inverse of a small matrix whose rows and columns have any units."""
    rows, columns = equilibrate(abs(matrix), 3)
    try:
        inverse = columns[:, None] * np.linalg.inv(rows[:, None] * matrix * columns) * rows
    except np.linalg.LinAlgError:
        raise SolveFailed("the bordered matrix is singular") from None
    if not np.isfinite(inverse).all():
        raise SolveFailed("the bordered matrix is singular or not finite")
    return inverse
