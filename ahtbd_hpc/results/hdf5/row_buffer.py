"""Events as table rows, waiting for a commit."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import BranchEnded, BranchStarted, Doubt, Memo, Orbit, PointFound, SpecialFound
from ahtbd_hpc.results.schema import ABSENT, STEADY, encode

Record = dict[str, Any]


@dataclass
class Batch:
    """Changes to the tables. A record is (table, row, JSON), and replaces the row or follows the last one."""

    points: list[tuple[Any, ...]] = field(default_factory=list)
    measures: list[dict[str, float]] = field(default_factory=list)
    eigenvalues: list[Array] = field(default_factory=list)
    records: list[tuple[str, int, str]] = field(default_factory=list)

    def extend(self, later: "Batch") -> None:
        self.points += later.points
        self.measures += later.measures
        self.eigenvalues += later.eigenvalues
        self.records += later.records


class RowBuffer:
    """Every rank keeps the same one. Rows count as `settled` once a checkpoint has followed them.

    The arguments describe a resumed file: its records of branches and special points, the number of rows of each
    table, and the number of points on each branch.
    """

    def __init__(
        self,
        branches: Sequence[Record] = (),
        special: Sequence[Record] = (),
        rows: Mapping[str, int] | None = None,
        lengths: Mapping[int, int] | None = None,
    ) -> None:
        self.settled, self._recent = Batch(), Batch()
        self.lengths = Counter(lengths)
        self._rows = Counter(rows)
        self._branches = {record["id"]: (row, {"kind": STEADY} | record) for row, record in enumerate(branches)}
        self._special = {record["id"]: (row, record) for row, record in enumerate(special)}

    def start(self, event: BranchStarted) -> None:
        fresh = {"id": event.branch, "kind": event.kind, "depth": event.depth, "parent": event.parent}
        self._branches.setdefault(event.branch, (len(self._branches), fresh))
        self.end(BranchEnded(event.branch, "open"))

    def end(self, event: BranchEnded) -> None:
        row, record = self._branches[event.branch]
        self._recent.records.append(("branches", row, encode(record | {"end": event.end, "reason": event.reason})))

    def kind(self, branch: int) -> str:
        return self._branches[branch][1]["kind"] if branch in self._branches else STEADY

    def shared_solution(self, event: PointFound) -> int:
        """The row of the special point that lies here, if that holds the same states.

        It may not: a periodic branch starts at a steady Hopf point, or at an orbit of half the period.
        """
        if event.special is None:
            return ABSENT
        record = self._special[event.special][1]
        theirs, ours = record.get("orbit"), event.orbit
        if theirs is None or ours is None:
            same = theirs is None and ours is None
        else:
            same = theirs["period"] == ours.period and np.array_equal(theirs["phases"], ours.phases)
        return record["solution"] if same else ABSENT

    def point(self, event: PointFound, solution: int) -> None:
        if event.branch not in self._branches:
            raise ValueError(f"a point came before the start of its branch {event.branch}")
        special = ABSENT if event.special is None else self._special[event.special][0]
        self._recent.points.append((event.branch, event.parameter, event.unstable, event.certain, special, solution))
        self._recent.measures.append(dict(event.measures))
        self._recent.eigenvalues.append(np.array(event.eigenvalues, complex))
        if event.orbit is not None:
            self._append("orbits", {"point": self._rows["points"], **_orbit_record(event.orbit, solution)})
        self._rows["points"] += 1
        self.lengths[event.branch] += 1

    def special(self, event: SpecialFound, solution: int, modes: list[int]) -> None:
        names = ("id", "type", "branch", "parameter", "measures", "arms", "details")
        record = {name: getattr(event, name) for name in names} | {"solution": solution, "modes": modes}
        record["orbit"] = None if event.orbit is None else _orbit_record(event.orbit, solution)
        row = self._special.get(event.id, (len(self._special),))[0]
        self._special[event.id] = row, record
        self._recent.records.append(("special", row, encode(record)))

    def doubt(self, event: Doubt) -> None:
        self._append("doubts", {"message": event.message, "branch": event.branch, "parameter": event.parameter})

    def memo(self, event: Memo, vectors: list[int]) -> None:
        self._append("resume/memos", {"data": event.data, "vectors": vectors})

    def settle(self) -> None:
        self.settled.extend(self._recent)
        self._recent = Batch()

    def _append(self, table: str, record: Record) -> None:
        self._recent.records.append((table, self._rows[table], encode(record)))
        self._rows[table] += 1


def _orbit_record(orbit: Orbit, solution: int) -> Record:
    record = {"period": orbit.period, "minimum": orbit.minimum, "maximum": orbit.maximum, "phases": [], "series": {}}
    return record if solution == ABSENT else record | {"phases": np.array(orbit.phases), "series": orbit.series}
