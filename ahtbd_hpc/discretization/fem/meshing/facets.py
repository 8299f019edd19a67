"""The facets of a whole mesh in one list, whatever the types of its cells."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.fem.mesh import ElementMesh, Seam, joined, shaped

NO_CORNER = -1  # fills the row of a triangle among quadrilaterals


class Facets:
    """Block by block and cell by cell, so that an inner facet is listed twice."""

    def __init__(self, mesh: ElementMesh) -> None:
        self._mesh = mesh
        self.width = max(len(facet) for block in mesh.blocks for facet in block.cell.facets)
        self.vertices = np.full((sum(block.marks.size for block in mesh.blocks), self.width), NO_CORNER)
        parts = shaped(self.vertices.ravel(), [(*block.marks.shape, self.width) for block in mesh.blocks])
        for block, part in zip(mesh.blocks, parts):
            for index, facet in enumerate(block.cell.facets):
                part[:, index, : len(facet)] = block.vertices[:, facet]
        self.cell = joined([block.numbers.repeat(len(block.cell.facets)) for block in mesh.blocks])
        self.classes = row_classes(self.vertices)  # the same for the two listings of one facet
        self.cells_around = np.bincount(self.classes)[self.classes]

    @cached_property
    def pairs(self) -> Array:
        """A row with the two listings of each facet that two cells share."""
        order = np.argsort(self.classes, kind="stable")
        first = np.flatnonzero(np.diff(self.classes[order]) == 0)
        return np.column_stack([order[first], order[first + 1]])

    def find(self, rows: Array) -> Array:
        """For each row of vertices, one listing of the facet that has them, or -1."""
        rows = self.padded(rows)
        near = np.flatnonzero(np.isin(self.vertices, rows).all(axis=1))
        return np.append(near, -1)[matching_rows(self.vertices[near], rows)]

    def padded(self, rows: Array) -> Array:
        return np.pad(rows, ((0, 0), (0, self.width - rows.shape[1])), constant_values=NO_CORNER)

    def by_block(self, values: Array) -> list[Array]:
        """For each block, (cell, facet) -> value."""
        return shaped(values, [block.marks.shape for block in self._mesh.blocks])


def row_classes(rows: Array) -> Array:
    """A number from 0 up for each row, which rows with the same set of entries share."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    classes = np.zeros(len(rows), np.int64)
    classes[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return classes


def matching_rows(table: Array, rows: Array) -> Array:
    """For each row, a row of the table with the same set of entries, or -1."""
    classes = row_classes(np.concatenate([table, rows]))
    found = np.full(len(classes), -1)
    found[classes[: len(table)]] = np.arange(len(table))
    return found[classes[len(table) :]]


def vertex_points(mesh: ElementMesh) -> Array:
    """(vertex, axis) -> coordinate, of a whole mesh."""
    points = np.empty((mesh.vertex_count, mesh.axes))
    for block in mesh.blocks:
        points[block.vertices] = block.geometry[:, : block.vertices.shape[1]]
    return points


def connected_pieces(vertex_count: int, links: Sequence[Array]) -> Array:
    """For each vertex, a number that it shares with all that rows of the `links` join it to."""
    first = joined([np.empty(0, int), *(rows[:, :1].repeat(rows.shape[1]) for rows in links)])
    second = joined([np.empty(0, int), *links])
    second = np.where(second == NO_CORNER, first, second)
    graph = sparse.csr_matrix((np.ones(len(first), bool), (first, second)), shape=(vertex_count,) * 2)
    return connected_components(graph, directed=False)[1]


def seam_links(seams: Sequence[Seam]) -> list[Array]:
    """Rows of two tied vertices."""
    return [seam.vertices.swapaxes(1, 2).reshape(-1, 2) for seam in seams]
