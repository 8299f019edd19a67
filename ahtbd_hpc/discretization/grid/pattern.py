"""A PETSc matrix whose entries lie in a NumPy array, so that a refill writes only those that change."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.discretization.grid.axes import Region, indices, shape_of, within
from ahtbd_hpc.discretization.grid.block import NodeBlock

Slot: TypeAlias = tuple[int, int, tuple[int, ...]]  # the row's field, the column's field, the offset between nodes


class Pattern:
    """Has an entry for each slot at each node of its regions, and one on the diagonal for each scalar.

    `entries[positions[slot]]` are a slot's entries at the nodes where its row's field is free; a node without one
    points at a spare last entry. After writing to `entries`, assemble `matrix`.
    """

    def __init__(self, block: NodeBlock, regions: Mapping[Slot, Sequence[Region]]) -> None:
        numbering = block.numbering
        own, size = numbering.sizes
        # PETSc keeps apart the columns that this rank owns (part 0) and the others (part 1).
        counts = np.zeros((2, own + 1), dtype=PETSc.IntType)
        counts[0, 1 + numbering.own_nodal :] = 1
        tables = []
        for field in sorted({slot[0] for slot in regions}):
            slots = sorted((slot for slot in regions if slot[0] == field), key=lambda slot: (slot[2], slot[1]))
            table = np.stack([_sort_keys(block, slot, regions[slot]) for slot in slots], axis=1)
            rows = numbering.rows(field).ravel()
            counts[0, rows + 1] = np.count_nonzero(table < own, axis=1)
            counts[1, rows + 1] = np.count_nonzero(table < own + size, axis=1) - counts[0, rows + 1]
            tables.append((field, slots, rows, table))
        starts = np.cumsum(counts, axis=1, dtype=PETSc.IntType)
        inner, total = int(starts[0, -1]), int(starts[0, -1]) + int(starts[1, -1])
        self.entries, columns = np.zeros(total + 1), np.zeros(total + 1, dtype=PETSc.IntType)
        self.scalar_positions = slice(inner - numbering.own_scalars, inner)
        columns[self.scalar_positions] = np.arange(numbering.own_nodal, own)
        self.positions: dict[Slot, Array] = {}
        for field, slots, rows, table in tables:
            first_inner, first_outer = starts[0, rows], inner + starts[1, rows] - counts[0, rows + 1]
            for slot, keys, rank in zip(slots, table.T, _ranks(table).T):
                is_inner = keys < own
                position = np.where(is_inner, first_inner, first_outer) + rank
                position[keys == own + size] = total
                columns[position] = np.where(is_inner, keys, keys - own)
                self.positions[slot] = position.reshape(shape_of(numbering.own_free(field)))
        parts = [(starts[i], columns[s], self.entries[s]) for i, s in enumerate((slice(inner), slice(inner, total)))]
        self.matrix = PETSc.Mat().createAIJWithArrays(
            (numbering.sizes,) * 2, parts[0] if numbering.comm.size == 1 else tuple(parts), comm=numbering.comm
        )
        self.matrix.setBlockSize(numbering.block_size)
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)


def _sort_keys(block: NodeBlock, slot: Slot, regions: Sequence[Region]) -> Array:
    """By row: the local column if this rank owns it; else `own` plus the global one; `own + size` if there is none."""
    numbering, (row, column, offset) = block.numbering, slot
    (own, size), free = numbering.sizes, numbering.own_free(row)
    neighbours = [(indices(span) + shift) % axis.nodes for span, shift, axis in zip(free, offset, block.axes)]
    columns = numbering.numbers(column, neighbours)
    if numbering.comm.size > 1:
        is_own = (numbering.first <= columns) & (columns < numbering.first + own)
        columns += np.where(is_own, -numbering.first, own)
    keys = np.full(shape_of(free), own + size, dtype=np.min_scalar_type(-(own + size + 2**16)))
    for region in set(regions):
        keys[within(region, free)] = columns[within(region, free)]
    return keys.ravel()


def _ranks(table: Array) -> Array:
    """Each key's place in its sorted row. Only rows at a wall, a cut or a periodic seam are out of order."""
    ranks = np.empty(table.shape, dtype=PETSc.IntType)
    ranks[:] = np.arange(table.shape[1])
    unsorted = np.flatnonzero((table[:, 1:] < table[:, :-1]).any(axis=1))
    ranks[unsorted] = table[unsorted].argsort(axis=1).argsort(axis=1)
    return ranks
