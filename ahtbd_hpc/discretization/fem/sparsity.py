"""Where the entries of cell matrices go: first among a rank's nodes, then in a distributed matrix."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.discretization.fem.exchange import Route
from ahtbd_hpc.discretization.fem.forms import Block
from ahtbd_hpc.discretization.fem.mesh import joined, shaped
from ahtbd_hpc.discretization.fem.nodes import Nodes
from ahtbd_hpc.discretization.fem.unknowns import NO_ROW, Unknowns


def _places(pattern: sparse.csr_matrix, rows: Array, columns: Array) -> Array:
    """The index of each (row, column) among the entries of a sorted pattern."""
    if not len(rows):
        return np.empty(0, pattern.indptr.dtype)
    numbered = sparse.csr_matrix(
        (np.arange(pattern.nnz, dtype=pattern.indptr.dtype), pattern.indices, pattern.indptr), pattern.shape
    )
    return np.asarray(numbered[rows, columns]).ravel()


def summing(places: Array, size: int) -> sparse.csr_matrix:
    """A row whose `toarray` adds its `data` up at the places. It is several times faster than `np.bincount`."""
    return sparse.csr_matrix((np.empty(len(places)), places, [0, len(places)]), shape=(1, size))


def _incidence(nodes: Nodes) -> sparse.csr_matrix:
    """(cell, node) -> whether the cell has the node."""
    starts = np.cumsum(np.concatenate([[0], *(np.full(len(cells), cells.shape[1]) for cells in nodes.of_cells)]))
    entries = (np.ones(starts[-1], bool), joined(nodes.of_cells), starts)
    return sparse.csr_matrix(entries, shape=(len(starts) - 1, nodes.count))


class NodeCoupling:
    """The pairs of a rank's test and trial nodes that share a cell, fixed nodes included."""

    def __init__(self, test: Nodes, trial: Nodes) -> None:
        self._cells = list(zip(test.of_cells, trial.of_cells))
        self.pattern = _incidence(test).T.tocsr() @ _incidence(trial)
        self.pattern.sort_indices()

    @cached_property
    def places(self) -> Array:
        """Of all entries of all cell matrices."""
        rows = joined([np.repeat(test, trial.shape[1], axis=1) for test, trial in self._cells])
        return _places(self.pattern, rows, joined([np.tile(trial, test.shape[1]) for test, trial in self._cells]))

    def by_cell(self, entries: Array) -> list[Array]:
        """Views of an array with a value for each of `places`: for each block, a row for each cell."""
        return shaped(entries, [(len(test), test.shape[1] * trial.shape[1]) for test, trial in self._cells])

    def matrix(self, values: Array) -> sparse.csr_matrix:
        return sparse.csr_matrix((values, self.pattern.indices, self.pattern.indptr), self.pattern.shape)


class Couplings(dict[tuple[Nodes, ...], NodeCoupling]):
    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns = unknowns

    def __missing__(self, pair: tuple[Nodes, ...]) -> NodeCoupling:
        return self.setdefault(pair, NodeCoupling(*pair))

    def of(self, block: Block) -> NodeCoupling:
        return self[tuple(self.unknowns.nodes[field] for field in block)]


class Sparsity:
    """The pattern of a distributed matrix with some blocks and the whole diagonal. Building it is collective.

    A matrix's values are one array of `size`: the columns that this rank owns, the other columns, the contributions
    to other ranks' rows, and one entry that takes whatever belongs to fixed nodes.
    """

    def __init__(self, couplings: Couplings, blocks: Sequence[Block]) -> None:
        self._unknowns = unknowns = couplings.unknowns
        count, first = unknowns.count, unknowns.first
        index = np.int32 if 2 * unknowns.total < 2**31 else np.int64
        patterns = [couplings.of(block).pattern for block in blocks]
        diagonal = np.arange(first, first + count, dtype=index)
        numbers = [rows.astype(index) for rows in unknowns.rows]
        rows = np.concatenate([diagonal, *(numbers[b[0]].repeat(np.diff(p.indptr)) for b, p in zip(blocks, patterns))])
        columns = np.concatenate([diagonal, *(numbers[b[1]][p.indices] for b, p in zip(blocks, patterns))])
        free = (rows != NO_ROW) & (columns != NO_ROW)
        kept = free & (rows >= first) & (rows < first + count)
        sent = np.flatnonzero(free & ~kept)
        self._route = Route(unknowns.comm, np.searchsorted(unknowns.starts, rows[sent], side="right") - 1)
        rows, columns = (np.append(numbers[kept], self._route.send(numbers[sent])) for numbers in (rows, columns))

        rows -= first
        rows[(columns < first) | (columns >= first + count)] += count
        pattern = sparse.csr_matrix((np.ones(len(rows), bool), (rows, columns)), shape=(2 * count, unknowns.total))
        pattern.sum_duplicates()
        found = _places(pattern, rows, columns)
        self._stored, self.size = pattern.nnz, pattern.nnz + len(sent) + 1
        self._starts, self._columns = pattern.indptr.astype(PETSc.IntType), pattern.indices.astype(PETSc.IntType)
        self._columns[: self._starts[count]] -= first

        places = np.full(len(kept), self.size - 1, np.int32 if self.size < 2**31 else np.int64)
        places[kept], self._arriving = np.split(found, [np.count_nonzero(kept)])
        self._arriving = self._arriving.copy()
        places[sent] = self._stored + np.arange(len(sent))
        self._diagonal, *parts = np.split(places, np.cumsum([count, *(p.nnz for p in patterns)])[:-1])
        self.places = dict(zip(blocks, parts))  # of each entry of the block's coupling

    @property
    def scalar_places(self) -> Array:
        return self._diagonal[len(self._diagonal) - len(self._unknowns.own_scalars) :]

    def add(self, values: Array, block: Block, entries: Array) -> None:
        """Add a value for each entry of the block's coupling to a matrix's values."""
        if self._unknowns.mesh.seams:  # entries of tied nodes meet in one place
            values += np.bincount(self.places[block], entries, self.size)
        else:
            values[self.places[block]] += entries

    def matrix(self, values: Array) -> PETSc.Mat:
        """Collective. A matrix that uses the memory of `values`. Call `finish` after each time they are filled."""
        unknowns, count = self._unknowns, self._unknowns.count
        split = self._starts[count]
        own = (self._starts[: count + 1], self._columns[:split], values[:split])
        # PETSc renumbers the other ranks' columns in place.
        other = (self._starts[count:] - split, self._columns[split:].copy(), values[split : self._stored])
        size = (count, unknowns.total)
        arrays = own if unknowns.comm.size == 1 else (own, other)
        return PETSc.Mat().createAIJWithArrays((size, size), arrays, comm=unknowns.comm)

    def finish(self, values: Array, matrix: PETSc.Mat) -> PETSc.Mat:
        """Collective. Add the other ranks' contributions, and tell PETSc that the values are new."""
        np.add.at(values, self._arriving, self._route.send(values[self._stored : -1]))
        matrix.assemble()
        return matrix
