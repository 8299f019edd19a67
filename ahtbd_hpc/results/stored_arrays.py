"""The bulky parts of a result, which are read only when they are asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import h5py
import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.spaces import GridSpace, PlainSpace
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.hdf5.snapshot import dataset, document, read_snapshot
from ahtbd_hpc.results.schema import SOLUTIONS

T = TypeVar("T")

# Reading this many values costs about as much as opening the file, so small solutions bring their neighbours along.
READ_AHEAD = 1 << 17


@dataclass(frozen=True, eq=False)
class Mesh:
    """A field's nodes and cells. The names of cell types and the order of a cell's nodes are meshio's."""

    cell_type: str
    points: Array  # (nodes, coordinates)
    cells: Array  # (cells, nodes of a cell)
    other_cells: Mapping[str, Array] = field(default_factory=dict)  # by type, in a mesh of several types

    @property
    def blocks(self) -> dict[str, Array]:
        """All cells, by type."""
        return {self.cell_type: self.cells, **self.other_cells}


StoredSpace: TypeAlias = PlainSpace | GridSpace | Mesh
Fields: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class FieldBlock:
    """A field's place in a stored solution."""

    name: str
    space: int
    offset: int
    shape: tuple[int, ...]

    @property
    def stop(self) -> int:
        return self.offset + prod(self.shape)


@dataclass(frozen=True)
class StoredArrays:
    """Rows are never rewritten, so they stay valid while the run that `identity` names goes on."""

    path: Path
    identity: str
    blocks: Sequence[FieldBlock]
    _at_hand: dict[int, Array] = field(default_factory=dict, repr=False)

    @property
    def size(self) -> int:
        return max(1, *(block.stop for block in self.blocks))

    def read(self, action: Callable[[h5py.File], T]) -> T:
        def checked(file: h5py.File) -> T:
            if document(file, "run")["id"] != self.identity:
                raise ResultError(f"{self.path}: another run has replaced this file since it was read; read it again")
            return action(file)

        return read_snapshot(self.path, checked)

    def values(self, row: int, start: int, stop: int) -> Array:
        return self.read(lambda file: np.asarray(dataset(file, SOLUTIONS)[row, start:stop], float))

    def fields(self, row: int) -> Fields:
        if row not in self._at_hand:
            count = max(1, READ_AHEAD // self.size)
            first = row - row % count
            rows = self.read(lambda file: self._rows(file, first, first + count, row))
            self._at_hand.clear()
            self._at_hand.update(enumerate(rows, first))
        values = self._at_hand[row]
        return {block.name: values[block.offset : block.stop].reshape(block.shape).copy() for block in self.blocks}

    def _rows(self, file: h5py.File, start: int, stop: int, needed: int) -> Array:
        solutions = dataset(file, SOLUTIONS)
        if solutions.shape[1:] != (self.size,) or not 0 <= needed < len(solutions):
            raise ValueError(f"/{SOLUTIONS} lacks row {needed}")
        return np.asarray(solutions[start:stop], float)

    def spaces(self) -> dict[str, StoredSpace]:
        def load(file: h5py.File) -> dict[str, StoredSpace]:
            spaces = [_space(file, number, entry) for number, entry in enumerate(document(file, "run")["spaces"])]
            for block in self.blocks:
                if block.shape != _shape(spaces[block.space]):
                    raise ValueError(f"the field {block.name!r} does not fit its nodes")
            return {block.name: spaces[block.space] for block in self.blocks}

        return self.read(load)


def _shape(space: StoredSpace) -> tuple[int, ...]:
    if isinstance(space, GridSpace):
        return tuple(len(axis) for axis in space.axes)
    return (len(space.points) if isinstance(space, Mesh) else space.size,)


def _space(file: h5py.File, number: int, entry: Mapping[str, Any]) -> StoredSpace:
    def array(name: str, dtype: type) -> Array:
        return np.asarray(dataset(file, f"spaces/{number}/{name}")[()], dtype)

    if entry["kind"] == "grid":
        periodic = tuple(map(bool, entry["periodic"]))
        return GridSpace(tuple(array(name, float) for name in "xyz"[: len(periodic)]), periodic)
    if entry["kind"] == "mesh":
        types = enumerate(entry.get("other_cell_types", ()), 1)
        others = {str(name): array(f"cells_{block}", np.int64) for block, name in types}
        mesh = Mesh(str(entry["cell_type"]), array("points", float), array("cells", np.int64), others)
        if any(cells.min() < 0 or cells.max() >= len(mesh.points) for cells in mesh.blocks.values()):
            raise ValueError("a cell has a node that the mesh lacks")
        return mesh
    return PlainSpace(int(entry["size"]))
