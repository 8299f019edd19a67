"""Small matrices, whole on every rank."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.solvers.algebra.vectors import Vectors


def whole_rows(rows: Array, vectors: Vectors) -> Array:
    """Stacked vectors, whole on every rank."""
    if vectors.serial:
        return rows
    whole = np.zeros((len(rows), vectors.size), rows.dtype)
    whole[:, vectors.own] = rows
    return vectors.sum(whole)


def whole_matrix(matrix: PETSc.Mat, vectors: Vectors) -> Array:
    starts, columns, values = matrix.getValuesCSR()
    rows = np.zeros((vectors.local, vectors.size))
    rows[np.repeat(np.arange(vectors.local), np.diff(starts)), columns] = values
    return whole_rows(rows.T, vectors).T


def whole_jacobian(sparse: PETSc.Mat, left: Array, right: Array, vectors: Vectors) -> Array:
    matrix = whole_matrix(sparse, vectors)
    return matrix + whole_rows(left, vectors).T @ whole_rows(right, vectors) if len(left) else matrix
