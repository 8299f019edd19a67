"""What is known of the diagram's orbits so far."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from ahtbd_hpc.continuation.memos import MemoState
from ahtbd_hpc.core.events import SavedMemo

PREFIXES = {"cycle-fold": "LPC", "cycle-branch": "BPC", "period-doubling": "PD", "torus": "NS", "mark": "MK"}


class OrbitDiagram(MemoState):
    """Its own kinds of memo are:

    orbit-special  a special point; one that branches leave (an origin) has a depth for them, and its vectors
    orbit-pending  the first orbit of a branch, or the last one of a branch that a limit ended
    orbit-taken    origins that have been left, and pending branches that are traced or lie on a traced one

    It shares two kinds with the steady diagram, so that both count branches and marks alike: "branch" and "special".

    A branch reads it through methods alone, so that a group of ranks can trace ahead and have its answers checked.
    """

    def __init__(self, saved: Sequence[SavedMemo] = ()) -> None:
        self.origins: dict[str, SavedMemo] = {}
        self.pending: dict[str, SavedMemo] = {}
        self.taken: dict[str, int] = {}  # by which branch; 0 for an origin whose branches are pending
        self.hopf_points: dict[str, Mapping[str, Any]] = {}  # as the steady diagram knows them
        self._counts: Counter[str] = Counter()
        super().__init__(saved)

    def apply(self, memo: SavedMemo) -> None:
        data = memo.data
        match data["memo"]:
            case "branch":
                self.branches = max(self.branches, data["id"])
            case "special" if data["type"] == "mark":
                self._counts["mark"] += 1
            case "special" if data["type"] == "hopf":
                self.hopf_points[data["id"]] = data
            case "orbit-special":
                self._counts[data["type"]] += 1
                if "depth" in data:
                    self.origins[data["id"]] = memo
            case "orbit-pending":
                self.pending[data["key"]] = memo
            case "orbit-taken":
                for key in data["keys"]:
                    self.pending.pop(key, None)
                    self.taken[key] = self.taken.get(key) or data["by"]
            case _:
                return
        self.memos.append(memo)

    def origin(self, name: str) -> SavedMemo:
        return self.origins[name]

    def origins_of(self, kind: str) -> list[SavedMemo]:
        return [memo for memo in self.origins.values() if memo.data["type"] == kind]

    def pending_branch(self, key: str) -> SavedMemo:
        return self.pending[key]

    def parked_branches(self, low: float, high: float) -> list[SavedMemo]:
        """The last orbits of the branches that a limit has ended inside this range. On its edges all branches end."""
        return [memo for memo in self.pending.values() if "branch" in memo.data and low < memo.data["p"] < high]

    def next_id(self, kind: str) -> str:
        return f"{PREFIXES[kind]}{self._counts[kind] + 1}"

    def arms(self, origin: str) -> list[str]:
        """The keys of the pending branches that leave this origin."""
        return [key for key, memo in self.pending.items() if memo.data.get("parent") == origin]

    def left_before(self, origin: str) -> bool:
        """Whether a branch has been traced from this origin, or through it."""
        return any(by for key, by in self.taken.items() if key.split("/")[0] == origin)
