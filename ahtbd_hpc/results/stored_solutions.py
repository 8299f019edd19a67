"""Stored solutions by name: a special point's id, or BRANCH:POSITION."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.orbit import PeriodicOrbit
from ahtbd_hpc.results.result import Branch, Result, SpecialPoint
from ahtbd_hpc.results.schema import ABSENT
from ahtbd_hpc.results.stored_arrays import Fields


@dataclass(frozen=True)
class StoredSolution:
    """A special point, or else the point `position` of `branch`."""

    branch: Branch | None = None
    position: int = 0
    special: SpecialPoint | None = None

    @property
    def name(self) -> str:
        return self.special.id if self.special else f"{self._branch.id}:{self.position}"

    @property
    def parameter(self) -> float:
        return self.special.parameter if self.special else float(self._branch.parameter[self.position])

    @property
    def measures(self) -> dict[str, float]:
        if self.special:
            return dict(self.special.measures)
        return {name: float(values[self.position]) for name, values in self._branch.measures.items()}

    @property
    def _branch(self) -> Branch:
        assert self.branch is not None
        return self.branch

    def solution(self) -> Fields:
        return self.special.solution() if self.special else self._branch.solution(self.position)

    def modes(self) -> list[Fields]:
        return self.special.modes() if self.special else []

    def orbit(self) -> PeriodicOrbit | None:
        """None for a steady state."""
        if self.special:
            return None if self.special.period is None else self.special.orbit()
        return self._branch.orbit(self.position) if self.position in self._branch._orbits else None


def find_state(result: Result, name: str) -> StoredSolution:
    match = re.fullmatch(r"\s*(\d{1,9}):(-?\d{1,9})\s*", name)
    if not match:
        try:
            point = result.point(name)
        except ResultError as error:
            raise ResultError(f"{error}. Any other point is BRANCH:POSITION, such as 1:0 or 1:-1") from None
        return StoredSolution(next((branch for branch in result.branches if branch.id == point.branch), None), 0, point)
    branch = result.branch(int(match[1]))
    position = branch._position(int(match[2]))
    return _on_branch(branch, position, result.point(branch.special[position]) if position in branch.special else None)


def _on_branch(branch: Branch, position: int, point: SpecialPoint | None) -> StoredSolution:
    """An orbit that only leaves a special point, such as a Hopf point, is not that point."""
    own_orbit = point is not None and position in branch._orbits and branch._rows[position] not in (point._row, ABSENT)
    return StoredSolution(branch, position, None if own_orbit else point)


def stored_states(result: Result) -> Iterator[StoredSolution]:
    """Along each branch in turn, so a special point comes once for each branch that it lies on."""
    special = {point.id: point for point in result.special}
    for branch in result.branches:
        for position in branch.stored.nonzero()[0].tolist():
            point = special.get(branch.special.get(position, ""))
            yield _on_branch(branch, position, point if point and point.stored else None)
    reached = {name for branch in result.branches for name in branch.special.values()}
    yield from (find_state(result, point.id) for point in result.special if point.stored and point.id not in reached)


def mode_names(state: StoredSolution, count: int) -> list[str]:
    if state.special and state.special.type == "hopf" and count == 2:
        return ["mode, real part", "mode, imaginary part"]
    return ["mode"] if count == 1 else [f"mode {number + 1}" for number in range(count)]
