"""Which eigenvalues a spectrum holds, and in which form."""

from collections.abc import Callable

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.eigen.eigenpairs import Eigenpairs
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
# A value whose sign is unsure counts as zero if its error is below these shares of the slow rate and the largest value.
ZERO_SHARE, RADIUS_ROUNDING = 1e-4, 2e-12
UNCONVERGED = "some eigenvalues that may be unstable did not converge"
# The relative error of eigenvalues that are far from the axis.
FAR_TOLERANCE = 1e-2
# Values within this share of the reach, or of this multiple of the nearest one, are near the axis.
NEAR_SHARE, NEAR_MULTIPLE = 0.1, 1.5
# Even the value nearest to the axis gets no more than this, if it is farther away than this share of the reach.
LEADING_TOLERANCE, LEADING_SHARE = 1e-3, 0.3


def allowed_errors(tolerance: float, reach: float) -> Callable[[Array], Array]:
    """From eigenvalues to the errors that they may have."""

    def errors(values: Array) -> Array:
        sizes = abs(values.real)
        near = sizes <= max(NEAR_SHARE * reach, NEAR_MULTIPLE * sizes.min())
        tight = np.where(sizes <= LEADING_SHARE * reach, tolerance, max(tolerance, LEADING_TOLERANCE))
        return sizes * np.where(near, tight, max(tolerance, FAR_TOLERANCE))

    return errors


def last_needed(values: Array, errors: Array | float = 0.0) -> float:
    """The real part down to which the values must be known, or -inf if there are too few. Pairs come once."""
    order = np.argsort(-values.real)
    copies = np.where(values.imag > 0, 2, 1)[order]
    stable = np.cumsum(copies * (values.real < -errors)[order])
    enough = (np.cumsum(copies) >= LEAST_VALUES) & (stable >= LEAST_STABLE)
    return float(values.real[order][enough.argmax()]) * (1 + CLUSTER_WIDTH) if enough.any() else -np.inf


def signs_are_sure(modes: Eigenpairs, rate: float, radius: float) -> bool:
    """Whether each real part exceeds its error, or is zero to many digits beside the slow `rate` or to rounding."""
    zero = ZERO_SHARE * rate + RADIUS_ROUNDING * radius
    return bool((modes.errors <= np.maximum(abs(modes.values.real), zero)).all())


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


def worth_keeping(values: Array, errors: Array) -> Array:
    """As `choose`, but as a mask, and sparing: each costs solves at every point.

    Of stable values with one real part, as in a damped wave, only the slowest and their copies are kept.
    """
    edge, stable = last_needed(values, errors), values.real < -errors
    if edge == -np.inf:
        return np.ones(len(values), bool)
    tied = stable & (values.real >= edge) & (values.real <= edge * (1 - 2 * CLUSTER_WIDTH))
    keep = (values.real >= edge) & ~tied
    for place in np.flatnonzero(tied)[np.argsort(abs(values[tied]), kind="stable")]:
        if last_needed(values[keep], errors[keep]) == -np.inf or (
            abs(values[keep] - values[place]).min() <= CLUSTER_WIDTH * abs(values[place])
            and np.count_nonzero(keep & stable) < MOST_STABLE
        ):
            keep[place] = True
    light = np.flatnonzero(stable & lightly_damped(values))
    slower_first = 1 + CLUSTER_WIDTH * np.argsort(np.argsort(abs(values[light]))) / max(len(light), 1)
    keep[light[np.argsort(-values.real[light] * slower_first)[:MOST_LIGHT_PAIRS]]] = True
    return keep | ~stable


def as_spectrum(modes: Eigenpairs, doubt: str = "") -> Spectrum:
    values, rows, errors = [], [], []
    for index in choose(modes.values, modes.errors):
        value, vector = modes.values[index], modes.vectors[index]
        values += [value, value.conjugate()] if value.imag else [value]
        rows += [vector.real, vector.imag] if value.imag else [vector.real]
        errors += [modes.errors[index]] * (2 if value.imag else 1)
    shape = (len(values), modes.vectors.shape[1])
    return Spectrum(np.array(values, complex), np.array(rows).reshape(shape), np.array(errors), doubt)
