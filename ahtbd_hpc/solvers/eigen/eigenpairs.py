"""Eigenpairs as data, and what an eigensolver returns."""

from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.vectors import Vectors

# Vectors of one multiple value are independent if their Gram matrix has no eigenvalue below this.
INDEPENDENCE = 1e-13


@dataclass(frozen=True)
class Eigenpairs:
    """Eigenpairs in any order. A complex pair appears once, by its member in the upper half plane."""

    values: Array
    vectors: Array
    errors: Array


@dataclass(frozen=True)
class SearchResult:
    """What a search found, which may be more than a spectrum holds."""

    modes: Eigenpairs
    edge: float  # any eigenvalue that is missing lies left of this
    units: Array  # a size for each field, in which the modes are about as near to orthogonal as scaling can make them
    doubt: str = ""
    coarse_offset: float = 0.0  # how far left of their true places a coarsest level puts the values near the axis
    vague: int = 0  # so many of the last modes only show where a dense stable band lies, and would not converge

    @property
    def sharp_modes(self) -> Eigenpairs:
        return subset(self.modes, slice(len(self.modes.values) - self.vague))

    @property
    def vague_modes(self) -> Eigenpairs:
        return subset(self.modes, slice(len(self.modes.values) - self.vague, None))

    @property
    def reach(self) -> float:
        """The rate that separates slow eigenvalues from the rest."""
        if np.isfinite(self.edge) and self.edge < 0:
            return -self.edge
        return float(abs(self.modes.values).max(initial=0.0)) or 1.0


def no_eigenpairs(vectors: Vectors) -> Eigenpairs:
    return Eigenpairs(np.zeros(0, complex), vectors.stack([]), np.zeros(0))


def at_nearest(entries: Array, places: Array, values: Array) -> Array:
    """For each value, the entry that stands at the nearest place."""
    return entries[abs(values[:, None] - places).argmin(axis=1)] if len(values) else np.zeros(0)


def subset(modes: Eigenpairs, chosen: Array | slice) -> Eigenpairs:
    return Eigenpairs(modes.values[chosen], modes.vectors[chosen], modes.errors[chosen])


def joined(first: Eigenpairs, second: Eigenpairs) -> Eigenpairs:
    if not len(first.values) or not len(second.values):
        return first if len(first.values) else second
    parts = ((first.values, second.values), (first.vectors, second.vectors), (first.errors, second.errors))
    return Eigenpairs(*map(np.concatenate, parts))


def real_rows(modes: Eigenpairs) -> Array:
    """A real basis: one row for a real value, and two for a pair."""
    if not modes.values.imag.any():
        return modes.vectors.real
    return np.concatenate([modes.vectors.real, modes.vectors.imag[modes.values.imag > 0]])


def upper_half(values: Array, vectors: Array, errors: Array) -> Eigenpairs:
    """The eigenpairs of a real problem as modes. A pair that is real within its error becomes two real values."""
    if not values.imag.any():
        return Eigenpairs(values.astype(complex), vectors.real, errors)
    split = abs(values.imag) <= errors
    rows = np.where((split & (values.imag < 0))[:, None], vectors.imag, np.where(split[:, None], vectors.real, vectors))
    keep = split | (values.imag > 0)
    return Eigenpairs(np.where(split, values.real, values)[keep], rows[keep], errors[keep])


def separate(modes: Eigenpairs, vectors: Vectors | None = None) -> Eigenpairs:
    """Make the vectors of each multiple value orthonormal, unless it is defective. `vectors` is for spread rows."""
    close = abs(modes.values[:, None] - modes.values) <= np.minimum(modes.errors[:, None], modes.errors)
    if close.sum() == len(close):
        return modes
    rows, leaders = modes.vectors.copy(), close.argmax(axis=1)
    for leader in np.flatnonzero(np.bincount(leaders) > 1):
        block = rows[leaders == leader]
        gram = block @ block.conj().T
        gram = gram if vectors is None else vectors.sum(gram)
        gram = gram if modes.values[leader].imag else gram.real
        sizes, directions = np.linalg.eigh(gram)
        if sizes[0] > INDEPENDENCE * sizes[-1]:
            rows[leaders == leader] = (directions / np.sqrt(sizes)) @ directions.conj().T @ block
    return Eigenpairs(modes.values, rows, modes.errors)


def partners(new: Array, old: Array) -> Array:
    """For each new value the place of an old one, nearest first and each only once while they last."""
    distances = abs(new[:, None] - old)
    if len(new) == len(old) and not new.imag.any() and not old.imag.any():
        return np.argsort(old.real)[np.argsort(np.argsort(new.real))]
    places = distances.argmin(axis=1)
    for _ in range(min(distances.shape)):
        row, column = np.unravel_index(distances.argmin(), distances.shape)
        places[row], distances[row], distances[:, column] = column, np.inf, np.inf
    return places
