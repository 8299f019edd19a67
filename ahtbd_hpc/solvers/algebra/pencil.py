"""The Jacobian and the mass matrix at one state."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.petsc_arrays import local_rows
from ahtbd_hpc.solvers.algebra.petsc_shell import VecAdapter, diagonal
from ahtbd_hpc.solvers.algebra.scaling import block_scales, reciprocal
from ahtbd_hpc.solvers.algebra.vectors import Vectors


class Mass:
    """A mass matrix and what is known of it. A constant one serves many pencils."""

    def __init__(self, matrix: PETSc.Mat, vectors: Vectors) -> None:
        self.matrix, self._vectors, self._state = matrix, vectors, matrix.stateGet()
        self.port = VecAdapter(matrix)
        self.diagonal = diagonal(matrix)
        row_sums = self.port.multiply(matrix, vectors.probe)
        self.is_diagonal = vectors.all(np.array_equal(row_sums, self.diagonal * vectors.probe))
        self.sizes = abs(np.where(self.diagonal != 0, self.diagonal, row_sums))
        self.felt = self.port.multiply(matrix, vectors.probe, True) != 0
        self.singular = not vectors.all(self.sizes.all())
        self.zero = vectors.all(not self.sizes.any())

    @cached_property
    def per_total(self) -> Array:
        """One over the whole mass of each unknown's field, in the sign of its own."""
        vectors = self._vectors
        totals = vectors.sum(np.bincount(vectors.layout.field, self.apply(np.sign(self.diagonal)), vectors.fields))
        return vectors.spread(reciprocal(totals)) * np.sign(self.diagonal)

    @cached_property
    def rows(self) -> sp.csr_matrix:
        return local_rows(self.matrix)

    def holds(self, matrix: PETSc.Mat) -> bool:
        return matrix is self.matrix and self._vectors.all(matrix.stateGet() == self._state)

    def apply(self, x: Array, transpose: bool = False) -> Array:
        return self.diagonal * x if self.is_diagonal else self.port.multiply(self.matrix, x, transpose)


class Pencil:
    """J = sparse + leftᵀ right, and M. It is valid until the system assembles again."""

    def __init__(self, vectors: Vectors, sparse: PETSc.Mat, mass: Mass, left: Array, right: Array) -> None:
        self.vectors, self.sparse, self.mass, self.left, self.right = vectors, sparse, mass, left, right
        self.port, self.masses, self.constrained, self.apply_mass = mass.port, mass.sizes, mass.singular, mass.apply

    def apply(self, x: Array, transpose: bool = False) -> Array:
        y = self.port.multiply(self.sparse, x, transpose)
        if len(self.left):
            left, right = (self.right, self.left) if transpose else (self.left, self.right)
            y += self.vectors.sum(right @ x) @ left
        return y

    def apply_shifted(self, shift: complex, x: Array, transpose: bool = False) -> Array:
        y = self.apply(x, transpose)
        return y - shift * self.apply_mass(x, transpose) if shift else y

    def term_sizes(self, x: Array, transpose: bool = False) -> Array:
        """About |J| |x|: what the rounding errors of J x are relative to."""
        sizes = abs(self.port.multiply(self.sparse, x * self.vectors.probe, transpose))
        if len(self.left):
            left, right = (self.right, self.left) if transpose else (self.left, self.right)
            sizes += self.vectors.sum(abs(right) @ abs(x)) @ abs(left)
        return sizes

    def weights(self, units: Array) -> Array:
        """What takes the fields' units out of a mode. Unknowns without mass follow from the others, and get zero."""
        weights = self.vectors.spread(1 / units)
        return weights * self.mass.felt if self.constrained else weights

    def test_weights(self, units: Array) -> Array:
        """What makes x · (weights M x) a squared length without units, and the same on every level."""
        return self.weights(units) ** 2 * self.mass.per_total

    @cached_property
    def block_sizes(self) -> Array:
        """The typical size of J's entries in the rows of one field and the columns of another."""
        vectors = self.vectors
        probes = (vectors.probe * (vectors.layout.field == field) for field in range(vectors.fields))
        return np.array([vectors.field_norms(self.apply(probe)) for probe in probes]).T

    @cached_property
    def block_scales(self) -> tuple[Array, Array]:
        return block_scales(self.block_sizes) if self.vectors.fields > 1 else (np.ones(1), np.ones(1))

    @cached_property
    def finite(self) -> bool:
        return self.vectors.all(np.isfinite(self.apply(self.vectors.probe).sum()))
