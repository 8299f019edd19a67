"""Which eigenvalues a spectrum holds, and in which form."""

from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.interface import Spectrum

LEAST_VALUES = 4
# Stable values that are kept, so that the tracker sees a mode before it crosses.
LEAST_STABLE = 2
# A cluster of stable values may be endless, as when a field does not diffuse. It is cut here.
MOST_STABLE = 16
# Real parts that agree to this share of their size belong to one cluster.
CLUSTER_WIDTH = 1e-2
# A pair whose real part is within this share of its frequency is nearing the axis, however far down the list.
LIGHT_DAMPING = 0.1
MOST_LIGHT_PAIRS = 2
# Of pairs with one real part, as in a damped wave, the slower come first.
TIE_BREAK = 1e-9
# Vectors of one multiple value are independent if their Gram matrix has no eigenvalue below this.
INDEPENDENCE = 1e-13


@dataclass(frozen=True)
class Eigenpairs:
    """Eigenpairs in any order. A complex pair appears once, by its member in the upper half plane."""

    values: Array
    vectors: Array
    errors: Array


def subset(modes: Eigenpairs, chosen: Array) -> Eigenpairs:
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


def last_needed(values: Array, errors: Array | float = 0.0) -> float:
    """The real part down to which the values must be known, or -inf if there are too few. Pairs come once."""
    order = np.argsort(-values.real)
    copies = np.where(values.imag > 0, 2, 1)[order]
    stable = np.cumsum(copies * (values.real < -errors)[order])
    enough = (np.cumsum(copies) >= LEAST_VALUES) & (stable >= LEAST_STABLE)
    return float(values.real[order][enough.argmax()]) * (1 + CLUSTER_WIDTH) if enough.any() else -np.inf


def lightly_damped(values: Array) -> Array:
    return -values.real < LIGHT_DAMPING * abs(values.imag)


def choose(values: Array, errors: Array) -> Array:
    """The positions of the values to report, rightmost first. Pairs come once."""
    order = np.argsort(-values.real, kind="stable")
    if len(values) <= LEAST_STABLE:
        return order
    ranked = np.argsort(-values.real + TIE_BREAK * values.imag, kind="stable")
    values, errors = values[ranked], errors[ranked]
    stable = values.real < -errors
    keep = ~stable | ((values.real >= last_needed(values, errors)) & (np.cumsum(stable) <= MOST_STABLE))
    keep[np.flatnonzero(~keep & lightly_damped(values))[:MOST_LIGHT_PAIRS]] = True
    return order[keep[np.argsort(ranked)][order]]


def upper_half(values: Array, vectors: Array, errors: Array) -> Eigenpairs:
    """The eigenpairs of a real problem as modes. A pair that is real within its error becomes two real values."""
    if not values.imag.any():
        return Eigenpairs(values.astype(complex), vectors.real, errors)
    split = abs(values.imag) <= errors
    rows = np.where((split & (values.imag < 0))[:, None], vectors.imag, np.where(split[:, None], vectors.real, vectors))
    keep = split | (values.imag > 0)
    return Eigenpairs(np.where(split, values.real, values)[keep], rows[keep], errors[keep])


def as_spectrum(modes: Eigenpairs, doubt: str = "") -> Spectrum:
    values, rows, errors = [], [], []
    for index in choose(modes.values, modes.errors):
        value, vector = modes.values[index], modes.vectors[index]
        values += [value, value.conjugate()] if value.imag else [value]
        rows += [vector.real, vector.imag] if value.imag else [vector.real]
        errors += [modes.errors[index]] * (2 if value.imag else 1)
    shape = (len(values), modes.vectors.shape[1])
    return Spectrum(np.array(values, complex), np.array(rows).reshape(shape), np.array(errors), doubt)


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
