"""The sizes of a pencil's eigenvalues, of their rounding errors, and of their changes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.petsc_shell import diagonal
from ahtbd_hpc.solvers.algebra.scaling import balance, reciprocal
from ahtbd_hpc.solvers.algebra.vectors import EPSILON
from ahtbd_hpc.solvers.eigen.selection import Eigenpairs

# The share by which the low-rank terms may change before a new search is due.
SCALAR_CHANGE = 1e-5
# What a change in the derivative terms counts on smooth modes, as a share of its norm.
ROUGH_SHARE = 0.05


@dataclass(frozen=True)
class SearchResult:
    """What a search found, which may be more than a spectrum holds."""

    modes: Eigenpairs
    edge: float  # any eigenvalue that is missing lies left of this
    units: Array  # a size for each field, in which the modes are about as near to orthogonal as scaling can make them
    doubt: str = ""

    @property
    def reach(self) -> float:
        """The rate that separates slow eigenvalues from the rest."""
        if np.isfinite(self.edge) and self.edge < 0:
            return -self.edge
        return float(abs(self.modes.values).max(initial=0.0)) or 1.0


def field_units(pencil: Pencil, operator: Callable[[Array], Array]) -> Array:
    """Balance x -> (J - pole M)⁻¹ M x. A field without mass gets the size that the others drive in it."""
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


def rounding_level(pencil: Pencil, vector: Array, units: Array) -> float:
    """How far the rounding errors in J's entries can move the eigenvalue of this vector."""
    weights, norm = pencil.weights(units), pencil.vectors.norms
    terms = weights * per_mass(pencil) * pencil.term_sizes(abs(vector))
    return float(2 * EPSILON * norm(terms) / norm(weights * vector))


class Drift:
    """Estimates how far any eigenvalue can have moved since a pencil, by the norm of M⁻¹ times the change in J."""

    def __init__(self, pencil: Pencil, units: Array) -> None:
        self._units = pencil.vectors.spread(units)
        self._probe = pencil.vectors.probe * self._units
        self._rows, self._masses = pencil.apply(self._probe), pencil.masses
        self._constants = self._reactions(pencil)
        self._low_rank = np.concatenate([pencil.left, pencil.right])

    def _reactions(self, pencil: Pencil) -> Array:
        fields = pencil.vectors.layout.field
        return np.array([pencil.apply(self._units * (fields == field)) for field in range(pencil.vectors.fields)])

    def on_smooth_modes(self, pencil: Pencil, drift: float) -> float:
        """A smaller estimate, in which the reaction terms count in full and derivatives less than in `drift`.

        A change in advection reaches the norm through the grid's finest modes, which diffusion damps far more.
        """
        if not np.isfinite(drift):
            return drift
        change = abs(self._reactions(pencil) - self._constants).sum(axis=0) * per_mass(pencil) / self._units
        return min(drift, max(float(pencil.vectors.max(np.array([change.max(initial=0.0)]))[0]), ROUGH_SHARE * drift))

    def __call__(self, pencil: Pencil) -> float:
        vectors, factors = pencil.vectors, per_mass(pencil) / self._units
        change = abs(pencil.apply(self._probe) - self._rows)
        drift = (factors * change).max(initial=0.0)
        if pencil.constrained or pencil.masses is not self._masses:
            # A relative change in a constraint or a mass may reach every eigenvalue, the largest too.
            sizes = vectors.spread(reciprocal(vectors.field_norms(self._rows)))
            relative = np.where(factors > 0, abs(self._masses * factors * self._units - 1), change * sizes)
            shares = vectors.max(np.array([relative.max(initial=0.0), (factors * abs(self._rows)).max(initial=0.0)]))
            drift += shares.prod()
        if pencil.constrained and len(pencil.left):
            # A scalar that holds an integral can take an eigenvalue through infinity, with no large change in J.
            now, norms = np.concatenate([pencil.left, pencil.right]), vectors.norms
            if now.shape != self._low_rank.shape or (norms(now - self._low_rank) > SCALAR_CHANGE * norms(now)).any():
                return np.inf
        return float(vectors.max(np.array([np.nan_to_num(drift, nan=np.inf)]))[0])
