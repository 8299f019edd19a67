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
from ahtbd_hpc.results.orbit import OrbitRecord, PeriodicOrbit
from ahtbd_hpc.results.schema import ABSENT, PERIODIC, STEADY, TRANSIENT
from ahtbd_hpc.results.stored_arrays import Fields, StoredArrays, StoredSpace


@dataclass(frozen=True, eq=False)
class SpecialPoint:
    """A bifurcation point or a mark. On a periodic branch it is an orbit, and its measures are means over a period."""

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
    period: float | None = None  # None for a steady state
    minimum: Mapping[str, float] = field(default_factory=dict, repr=False)  # of each measure, over a period
    maximum: Mapping[str, float] = field(default_factory=dict, repr=False)
    _orbit: OrbitRecord | None = field(default=None, repr=False)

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

    def orbit(self) -> PeriodicOrbit:
        """Its states over one period. The first one is `solution()`."""
        if self._orbit is None:
            raise ResultError(f"{self._vectors.path}: {self.id} is a steady state, and has no orbit")
        return PeriodicOrbit(self._orbit.period, self._orbit.phases, self._orbit.series, self._vectors, self._rows()[0])

    def _rows(self) -> list[int]:
        if not self.stored:
            raise ResultError(f"{self._vectors.path}: {self.id} has no stored solution; run again with --store special")
        return [self._row, *self._mode_rows]


@dataclass(frozen=True, eq=False)
class Branch:
    """A curve of solutions. Each array has an entry for each point, in order along the curve.

    On a periodic branch each point is an orbit: `measures` are means over a period, `eigenvalues` are Floquet
    multipliers, and `unstable` counts those outside the unit circle. A transient branch is a simulation: its
    `parameter` is the time, and it says nothing about stability.
    """

    id: int
    end: str  # range, stop, closed, joined, max_steps, period, failed or open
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
    kind: str = STEADY  # or periodic, or transient
    period: Array | None = field(default=None, repr=False)  # None unless the branch is periodic
    minimum: Mapping[str, Array] = field(default_factory=dict, repr=False)  # of each measure, over a period
    maximum: Mapping[str, Array] = field(default_factory=dict, repr=False)
    _orbits: Mapping[int, OrbitRecord] = field(default_factory=dict, repr=False)  # by position

    def __len__(self) -> int:
        return len(self.parameter)

    @property
    def stored(self) -> Array:
        """Whether the file holds each point's solution."""
        return self._rows != ABSENT

    @property
    def multipliers(self) -> Array:
        """The Floquet multipliers: a row for each point, largest first, filled up with NaN."""
        if self.kind != PERIODIC:
            raise ResultError(f"{self._vectors.path}: branch {self.id} is {self.kind}, and has no Floquet multipliers")
        return self.eigenvalues

    def solution(self, position: int) -> Fields:
        """As `SpecialPoint.solution`. Positions count from 0, and -1 is the last."""
        return self._vectors.fields(self._row(position))

    def orbit(self, position: int) -> PeriodicOrbit:
        """As `SpecialPoint.orbit`."""
        record = self._orbits.get(self._position(position))
        if record is None:
            raise ResultError(f"{self._vectors.path}: point {position} of branch {self.id} is not a periodic orbit")
        return PeriodicOrbit(record.period, record.phases, record.series, self._vectors, self._row(position))

    def _row(self, position: int) -> int:
        position = self._position(position)
        if self._rows[position] == ABSENT:
            near = sorted(self.stored.nonzero()[0].tolist(), key=lambda stored: abs(stored - position))
            hint = f"the nearest one is at point {near[0]}" if near else "run again with --store all"
            place = f"{self._vectors.path}: branch {self.id}"
            raise ResultError(f"{place} has no stored solution at point {position}; {hint}")
        return int(self._rows[position])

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
    vectors: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)  # the components of each
    _companions: Sequence[Mapping[str, str]] = field(default=(), repr=False)  # files that the mesh file refers to

    @property
    def parameter(self) -> str:
        """The name of the parameter that varies. In a simulation it is "time"."""
        return self.settings.parameter

    @property
    def is_simulation(self) -> bool:
        """Whether this is a time series from `simulate`, and not a diagram."""
        return any(branch.kind == TRANSIENT for branch in self.branches)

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
        target = self._extract("mesh_file", Path(folder, self._mesh_name))
        for number, companion in enumerate(self._companions):
            name = Path(companion["name"])
            if name.anchor or not name.parts or any(part.startswith(".") or "\0" in part for part in name.parts):
                raise ResultError(f"{self.path}: the mesh's file {str(name)!r} is hidden, or outside the mesh's folder")
            self._extract(f"mesh_companions/{number}", Path(folder, name), make_folder=True)
        return target

    def _extract(self, name: str, target: Path, make_folder: bool = False) -> Path:
        content = self._vectors.read(lambda file: dataset(file, name)[()].tobytes())
        try:
            if make_folder:
                target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                target.write_bytes(content)
            elif target.read_bytes() != content:
                raise ResultError(f"{target}: a different file of this name exists; choose another folder")
        except OSError as error:
            raise storage_error(target, error) from None
        return target
