"""Reductions over vectors whose entries are spread over the ranks."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.core.system import Layout

EPSILON = float(np.finfo(float).eps)


class Vectors:
    """The vectors of one layout. Every method is collective, and gives the same answer on each rank."""

    def __init__(self, layout: Layout, dimension: int = 2) -> None:
        self.layout, self.dimension = layout, dimension  # the domain's, which sets the cost of a factorization
        self.comm = layout.comm
        self.serial = layout.comm.size == 1
        self.local = len(layout.field)
        self.size = layout.size
        self.fields = len(layout.names)
        self.counts = np.array(self.comm.allgather(self.local))
        self.first = int(self.counts[: self.comm.rank].sum())
        self.own = slice(self.first, self.first + self.local)
        self.field_sizes = np.maximum(self.sum(np.bincount(layout.field, minlength=self.fields)), 1)

    def sum(self, values: Array) -> Array:
        # NumPy counts nothing in integers, even with weights, so ranks that own nothing would send another type.
        return self._reduce(values.astype(float) if values.dtype.kind == "i" else values, MPI.SUM)

    def max(self, values: Array) -> Array:
        return self._reduce(values, MPI.MAX)

    def _reduce(self, values: Array, operation: MPI.Op) -> Array:
        if self.serial:
            return values
        total = np.array(values, order="C")
        self.comm.Allreduce(MPI.IN_PLACE, total.reshape(-1), operation)
        return total

    def all(self, condition: bool | np.bool_) -> bool:
        return bool(condition) if self.serial else bool(self.sum(np.array([float(not condition)]))[0] == 0)

    def norms(self, rows: Array) -> Array:
        """The Euclidean norm of a vector, or of each row."""
        return np.sqrt(self.sum(np.einsum("...i,...i->...", rows.conj(), rows).real))

    def field_norms(self, x: Array) -> Array:
        """The root mean square of each field."""
        if self.fields == 1:
            squares = np.array([np.vdot(x, x).real])
        else:
            squares = np.bincount(self.layout.field, (x.conj() * x).real, self.fields).astype(float)
        return np.sqrt(self.sum(squares) / self.field_sizes)

    def spread(self, by_field: Array) -> Array:
        """One value for each field as a factor for vectors."""
        return by_field if self.fields == 1 else by_field[self.layout.field]

    def gather(self, x: Array) -> Array:
        """The whole vector on every rank: for small systems only."""
        if self.serial:
            return x
        whole = np.empty(self.size, x.dtype)
        self.comm.Allgatherv(np.ascontiguousarray(x), [whole, self.counts])
        return whole

    def stack(self, vectors: Sequence[Array] | Array) -> Array:
        """Vectors as the rows of one array, which has the right shape when there are none."""
        return np.asarray(vectors).reshape(len(vectors), self.local)

    def noise(self, seed: int) -> Array:
        return seeded_noise(self.layout, seed)

    @cached_property
    def probe(self) -> Array:
        """Entries near 1 or -1, so that a matrix times this shows the size of its rows without cancellation."""
        noise = self.noise(0)
        return np.copysign(0.75, noise) + noise / 2

    def fields_of(self, rows: Array) -> Array:
        """The fields of these global rows, wherever they are owned."""
        if self.serial:
            return self.layout.field[rows]
        foreign = (rows < self.first) | (rows >= self.first + self.local)
        wanted, places = np.unique(rows[foreign], return_inverse=True)
        own = PETSc.Vec().createWithArray(self.layout.field.astype(float), (self.local, self.size), comm=self.comm)
        fetched = PETSc.Vec().createSeq(len(wanted), comm=MPI.COMM_SELF)
        indices = PETSc.IS().createGeneral(wanted.astype(PETSc.IntType), MPI.COMM_SELF)
        scatter = PETSc.Scatter().create(own, indices, fetched, None)
        scatter.scatter(own, fetched)
        fields = np.empty(len(rows), self.layout.field.dtype)
        fields[foreign], fields[~foreign] = fetched.array_r[places], self.layout.field[rows[~foreign] - self.first]
        for thing in (scatter, indices, fetched, own):
            thing.destroy()
        return fields

    def argmax(self, x: Array) -> int:
        """The global row of the largest entry."""
        best = (float(x.max()), -self.first - int(x.argmax())) if self.local else (-np.inf, 0)
        return -self.comm.allreduce(best, max)[1]

    def unit(self, row: int) -> Array:
        return (np.arange(self.first, self.first + self.local) == row).astype(float)
