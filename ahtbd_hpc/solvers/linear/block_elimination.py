"""From an approximate inverse of the sparse matrix to one of the whole bordered matrix."""

from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.scaling import scaled_inverse
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.interface import Border

# A column that has changed by less than this share keeps its response: a V-cycle is no more exact.
COLUMN_CHANGE = 0.02


class Inverse(Protocol):
    """An approximate inverse of a regular matrix that is near J - shift M - leftᵀ right."""

    left: Array
    right: Array

    def apply(self, x: Array, transpose: bool = False) -> Array: ...


def no_border(pencil: Pencil) -> Border:
    empty = pencil.vectors.stack([])
    return Border(empty, empty, np.zeros((0, 0)))  # type: ignore[arg-type]


_kept_answers: WeakKeyDictionary[Inverse, tuple[Array, bool, list[Array]]] = WeakKeyDictionary()


def _low_rank_answers(inverse: Inverse, columns: Array, transpose: bool, vectors: Vectors) -> list[Array]:
    """These columns are often the same for a whole run, so each inverse answers them once."""
    if not len(columns):
        return []
    kept = _kept_answers.get(inverse)
    if kept is None or kept[1] != transpose or not vectors.all(np.array_equal(kept[0], columns)):
        kept = _kept_answers[inverse] = columns, transpose, [-inverse.apply(column, transpose) for column in columns]
    return list(kept[2])


class Responses:
    """An inexact inverse's answers to the last solve's columns, which the next solves at a point mostly repeat."""

    def __init__(self) -> None:
        self._columns: Array | None = None
        self._transpose, self._sizes = False, np.zeros(0)

    def to(self, columns: Array, inverse: Inverse, transpose: bool, vectors: Vectors) -> Array:
        if not len(columns):
            return columns
        alike = np.zeros(len(columns), bool)
        if self._columns is not None and self._columns.shape == columns.shape and transpose == self._transpose:
            change = np.array([vectors.field_norms(row) for row in columns - self._columns])
            alike = (change <= COLUMN_CHANGE * self._sizes).all(axis=1)
        else:
            self._columns, self._answers = np.empty_like(columns), np.empty_like(columns)
            self._transpose, self._sizes = transpose, np.empty((len(columns), vectors.fields))
        for place in np.flatnonzero(~alike):
            self._answers[place] = -inverse.apply(columns[place], transpose)
            self._columns[place], self._sizes[place] = columns[place], vectors.field_norms(columns[place])
        return self._answers


class Elimination:
    """Block elimination of the low-rank terms, the border and the near-null vectors, as one small system.

    With K the inverse, [[K⁻¹, B], [C, D]] (x, y) = (f, g) has y = (D - C K B)⁻¹ (g - C K f) and x = K f - K B y.
    Each low-rank term adds a column and a row to B and C. Each near-null vector adds its multiple in the solution as
    an unknown, and the equation that the residual has no part along its test vector (see `inflation`).
    """

    def __init__(
        self,
        pencil: Pencil,
        inverse: Inverse,
        border: Border,
        transpose: bool = False,
        near_null: tuple[Array, Array] | None = None,
        responses: Responses | None = None,
    ) -> None:
        self._vectors = vectors = pencil.vectors
        self._inverse, self._transpose = inverse, transpose
        left, right = (inverse.right, inverse.left) if transpose else (inverse.left, inverse.right)
        empty = vectors.stack([])
        trials, self._tests = (empty, empty) if near_null is None else near_null[:: -1 if transpose else 1]
        self._border = slice(len(left), len(left) + len(border.rows))
        self._inflated = slice(self._border.stop, None)
        answers = _low_rank_answers(inverse, left, transpose, vectors)
        if responses:
            answers += list(responses.to(np.asarray(border.columns), inverse, transpose, vectors))
        else:
            answers += [-inverse.apply(column, transpose) for column in border.columns]
        # How u moves with each extra unknown, and how each extra equation reads u.
        self.directions = vectors.stack([*answers, *trials])
        self._readings = vectors.stack([*right, *border.rows, *(pencil.apply(w, not transpose) for w in self._tests)])
        small: Array = self._readings @ self.directions.T
        small[self._inflated, self._border] += self._tests @ np.asarray(border.columns).T
        small = vectors.sum(small)
        small[: len(left), : len(left)] -= np.eye(len(left))
        small[self._border, self._border] += border.corner
        self._small = scaled_inverse(small) if len(small) else small

    @property
    def border_directions(self) -> Array:
        return self.directions[self._border]

    def apply(self, rhs: Array, border_rhs: Array | float = 0.0) -> tuple[Array, Array]:
        x = self._inverse.apply(rhs, self._transpose)
        if not len(self._small):
            return x, np.zeros(0)
        misfit: Array = -(self._readings @ x)
        if len(self._tests):
            misfit[self._inflated] += self._tests @ rhs
        misfit = self._vectors.sum(misfit)
        misfit[self._border] += border_rhs
        extra = self._small @ misfit
        step = extra @ self.directions if len(extra) > 1 else extra[0] * self.directions[0]
        step += x
        return step, extra[self._border]
