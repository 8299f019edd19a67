"""How far the eigenvalues can have moved between two pencils."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.pencil import Mass, Pencil
from ahtbd_hpc.solvers.algebra.scaling import reciprocal
from ahtbd_hpc.solvers.algebra.sparse_rows import row_sums
from ahtbd_hpc.solvers.eigen.bounds import per_mass

# The share by which the low-rank terms may change before a new search is due.
SCALAR_CHANGE = 1e-5
# What a change in the derivative terms counts on smooth modes, as a share of its norm.
ROUGH_SHARE = 0.05
# A symmetric pencil is checked for new eigenvalues when they may have come this share of the way from the edge to zero.
LARGEST_DRIFT = 0.3

_row_sums: WeakKeyDictionary[Mass, Array] = WeakKeyDictionary()


def _per_row_sum(pencil: Pencil) -> Array:
    """What turns a row of J into a rate, such that a change of c M counts as c, with finite elements too."""
    mass = pencil.mass
    if mass.is_diagonal:
        return per_mass(pencil)
    if mass not in _row_sums:
        _row_sums[mass] = row_sums(mass.rows, abs(mass.rows.data))
    return np.where(pencil.masses > 0, reciprocal(_row_sums[mass]), 0.0)


class Drift:
    """Estimates how far any eigenvalue can have moved since a pencil, by the norm of M⁻¹ times the change in J."""

    def __init__(self, pencil: Pencil, units: Array) -> None:
        self._units = pencil.vectors.spread(units)
        self._probe = pencil.vectors.probe * self._units
        self._rows, self._masses = pencil.apply(self._probe), pencil.masses
        self._known_reactions: WeakKeyDictionary[Pencil, Array] = WeakKeyDictionary()
        self._constants = self._reactions(pencil)
        self._low_rank = np.concatenate([pencil.left, pencil.right])

    def _reactions(self, pencil: Pencil) -> Array:
        if pencil not in self._known_reactions:
            constants = (self._units * (pencil.vectors.layout.field == field) for field in range(pencil.vectors.fields))
            self._known_reactions[pencil] = np.array([pencil.apply(constant) for constant in constants])
        return self._known_reactions[pencil]

    def on_smooth_modes(self, pencil: Pencil, drift: float) -> float:
        """A smaller estimate, in which the reaction terms count in full and derivatives less than in `drift`.

        A change in advection reaches the norm through the grid's finest modes, which diffusion damps far more.
        """
        return self._smoothed(pencil, drift, lambda: self._reactions(pencil) - self._constants)

    def _smoothed(self, pencil: Pencil, drift: float, reactions: Callable[[], Array]) -> float:
        if not np.isfinite(drift):
            return drift
        change = abs(reactions()).sum(axis=0) * _per_row_sum(pencil) / self._units
        return min(drift, max(float(pencil.vectors.max(np.array([change.max(initial=0.0)]))[0]), ROUGH_SHARE * drift))

    def __call__(self, pencil: Pencil) -> float:
        vectors, factors = pencil.vectors, _per_row_sum(pencil) / self._units
        change = abs(pencil.apply(self._probe) - self._rows)
        drift = (factors * change).max(initial=0.0)
        if pencil.constrained or pencil.masses is not self._masses:
            # A relative change in a constraint or a mass may reach every eigenvalue, the largest too.
            sizes = vectors.spread(reciprocal(vectors.field_norms(self._rows)))
            relative = np.where(factors > 0, abs(self._masses * per_mass(pencil) - 1), change * sizes)
            shares = vectors.max(np.array([relative.max(initial=0.0), (factors * abs(self._rows)).max(initial=0.0)]))
            drift += shares.prod()
        if pencil.constrained and len(pencil.left):
            # A scalar that holds an integral can take an eigenvalue through infinity, with no large change in J.
            now, norms = np.concatenate([pencil.left, pencil.right]), vectors.norms
            if now.shape != self._low_rank.shape or (norms(now - self._low_rank) > SCALAR_CHANGE * norms(now)).any():
                return np.inf
        return float(vectors.max(np.array([np.nan_to_num(drift, nan=np.inf)]))[0])


class GrowthDrift(Drift):
    """Also estimates how far real parts can have moved: a skew change in J only shifts frequencies."""

    def __init__(self, pencil: Pencil, units: Array) -> None:
        super().__init__(pencil, units)
        self._symmetric_parts = self._symmetrized(pencil)

    def _symmetrized(self, pencil: Pencil) -> Array:
        """The mean of the reaction terms and their adjoint in M's inner product. A massless field has no adjoint."""
        vectors, weights = pencil.vectors, pencil.mass.per_total / self._units**2
        massive = vectors.field_norms(pencil.masses) > 0
        parts = self._reactions(pencil).copy()
        for field in np.flatnonzero(massive):
            adjoint = pencil.apply(weights * self._units * (vectors.layout.field == field), True)
            parts[field] = (parts[field] + adjoint * np.sign(weights) * reciprocal(abs(weights))) / 2
        return parts

    def of_fast_growth(self, pencil: Pencil, drift: float) -> float:
        """As `on_smooth_modes`, for the real parts of modes that oscillate much faster than they move."""
        return self._smoothed(pencil, drift, lambda: self._symmetrized(pencil) - self._symmetric_parts)
