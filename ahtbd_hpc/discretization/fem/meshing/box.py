"""A box as a mesh of lines, quadrilaterals or hexahedra, which have all of its symmetries."""

from dataclasses import replace
from math import prod

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.mesh import CellBlock, ElementMesh, Lattice
from ahtbd_hpc.discretization.fem.reference import reference_cell

# The coarsest level is the first that can be split this evenly, with this many cells a rank. All finer ones follow it.
LARGEST_SHARE = 1.05
FEWEST_CELLS = 8


def coarse_box(lattice: Lattice, comm: MPI.Intracomm) -> tuple[ElementMesh, int]:
    """This rank's part of a coarser box, and the refinements that turn it into the lattice. No rank sees the rest."""
    dimension = len(lattice.cells)
    refinements = halvings = min((n & -n).bit_length() - 1 for n in lattice.cells)
    while refinements and not _splits_evenly(prod(lattice.cells) >> dimension * refinements, comm.size):
        refinements -= 1
    lattice = replace(lattice, cells=tuple(n >> refinements for n in lattice.cells))
    cell = reference_cell(dimension, 2**dimension)
    place = _own_cells(lattice.cells, comm.rank, comm.size)
    low, high = np.array(lattice.bounds).T
    geometry = low + (place[:, None] + cell.corners) * ((high - low) / lattice.cells)
    marks = np.zeros((len(place), 2 * dimension), np.int32)
    groups = {}
    for axis in np.flatnonzero(np.logical_not(lattice.periodic)).tolist():
        for facet, end, layer in ((2 * axis, "min", 0), (2 * axis + 1, "max", lattice.cells[axis] - 1)):
            marks[place[:, axis] == layer, facet] = facet + 1
            groups["xyz"[axis] + end] = frozenset([facet + 1])
    # The numbers are those that refining the coarsest box would give, and so the same for any number of ranks.
    depth = halvings - refinements
    numbers = np.ravel_multi_index(tuple((place >> depth).T), [n >> depth for n in lattice.cells])
    for level in reversed(range(depth)):
        numbers = numbers * len(cell.corners) + cell.node_at(place >> level & 1, 1)
    kinds, span = np.zeros(len(place), np.int32), range(prod(lattice.cells))
    block = CellBlock(cell, lattice.index(geometry, 1), geometry, marks, kinds, numbers, span)
    exterior = frozenset[int]().union(*groups.values())
    return ElementMesh((block,), prod(lattice.shape(1)), groups, exterior=exterior, lattice=lattice), refinements


def _splits_evenly(cells: int, ranks: int) -> bool:
    return cells >= FEWEST_CELLS * ranks and -(-cells // ranks) * ranks <= LARGEST_SHARE * cells


def _own_cells(cells: tuple[int, ...], rank: int, ranks: int) -> Array:
    """(cell, axis) -> place. The cells are listed tile by tile, and each rank takes an equal stretch of the list."""
    counts = _tile_counts(cells, ranks)
    tiles = np.indices(counts).reshape(len(cells), -1).T
    origins = tiles * cells // counts
    shapes = (tiles + 1) * cells // counts - origins
    ends = np.cumsum(shapes.prod(axis=1))
    listed = np.arange(prod(cells) * rank // ranks, prod(cells) * (rank + 1) // ranks)
    tile = np.searchsorted(ends, listed, side="right")
    place, within = origins[tile], listed - (ends - shapes.prod(axis=1))[tile]
    for axis in np.argsort(cells, kind="stable"):  # the longest axis varies slowest, which keeps neighbours close
        within, step = np.divmod(within, shapes[tile, axis])
        place[:, axis] += step
    return place


def _tile_counts(cells: tuple[int, ...], ranks: int) -> tuple[int, ...]:
    """Along each axis, for one tile a rank. Each prime factor, the largest first, cuts the tiles' longest side."""
    factors, counts = [], np.ones(len(cells), int)
    for prime in range(2, ranks + 1):
        while ranks % prime == 0:
            factors.append(prime)
            ranks //= prime
    for prime in reversed(factors):
        counts[np.argmax(cells / counts)] *= prime
    return tuple(counts.tolist())
