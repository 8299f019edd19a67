"""Which nodal values are unknowns, and how they pass between a distributed vector and a rank's cells."""

from collections.abc import Sequence

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.domain import Conditions
from ahtbd_hpc.discretization.fem.exchange import Route
from ahtbd_hpc.discretization.fem.mesh import ElementMesh
from ahtbd_hpc.discretization.fem.nodes import Nodes

FREE = -1  # in `fixed_by`, a node whose value is not fixed
NO_ROW = -1  # in `rows`, a node whose value is


class Unknowns:
    """The rows are the free nodes that a rank owns, with the fields of one degree interleaved, then the scalars,
    which the last rank holds. A "nodal" list has an array for each field, with a value for each of its `Nodes`.

    Building it and all methods are collective.
    """

    def __init__(
        self,
        mesh: ElementMesh,
        degrees: Sequence[int],
        conditions: Sequence[Conditions],
        scalars: int,
        comm: MPI.Intracomm,
    ) -> None:
        self.mesh, self.comm, self.conditions, self.scalars = mesh, comm, conditions, scalars
        by_degree = {degree: Nodes(mesh, degree, comm) for degree in sorted(set(degrees))}
        self.nodes = [by_degree[degree] for degree in degrees]
        self.fixed_by = [n.last_holding([marks for marks, _ in c.fixed]) for n, c in zip(self.nodes, conditions)]
        self._splits = np.cumsum([nodes.count for nodes in self.nodes])[:-1]

        free = np.concatenate(self.fixed_by) == FREE
        holder = np.concatenate([nodes.holder for nodes in self.nodes])
        leading = np.concatenate([nodes.leading for nodes in self.nodes])
        place = np.concatenate([np.arange(n.count) + (2 - n.degree) * len(free) for n in self.nodes])
        own = np.flatnonzero(free & leading)
        self._own = own[np.argsort(place[own], kind="stable")]
        self.own_scalars = np.arange(scalars if comm.rank == comm.size - 1 else 0)
        self.count = len(self._own) + len(self.own_scalars)
        self.starts = np.cumsum([0, *comm.allgather(self.count)])
        self.first, self.total = int(self.starts[comm.rank]), int(self.starts[-1])

        rows = np.full(len(free), NO_ROW, np.int64)
        rows[self._own] = self.first + np.arange(len(self._own))
        self.rows = [n.directory.maximum(part) for n, part in zip(self.nodes, np.split(rows, self._splits))]
        self._ghosts = np.flatnonzero(free & ~leading)  # a tied node's holder may be this very rank
        self._route = Route(comm, holder[self._ghosts])
        self._shared = self._route.send(np.concatenate(self.rows)[self._ghosts]) - self.first
        self._length = len(free)

    def nodal(self, u: Array) -> list[Array]:
        """The fields' values, with zero where they are fixed."""
        values = np.zeros(self._length)
        values[self._own] = u[: len(self._own)]
        values[self._ghosts] = self._route.reply(u[self._shared])
        return np.split(values, self._splits)

    def scalar_values(self, u: Array) -> Array:
        if not self.scalars:
            return np.empty(0)
        return self.comm.bcast(u[len(self._own) :], root=self.comm.size - 1)

    def picked(self, nodal: Sequence[Array], scalars: Sequence[float] | Array) -> Array:
        """This rank's rows, from values that all ranks agree on."""
        return self._rows_of(np.concatenate(nodal), scalars)

    def summed(self, nodal: Sequence[Array], scalars: Sequence[float] | Array) -> Array:
        """This rank's rows, from each rank's contributions to the nodes and the scalars' whole values."""
        values = np.concatenate(nodal)
        total = self._rows_of(values, scalars)
        np.add.at(total, self._shared, self._route.send(values[self._ghosts]))
        return total

    def _rows_of(self, values: Array, scalars: Sequence[float] | Array) -> Array:
        rows = values[self._own]
        return np.append(rows, np.asarray(scalars, values.dtype)) if len(self.own_scalars) else rows
