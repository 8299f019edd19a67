"""Events as table rows, waiting for a commit."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import BranchEnded, BranchStarted, Doubt, Memo, PointFound, SpecialFound
from ahtbd_hpc.results.result import Result
from ahtbd_hpc.results.schema import ABSENT, encode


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
    """Every rank keeps the same one. Rows count as `settled` once a checkpoint has followed them."""

    def __init__(self, previous: Result | None, memos: int) -> None:
        self.settled, self._recent = Batch(), Batch()
        self.lengths: Counter[int] = Counter()  # points on each branch
        self._branches: dict[int, tuple[int, dict[str, Any]]] = {}  # id -> row, record
        self._special: dict[str, tuple[int, int]] = {}  # id -> row, solution's row
        self._counts = {"doubts": len(previous.doubts) if previous else 0, "resume/memos": memos}
        if previous:
            self._special = {point.id: (row, point._row) for row, point in enumerate(previous.special)}
            self.lengths.update({branch.id: len(branch) for branch in previous.branches})

    def recall_branches(self, records: list[dict[str, Any]]) -> None:
        self._branches = {record["id"]: (row, record) for row, record in enumerate(records)}

    def start(self, event: BranchStarted) -> None:
        fresh = {"id": event.branch, "depth": event.depth, "parent": event.parent}
        self._branches.setdefault(event.branch, (len(self._branches), fresh))
        self.end(BranchEnded(event.branch, "open"))

    def end(self, event: BranchEnded) -> None:
        row, record = self._branches[event.branch]
        self._recent.records.append(("branches", row, encode(record | {"end": event.end, "reason": event.reason})))

    def solution_of(self, special: str | None) -> int:
        return ABSENT if special is None else self._special[special][1]

    def point(self, event: PointFound, solution: int) -> None:
        if event.branch not in self._branches:
            raise ValueError(f"a point came before the start of its branch {event.branch}")
        special = ABSENT if event.special is None else self._special[event.special][0]
        self._recent.points.append((event.branch, event.parameter, event.unstable, event.certain, special, solution))
        self._recent.measures.append(dict(event.measures))
        self._recent.eigenvalues.append(np.array(event.eigenvalues, complex))
        self.lengths[event.branch] += 1

    def special(self, event: SpecialFound, solution: int, modes: list[int]) -> None:
        row = self._special.get(event.id, (len(self._special),))[0]
        self._special[event.id] = row, solution
        names = ("id", "type", "branch", "parameter", "measures", "arms", "details")
        record = {name: getattr(event, name) for name in names} | {"solution": solution, "modes": modes}
        self._recent.records.append(("special", row, encode(record)))

    def doubt(self, event: Doubt) -> None:
        self._append("doubts", {"message": event.message, "branch": event.branch, "parameter": event.parameter})

    def memo(self, event: Memo, vectors: list[int]) -> None:
        self._append("resume/memos", {"data": event.data, "vectors": vectors})

    def settle(self) -> None:
        self.settled.extend(self._recent)
        self._recent = Batch()

    def _append(self, table: str, record: dict[str, Any]) -> None:
        self._recent.records.append((table, self._counts[table], encode(record)))
        self._counts[table] += 1
