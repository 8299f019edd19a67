"""A result as plain values and arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import Doubt
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.results.errors import ResultError, storage_error
from ahtbd_hpc.results.hdf5.snapshot import dataset
from ahtbd_hpc.results.schema import ABSENT
from ahtbd_hpc.results.stored_arrays import Fields, StoredArrays, StoredSpace


@dataclass(frozen=True, eq=False)
class SpecialPoint:
    """A fold, branch point, Hopf point, mark, cusp or Bogdanov-Takens point."""

    id: str
    type: str
    branch: int  # the branch on which it was found
    parameter: float
    measures: Mapping[str, float]
    arms: int
    details: Mapping[str, Any]  # frequency, kernel, criticality...
    _vectors: StoredArrays = field(repr=False)
    _row: int = field(repr=False)
    _mode_rows: Sequence[int] = field(repr=False)

    @property
    def stored(self) -> bool:
        """Whether the file holds its solution and modes."""
        return self._row != ABSENT

    def solution(self) -> Fields:
        """An array for each field, with boundary values. On a box it has the grid's shape."""
        return self._vectors.fields(self._rows()[0])

    def modes(self) -> list[Fields]:
        """The kernel's basis, or a Hopf mode's real and imaginary parts."""
        return [self._vectors.fields(row) for row in self._rows()[1:]]

    def _rows(self) -> list[int]:
        if not self.stored:
            raise ResultError(f"{self._vectors.path}: {self.id} has no stored solution; run again with --store special")
        return [self._row, *self._mode_rows]


@dataclass(frozen=True, eq=False)
class Branch:
    """A curve of solutions. Each array has an entry for each point, in order along the curve."""

    id: int
    end: str  # range, stop, closed, joined, max_steps, failed or open
    reason: str
    depth: int
    parent: str | None  # the special point that it leaves
    parameter: Array = field(repr=False)
    measures: Mapping[str, Array] = field(repr=False)
    unstable: Array = field(repr=False)  # how many eigenvalues have a positive real part
    certain: Array = field(repr=False)  # false where that count rests on an unconverged eigenvalue
    eigenvalues: Array = field(repr=False)  # a row for each point, rightmost first, filled up with NaN
    special: Mapping[int, str] = field(repr=False)  # position -> the id of the special point there
    _vectors: StoredArrays = field(repr=False)
    _rows: Array = field(repr=False)

    def __len__(self) -> int:
        return len(self.parameter)

    @property
    def stored(self) -> Array:
        """Whether the file holds each point's solution."""
        return self._rows != ABSENT

    def solution(self, position: int) -> Fields:
        """As `SpecialPoint.solution`. Positions count from 0, and -1 is the last."""
        position = self._position(position)
        if self._rows[position] == ABSENT:
            near = sorted(self.stored.nonzero()[0].tolist(), key=lambda stored: abs(stored - position))
            hint = f"the nearest one is at point {near[0]}" if near else "run again with --store all"
            place = f"{self._vectors.path}: branch {self.id}"
            raise ResultError(f"{place} has no stored solution at point {position}; {hint}")
        return self._vectors.fields(int(self._rows[position]))

    def _position(self, position: int) -> int:
        if not -len(self) <= position < len(self):
            place = f"{self._vectors.path}: branch {self.id}"
            raise ResultError(f"{place} has {len(self)} points, counted from 0, and no point {position}")
        return position % len(self)


@dataclass(frozen=True, eq=False)
class Result:
    """A diagram as it stood at one checkpoint. Solutions stay in the file until they are asked for."""

    path: Path
    title: str
    complete: bool
    unknowns: int
    measures: tuple[str, ...]
    settings: Settings = field(repr=False)
    parameters: Mapping[str, float] = field(repr=False)  # their values at the start
    branches: Sequence[Branch] = field(repr=False)
    special: Sequence[SpecialPoint] = field(repr=False)
    doubts: Sequence[Doubt] = field(repr=False)
    work: Mapping[str, Any] = field(repr=False)
    problem_text: str | None = field(repr=False)  # None for a user's own system
    overrides: tuple[str, ...] = field(repr=False)
    mesh_digest: str | None = field(repr=False)  # SHA-256 of the embedded mesh file
    origin: Mapping[str, Any] = field(repr=False)
    versions: Mapping[str, str] = field(repr=False)
    _mesh_name: str = field(repr=False)
    _vectors: StoredArrays = field(repr=False)

    @property
    def parameter(self) -> str:
        """The name of the parameter that varies."""
        return self.settings.parameter

    @cached_property
    def spaces(self) -> Mapping[str, StoredSpace]:
        """Where each field's values lie: a grid with `axes`, a `Mesh`, or plain numbers."""
        return self._vectors.spaces()

    def branch(self, id: int) -> Branch:
        for branch in self.branches:
            if branch.id == id:
                return branch
        known = ", ".join(str(branch.id) for branch in self.branches) or "none"
        raise ResultError(f"{self.path}: there is no branch {id}; it has {known}")

    def point(self, id: str) -> SpecialPoint:
        """The special point with this id, in any letter case."""
        for point in self.special:
            if point.id.upper() == id.strip().upper():
                return point
        known = ", ".join(point.id for point in self.special) or "none"
        raise ResultError(f"{self.path}: there is no special point {id!r}; it has {known}")

    def extract_mesh(self, folder: str | PathLike[str]) -> Path | None:
        """Write the embedded mesh file into `folder`, and give its path. None if the problem has no mesh file."""
        if self.mesh_digest is None:
            return None
        target = Path(folder, self._mesh_name)
        content = self._vectors.read(lambda file: dataset(file, "mesh_file")[()].tobytes())
        try:
            if not target.exists():
                target.write_bytes(content)
            elif target.read_bytes() != content:
                raise ResultError(f"{target}: a different file of this name exists; choose another folder")
        except OSError as error:
            raise storage_error(target, error) from None
        return target
