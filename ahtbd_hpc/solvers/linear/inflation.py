"""The default inflation: the near-null vectors of J become extra unknowns of a linear solve.

With the vectors as the columns of V, and test vectors W near the left null vectors, the solution is x + V α, where

    Wᵀ (b - J (x + V α)) = 0.

This is Hao and Zheng's inflation, applied to J itself and not to JᵀJ. `Elimination` solves for α after each
application of the preconditioner, which takes the small eigenvalues out of the convergence.
"""

from typing import NamedTuple

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.linear.block_elimination import Elimination, Inverse, no_border

# Modes whose eigenvalue is within this share of the reach from zero become extra unknowns, but no more than these.
INFLATION_SHARE, MOST_INFLATED = 0.15, 8


class NearNull(NamedTuple):
    trials: Array  # the rows of Vᵀ
    tests: Array  # the rows of Wᵀ


def worth_inflating(values: Array, reach: float) -> Array:
    """The places of the eigenvalues that slow a solve down. `reach` separates slow eigenvalues from the rest."""
    nearest = np.argsort(abs(values))[:MOST_INFLATED]
    return nearest[abs(values[nearest]) < INFLATION_SHARE * reach]


def near_null(pencil: Pencil, trials: Array, units: Array, inverse: Inverse, symmetric: bool) -> NearNull:
    """Without symmetry, one step of transposed inverse iteration makes the test vectors."""
    trials = np.ascontiguousarray(trials)
    if symmetric or not len(trials):
        return NearNull(trials, trials)
    transposed = Elimination(pencil, inverse, no_border(pencil), True)
    weighted = trials * pencil.test_weights(units)
    return NearNull(trials, np.array([transposed.apply(pencil.apply_mass(row, True))[0] for row in weighted]))
