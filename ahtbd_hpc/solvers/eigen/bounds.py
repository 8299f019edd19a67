"""The sizes of a pencil's eigenvalues, and of their rounding errors."""

from collections.abc import Callable

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.petsc_shell import diagonal
from ahtbd_hpc.solvers.algebra.scaling import balance, reciprocal
from ahtbd_hpc.solvers.algebra.vectors import EPSILON
from ahtbd_hpc.solvers.eigen.interface import Invert

# The first shift ever, as a share of the largest eigenvalue.
SMALL_SHIFT = 1.2345e-5
# Shifts are no round numbers, and so no eigenvalues.
UNROUND = 1.0873


def field_units(pencil: Pencil, operator: Callable[[Array], Array]) -> Array:
    """Balance x -> (J - shift M)⁻¹ M x. A field without mass gets the size that the others drive in it."""
    vectors = pencil.vectors
    if vectors.fields == 1:
        return np.ones(1)
    probes = (vectors.probe * (vectors.layout.field == field) for field in range(vectors.fields))
    sizes = np.array([vectors.field_norms(operator(probe)) for probe in probes]).T
    massive = sizes.any(axis=0)
    roots = np.sqrt(vectors.field_sizes)
    units = np.zeros(vectors.fields)
    units[massive] = balance((roots[:, None] * sizes / roots)[np.ix_(massive, massive)])
    units[~massive] = (sizes @ units)[~massive] / (sizes.diagonal().max() or 1.0)
    return np.where(units > 0, units, 1.0)


def per_mass(pencil: Pencil) -> Array:
    """What turns a row of J into a rate; zero in the rows without mass."""
    return np.where(pencil.masses > 0, reciprocal(pencil.masses), 0.0)


def multipliers(pencil: Pencil) -> Array:
    """The unknowns without mass that their own equation may not hold: pressures and scalars."""
    vectors = pencil.vectors
    scalars = vectors.spread((vectors.field_sizes == 1) & bool(len(pencil.left)))
    return (pencil.masses == 0) & ((diagonal(pencil.sparse) == 0) | scalars)


def fewest_finite(pencil: Pencil) -> int:
    """A lower bound on the number of finite eigenvalues: each multiplier takes up to two."""
    counts = [np.count_nonzero(pencil.masses), np.count_nonzero(multipliers(pencil))]
    massive, tied = pencil.vectors.sum(np.array(counts))
    return int(massive - 2 * tied)


def spectral_radius(pencil: Pencil) -> float:
    """About the largest finite eigenvalue: a few steps of the power method on the rows that have mass."""
    vectors, factors = pencil.vectors, per_mass(pencil)
    x: Array = np.where(factors > 0, vectors.probe, 0.0)
    growth = []
    # Unknowns without mass that their own equation gives, as in a fourth-order problem, are put in first.
    sweeps, pivots = 0, np.zeros(0)
    if pencil.constrained:
        own = diagonal(pencil.sparse) * (factors == 0) * ~multipliers(pencil)
        pivots = np.sign(own) * reciprocal(abs(own))
        sweeps = np.count_nonzero(vectors.field_norms(pivots))
    for _ in range(6):
        for _ in range(sweeps):
            x -= pivots * pencil.apply(x)
        x = factors * pencil.apply(x)
        growth.append(float(vectors.norms(x)))
        if not growth[-1] > 0:
            return max(growth) or 1.0
        x = x / growth[-1]
    # The first steps carry the fields' units; two together are the same for a real value and a pair.
    return 2 * float(np.sqrt(growth[-1] * growth[-2]))


def slowest_rate(pencil: Pencil, invert: Invert, radius: float) -> float:
    """A little beyond the size of the eigenvalue nearest to zero, by a few steps of inverse iteration."""
    small = SMALL_SHIFT * radius
    resolvent, x, growth = invert(pencil, small), pencil.vectors.probe, []
    for _ in range(4):
        x = resolvent.solve(pencil.apply_mass(x))
        growth.append(float(pencil.vectors.norms(x)))
        x = x / growth[-1]
    resolvent.destroy()
    nearest = float(np.nan_to_num(1 / np.sqrt(growth[-1] * growth[-2])))
    return UNROUND * min(max(2 * nearest, small), radius)


def rounding_level(pencil: Pencil, vector: Array, units: Array) -> float:
    """How far the rounding errors in J's entries can move the eigenvalue of this vector."""
    weights, norm = pencil.weights(units), pencil.vectors.norms
    terms = weights * per_mass(pencil) * pencil.term_sizes(abs(vector))
    return float(2 * EPSILON * norm(terms) / norm(weights * vector))
