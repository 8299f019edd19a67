"""What is known of the diagram so far. It changes through memos alone, so replaying them restores it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.tracking.fingerprint import Symmetry, separation
from ahtbd_hpc.continuation.tracking.metric import Metric
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import Memo, SavedMemo

PREFIXES = {"fold": "LP", "branch": "BP", "hopf": "HB", "mark": "MK"}
SAME_POINT = 1e-6  # in the metric; located points are good to 1e-8 or better
SAME_ORBIT = 1e-4  # a mesh keeps a symmetry only this well


class DiagramState:
    """Its memos have a "memo" key that names their kind:

    special  a special point, with its fingerprint; a branch point also has its cone
    lead     a pending branch: a place and a direction from which to trace, under a key of its own
    taken    pending branches that are traced, or that lie on a traced branch
    gate     a known endpoint: a start or a branch's end, with the pending branches ("leads") that begin there
    branch   the last branch id given out
    searched the search for further starts has ended
    """

    def __init__(self, saved: Sequence[SavedMemo] = ()) -> None:
        self.special: list[SavedMemo] = []
        self.pending: dict[str, SavedMemo] = {}
        self.taken: dict[str, int] = {}  # by which branch
        self.endpoints: list[Mapping[str, Any]] = []
        self.branches, self.searched = 0, False
        self._counts: Counter[str] = Counter()
        for memo in saved:
            self._apply(memo)

    def note(self, kind: str, data: Mapping[str, Any], vectors: Sequence[Array] = ()) -> Memo:
        memo = Memo({"memo": kind, **data}, vectors)
        self._apply(SavedMemo(memo.data, lambda: vectors))
        return memo

    def _apply(self, memo: SavedMemo) -> None:
        data = memo.data
        match data["memo"]:
            case "special":
                self.special.append(memo)
                self._counts[data["type"]] += 1
            case "lead":
                self.pending[data["key"]] = memo
            case "taken":
                for key in data["keys"]:
                    self.pending.pop(key, None)
                    self.taken.setdefault(key, data["by"])
            case "gate":
                self.endpoints.append(data)
            case "branch":
                self.branches = data["id"]
            case "searched":
                self.searched = True

    def next_id(self, kind: str) -> str:
        return f"{PREFIXES[kind]}{self._counts[kind] + 1}"

    def find_special(
        self, kind: str, mark: Mapping[str, Any], metric: Metric, up_to: Symmetry, error: float = 0.0
    ) -> SavedMemo | None:
        """The known point of this kind with the fingerprint `mark`."""
        for known in self.special:
            data = known.data
            if data["type"] != kind or not np.isclose(data.get("frequency", 0), mark.get("frequency", 0), 1e-4, 0):
                continue
            if _same(data, mark, metric, up_to, 10 * (error + data.get("error", 0.0))):
                return known
        return None

    def find_endpoints(self, mark: Mapping[str, Any], metric: Metric, up_to: Symmetry) -> list[Mapping[str, Any]]:
        return [
            endpoint
            for endpoint in self.endpoints
            if endpoint["p"] == mark["p"] and _same(endpoint, mark, metric, up_to, 0.0)
        ]


def _same(known: Mapping[str, Any], mark: Mapping[str, Any], metric: Metric, up_to: Symmetry, slack: float) -> bool:
    if abs(known["p"] - mark["p"]) > (SAME_ORBIT + slack) * metric.width:
        return False
    scales = np.maximum(metric.scales, known["scales"])
    if separation(known, mark, metric.width, scales) < SAME_POINT + slack:
        return True
    return up_to is not Symmetry.NONE and separation(known, mark, metric.width, scales, up_to) < SAME_ORBIT + slack
