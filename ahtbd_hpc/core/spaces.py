"""Where a field's values lie, for result files.

A stored solution is one array: the fields' blocks in the order of `Layout.names`, each with one value for
every node of its space, fixed boundary nodes included. The order does not depend on the number of ranks.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import prod
from typing import TypeAlias

from ahtbd_hpc.core.arrays import Array


@dataclass(frozen=True)
class Piece:
    """This rank's rows of a global array with `total` rows. Each row belongs to exactly one rank."""

    index: Array
    values: Array
    total: int


@dataclass(frozen=True)
class PlainSpace:
    """Numbers with no geometry: a scalar, an algebraic unknown, or a block of a user's vector."""

    size: int = 1


@dataclass(frozen=True)
class GridSpace:
    """The nodes of a box, in C order over (x, y, z). A periodic axis leaves out its repeated last node."""

    axes: tuple[Array, ...]
    periodic: tuple[bool, ...]

    @property
    def size(self) -> int:
        return prod(len(axis) for axis in self.axes)


@dataclass(frozen=True)
class MeshSpace:
    """Lagrange nodes on a mesh. Cell types and their node order are meshio's ("triangle6", "wedge18").

    The points of a surface or a curve have more coordinates than its cells have dimensions. A periodic mesh lists the
    nodes of both matched sides, and a stored solution repeats their values.
    """

    cell_type: str
    points: Piece
    cells: Piece
    other_cells: Mapping[str, Piece] = field(default_factory=dict)  # by type, in one order on every rank

    @property
    def blocks(self) -> dict[str, Piece]:
        """All cells, by type."""
        return {self.cell_type: self.cells, **self.other_cells}

    @property
    def size(self) -> int:
        return self.points.total


Space: TypeAlias = PlainSpace | GridSpace | MeshSpace
