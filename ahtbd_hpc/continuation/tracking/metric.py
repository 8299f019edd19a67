"""Lengths and angles that do not change with the mesh or the units.

A state `z` is this rank's unknowns followed by the parameter, which every rank holds.
"""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.system import Layout


def total(layout: Layout, local: Array) -> Array:
    """The sum of a small real array over all ranks."""
    if layout.comm.size == 1:
        return local
    summed = np.empty(np.shape(local))
    layout.comm.Allreduce(np.array(local, dtype=float, order="C"), summed)
    return summed


def field_sums(layout: Layout, values: Array) -> Array:
    if len(layout.names) == 1:
        return total(layout, np.array([values.sum()]))
    return total(layout, np.bincount(layout.field, values, len(layout.names)).astype(float))


def field_sizes(layout: Layout, u: Array) -> Array:
    """Each field's root mean square."""
    return np.sqrt(field_sums(layout, layout.weight * u * u))


class Metric:
    """Measures each field against its scale, and the parameter against the width of its range.

    A field of scale 0 is silent: it has been nothing but zero or rounding noise so far, and does not count.
    """

    def __init__(self, layout: Layout, width: float, scales: Array) -> None:
        self.layout, self.width, self.scales = layout, width, np.asarray(scales, dtype=float)
        self.silent = self.scales == 0
        heard = self.scales[~self.silent]
        stand_in = np.exp(np.log(heard).mean()) if len(heard) else 1.0
        per_field = 1 / (np.where(self.silent, stand_in, self.scales) ** 2 * max(1, len(heard)))
        # Modes may live in silent fields, so they are compared with weights that leave no field out.
        self.mode_weights = layout.weight * per_field[layout.field]
        self.weights = self.mode_weights * ~self.silent[layout.field] if self.silent.any() else self.mode_weights

    def with_scales(self, scales: Array) -> "Metric":
        return self if np.array_equal(scales, self.scales) else Metric(self.layout, self.width, scales)

    def grown(self, u: Array) -> "Metric":
        """Scales are the largest sizes that a branch has had."""
        return self.with_scales(np.where(self.silent, 0, np.maximum(self.scales, field_sizes(self.layout, u))))

    def dot(self, a: Array, b: Array) -> float:
        return float(total(self.layout, (self.weights * a[:-1]) @ b[:-1]) + a[-1] * b[-1] / self.width**2)

    def gram(self, a: Array, b: Array) -> Array:
        """The inner products of the rows of `a` with those of `b`."""
        fields = total(self.layout, (a[:, :-1] * self.weights) @ b[:, :-1].T)
        return fields + np.outer(a[:, -1], b[:, -1]) / self.width**2

    def norm(self, z: Array) -> float:
        return self.dot(z, z) ** 0.5

    def unit(self, z: Array) -> Array:
        return z / (self.norm(z) or 1.0)

    def unit_sizes(self) -> Array:
        """For each unknown, the size that gives its field unit length in a mode."""
        return np.sqrt(self.layout.weight / self.mode_weights)

    def phase_rows(self, phase_conditions: Array) -> Array:
        """The phase conditions. In the user's own units, since a symmetry may turn one field into another."""
        rows = phase_conditions * self.layout.weight
        return (
            rows / total(self.layout, (rows * phase_conditions).sum(axis=1))[:, None] if len(phase_conditions) else rows
        )

    def mode_gram(self, a: Array, b: Array) -> Array:
        return total(self.layout, (a * self.mode_weights) @ b.T)

    def orthonormal_modes(self, vectors: Array, dependent: float = 1e-7) -> Array:
        """A basis of the rows' span, less the directions that are smaller than `dependent` times the largest."""
        if not len(vectors):
            return vectors
        squares, turn = np.linalg.eigh(self.mode_gram(vectors, vectors))
        kept = squares > dependent**2 * squares[-1]
        return (turn[:, kept] / np.sqrt(squares[kept])).T @ vectors
