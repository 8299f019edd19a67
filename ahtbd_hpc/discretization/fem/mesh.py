"""A rank's part of a mesh, the numbering of its nodes, and its uniform refinement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.spaces import GridSpace
from ahtbd_hpc.discretization.fem.exchange import Directory
from ahtbd_hpc.discretization.fem.reference import ReferenceCell

INTERIOR = 0  # the mark of a facet that is neither on the boundary nor in a group


@dataclass(frozen=True)
class Lattice:
    """A box of equal cells, whose nodes are numbered as those of a grid."""

    bounds: tuple[tuple[float, float], ...]
    cells: tuple[int, ...]
    periodic: tuple[bool, ...]

    def shape(self, degree: int) -> tuple[int, ...]:
        return tuple(degree * n + (not wraps) for n, wraps in zip(self.cells, self.periodic))

    def space(self, degree: int) -> GridSpace:
        axes = (np.linspace(low, high, degree * n + 1) for (low, high), n in zip(self.bounds, self.cells))
        return GridSpace(tuple(axis[:size] for axis, size in zip(axes, self.shape(degree))), self.periodic)

    def index(self, points: Array, degree: int) -> Array:
        low, high = np.array(self.bounds).T
        steps = np.rint((points - low) * (degree * np.array(self.cells) / (high - low))).astype(np.int64)
        return np.ravel_multi_index(tuple(np.moveaxis(steps, -1, 0)), self.shape(degree), mode="wrap")


@dataclass(frozen=True)
class Invariance:
    """The rigid motions that map a domain onto itself."""

    centre: Array
    reach: Array  # from the centre, along each axis
    shifts: Sequence[Array]  # unit vectors
    turns: Sequence[Array]  # skew matrices, of unit angular speed about the centre
    walls: Sequence[frozenset[int]]  # the marks on each connected piece of the boundary


@dataclass(frozen=True)
class CellBlock:
    """This rank's cells of one type. The arrays have a row for each."""

    cell: ReferenceCell
    vertices: Array  # (cell, corner) -> the vertex's number
    geometry: Array  # (cell, node, axis) -> coordinate; curved cells have the nodes of degree 2
    marks: Array  # (cell, facet) -> a number that facets in the same groups share
    kinds: Array  # a number that cells in the same groups share
    numbers: Array  # child k of cell c is cell c * children + k
    span: range  # the numbers of this type's cells on all ranks

    @property
    def geometry_degree(self) -> int:
        return 1 if self.geometry.shape[1] == self.vertices.shape[1] else 2

    def points(self, degree: int) -> Array:
        """(cell, node, axis) -> coordinate."""
        return self.cell.values(self.cell.nodes(degree), self.geometry_degree) @ self.geometry

    def refined(self, nodes: Array) -> CellBlock:
        """`nodes` has the numbers of the cells' nodes of degree 2, which become the vertices."""
        cell, count = self.cell, len(self.cell.children)
        interpolation = cell.child_values(self.geometry_degree).reshape(-1, self.geometry.shape[1])
        marks = np.where(cell.child_facets < 0, INTERIOR, self.marks[:, cell.child_facets])
        return CellBlock(
            cell,
            vertices=nodes[:, cell.children].reshape(-1, len(cell.corners)),
            geometry=(interpolation @ self.geometry).reshape(-1, *self.geometry.shape[1:]),
            marks=marks.reshape(-1, len(cell.facets)),
            kinds=self.kinds.repeat(count),
            numbers=(self.numbers[:, None] * count + np.arange(count)).ravel(),
            span=range(self.span.start * count, self.span.stop * count),
        )


@dataclass(frozen=True)
class Seam:
    """Pairs of facets of one type that periodicity ties together. Any rank may hold any pair.

    The two facets keep their own vertices, so that no cell spans the domain. Only their unknowns are shared.
    """

    cell: ReferenceCell
    vertices: Array  # (pair, side, corner) -> the vertex's number; the two sides' corners correspond

    def nodes(self, degree: int, directory: Directory, vertex_count: int) -> Array:
        """Collective. (pair, side, node) -> the node's number in the directory of the cells' nodes."""
        keys = node_keys(self.cell, self.vertices.reshape(-1, self.vertices.shape[2]), degree, vertex_count)
        return directory.lookup(keys.ravel()).reshape(-1, 2, keys.shape[1])

    def refined(self, directory: Directory, vertex_count: int) -> Seam:
        """Collective."""
        children = self.nodes(2, directory, vertex_count)[:, :, self.cell.children]
        return Seam(self.cell, children.swapaxes(1, 2).reshape(-1, *self.vertices.shape[1:]))


@dataclass(frozen=True)
class ElementMesh:
    """Every rank has the same blocks and seams, with its own rows. No number depends on how the rows are spread."""

    blocks: tuple[CellBlock, ...]
    vertex_count: int
    groups: Mapping[str, frozenset[int]] = field(default_factory=dict)  # of facets, by name or number -> marks
    materials: Mapping[str, frozenset[int]] = field(default_factory=dict)  # groups of cells -> kinds
    exterior: frozenset[int] = frozenset()  # the marks on the boundary
    tied: frozenset[int] = frozenset()  # the marks on the seams
    seams: tuple[Seam, ...] = ()
    turned: bool = False  # some seam's sides are turned or mirrored copies, not shifted ones
    lattice: Lattice | None = None
    invariance: Invariance | None = None
    notes: tuple[str, ...] = ()  # for the user: what the file holds that is not used, or may be a slip

    @property
    def dimension(self) -> int:
        """Of the cells."""
        return self.blocks[0].cell.dimension

    @property
    def axes(self) -> int:
        """The number of coordinates."""
        return self.blocks[0].geometry.shape[2]

    @property
    def embedded(self) -> bool:
        """Whether it is a surface or a curve in a space of more dimensions."""
        return self.axes > self.dimension

    @property
    def cell_count(self) -> int:
        return self.blocks[-1].span.stop

    def sides(self, mark: int) -> int:
        """From how many cells a facet with this mark is met."""
        return 1 if mark in self.exterior | self.tied else 2

    def number_nodes(self, degree: int, comm: MPI.Intracomm) -> tuple[list[Array], Directory]:
        """Collective. For each block (cell, node) -> index among this rank's nodes, and the directory of those.

        The local order is that in which the cells reach the nodes, so that neighbours are close in memory.
        """
        if lattice := self.lattice:
            keys = [lattice.index(block.points(degree), degree) for block in self.blocks]
            bound = prod(lattice.shape(degree))
        else:
            keys = [node_keys(block.cell, block.vertices, degree, self.vertex_count) for block in self.blocks]
            bound = self.vertex_count**degree
        distinct, first, inverse = np.unique(joined(keys), return_index=True, return_inverse=True)
        order = np.argsort(first)
        place = np.empty(len(order), np.int32)
        place[order] = np.arange(len(order))
        return shaped(place[inverse], [part.shape for part in keys]), Directory(comm, distinct[order], bound)

    def refined(self, comm: MPI.Intracomm) -> ElementMesh:
        """Collective. Each cell's children follow each other, and together have exactly its curved shape."""
        nodes, directory = self.number_nodes(2, comm)
        return replace(
            self,
            blocks=tuple(block.refined(directory.number[part]) for block, part in zip(self.blocks, nodes)),
            seams=tuple(seam.refined(directory, self.vertex_count) for seam in self.seams),
            vertex_count=directory.total,
            lattice=self.lattice and replace(self.lattice, cells=tuple(2 * n for n in self.lattice.cells)),
        )


def node_keys(cell: ReferenceCell, vertices: Array, degree: int, vertex_count: int) -> Array:
    """(cell, node) -> a whole number below `vertex_count**degree`, on which all cells round a node agree.

    A node of degree 2 is known by the lowest vertex around it and the vertex opposite to that one.
    """
    if degree == 1:
        return vertices
    keys = np.empty((len(vertices), len(cell.supports)), np.int64)
    rows = np.arange(len(keys))
    for node, (support, point) in enumerate(zip(cell.supports, cell.nodes(2))):
        around = vertices[:, support]
        opposite = cell.node_at(2 * point - cell.corners[support], 1)
        lowest = around.argmin(axis=1)
        keys[:, node] = around[rows, lowest] * vertex_count + vertices[rows, opposite[lowest]]
    return keys


def joined(arrays: Sequence[Array]) -> Array:
    """The entries of all blocks' arrays in one row. A single block's are not copied."""
    return arrays[0].ravel() if len(arrays) == 1 else np.concatenate([array.ravel() for array in arrays])


def shaped(entries: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """The inverse of `joined`, as views."""
    ends = np.cumsum([prod(shape) for shape in shapes])
    return [entries[end - prod(shape) : end].reshape(shape) for end, shape in zip(ends, shapes)]
