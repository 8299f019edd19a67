"""The Lagrange nodes of one degree on a rank's part of a mesh."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.spaces import MeshSpace, Piece, Space
from ahtbd_hpc.discretization.fem.exchange import Directory
from ahtbd_hpc.discretization.fem.mesh import ElementMesh, joined


class Nodes:
    """Every node of this rank's cells, whichever rank owns it. Building it is collective.

    Nodes that a seam ties stay apart, each with its own number and place. One of them leads: it has the unknown.
    Values "by cell" are a list with an array (cell, node) for each of the mesh's blocks.
    """

    def __init__(self, mesh: ElementMesh, degree: int, comm: MPI.Intracomm) -> None:
        self.mesh, self.degree = mesh, degree
        self.of_cells, directory = mesh.number_nodes(degree, comm)
        self.number = directory.number
        self.count, self.total = len(self.number), directory.total
        self.holder = directory.owners()  # the rank that has the node's unknown
        self.leading = self.holder == comm.rank  # whether this very node, on this rank, has it
        self.owned = np.flatnonzero(self.leading)  # the nodes that this rank stores
        if mesh.seams:
            leader = self._leaders(directory, comm)
            directory = Directory(comm, leader, self.total)
            self.leading &= leader == self.number
            self.holder = directory.maximum(np.where(self.leading, comm.rank, -1))
        self.directory = directory  # where the ranks' copies of a node, and tied nodes, meet

    def _leaders(self, directory: Directory, comm: MPI.Intracomm) -> Array:
        """For each node, the highest number among those tied to it. A corner is reached through several seams."""
        pairs = [seam.nodes(self.degree, directory, self.mesh.vertex_count).swapaxes(1, 2) for seam in self.mesh.seams]
        leader = joined([self.number, *pairs])
        meeting = Directory(comm, leader, self.total)
        while True:
            ends = leader[self.count :].reshape(-1, 2)
            if not comm.allreduce(bool((ends[:, 0] != ends[:, 1]).any()), MPI.LOR):
                return leader[: self.count]
            ends[:] = ends.max(axis=1, keepdims=True)
            leader = meeting.maximum(leader)

    @cached_property
    def points(self) -> Array:
        """(axis, node) -> coordinate."""
        if lattice := self.mesh.lattice:
            places = np.unravel_index(self.number, lattice.shape(self.degree))
            return np.array([axis[place] for axis, place in zip(lattice.space(self.degree).axes, places)])
        return np.ascontiguousarray(self.from_cells([block.points(self.degree) for block in self.mesh.blocks]).T)

    def from_cells(self, values: Sequence[Array]) -> Array:
        """One value for each node, from values by cell on which neighbouring cells agree."""
        chosen = np.empty((self.count, *values[0].shape[2:]), values[0].dtype)
        for nodes, part in zip(self.of_cells, values):
            chosen[nodes] = part
        return chosen

    def summed(self, values: Sequence[Array]) -> Array:
        """For each node, the sum of this rank's values by cell."""
        # Without cells, NumPy's sums would be whole numbers.
        return np.bincount(joined(self.of_cells), joined(values), self.count).astype(float, copy=False)

    def total_of(self, values: Sequence[Array]) -> Array:
        """Collective. For each node, the sum of all ranks' values by cell, those of tied nodes included."""
        return self.directory.sum(self.summed(values))

    def mean(self, values: Sequence[Array]) -> Array:
        """Collective. For each node, the mean over the cells round it."""
        return self.total_of(values) / self.total_of([np.ones(cells.shape) for cells in self.of_cells])

    def last_holding(self, mark_sets: list[frozenset[int]]) -> Array:
        """Collective. For each node, the last set with a facet that the node lies on, or -1."""
        last = np.full(self.count, -1, np.int32)
        for index, marks in enumerate(mark_sets):
            for block, of_cells in zip(self.mesh.blocks, self.of_cells):
                for held, nodes in zip(np.isin(block.marks, list(marks)).T, block.cell.facet_nodes(self.degree)):
                    last[of_cells[held][:, nodes]] = index
        # A rank may touch the boundary in a vertex alone.
        return self.directory.maximum(last)

    def inside(self, material: str) -> Array:
        """Collective. 1 on the nodes of a material's cells, and 0 on the others."""
        inside = np.zeros(self.count)
        for block, of_cells in zip(self.mesh.blocks, self.of_cells):
            inside[of_cells[np.isin(block.kinds, list(self.mesh.materials[material]))]] = 1
        return self.directory.maximum(inside)

    def space(self) -> Space:
        mesh = self.mesh
        if mesh.lattice:
            return mesh.lattice.space(self.degree)
        (name, cells), *others = (
            (b.cell.names[self.degree - 1], Piece(b.numbers - b.span.start, self.number[of_cells], len(b.span)))
            for b, of_cells in zip(mesh.blocks, self.of_cells)
        )
        points = Piece(self.number[self.owned], self.points.T[self.owned], self.total)
        return MeshSpace(name, points, cells, dict(others))
