"""What is known of the diagram so far."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.memos import MemoState
from ahtbd_hpc.continuation.tracking.fingerprint import Symmetry, opposed, separation
from ahtbd_hpc.continuation.tracking.metric import Metric
from ahtbd_hpc.core.events import SavedMemo
from ahtbd_hpc.core.settings import Settings

PREFIXES = {"fold": "LP", "branch": "BP", "hopf": "HB", "mark": "MK"}
SAME_POINT = 1e-6  # in the metric; located points are good to 1e-8 or better
SAME_ORBIT = 1e-4  # a mesh keeps a symmetry only this well
SAME_BLUR = 0.02  # along a weak mode, for two solutions with the same moments
# Where a search looks, as shares of the range. The ends and the middle are avoided, since they are often singular.
SEARCH_SHARES = (0.013, 0.26, 0.51, 0.74, 0.987)


def search_values(settings: Settings) -> list[float]:
    """One that differs from a mark only by rounding is that mark, since a branch has one point for both."""
    values = [settings.range[0] + share * settings.width for share in SEARCH_SHARES] if settings.search else []
    return [next((at for at in settings.at if abs(at - p) < SAME_POINT * settings.width), p) for p in values]


class DiagramState(MemoState):
    """Its kinds of memo are:

    special      a special point, with its fingerprint; a branch point also has its cone
    lead         a pending branch: a place and a direction from which to trace, under a key of its own
    taken        pending branches that are traced, or that lie on a traced branch
    gate         a known endpoint: a start or a branch's end, with the pending branches ("leads") that begin there
    branch       the last branch id given out
    trail        the fingerprint of a step's end, with the pending branch ("origin") from which its piece began
    meeting      a branch has reached a regular point of another; "audited" follows when that has been looked into
    solution     a branch's solution at a value where a search will look
    searched     the search at the start has ended; "searched at" says the same of another value
    doubt        a doubt that was reported, or the place of one that repeats it

    A branch that is being traced reads the state through methods alone, so that rank groups can record its questions.
    """

    def __init__(self, saved: Sequence[SavedMemo] = ()) -> None:
        self.special: list[SavedMemo] = []
        self.pending: dict[str, SavedMemo] = {}
        self.taken: dict[str, int] = {}  # by which branch
        self.endpoints: list[Mapping[str, Any]] = []
        self._counts: Counter[str] = Counter()
        self._by_kind: dict[str, list[SavedMemo]] = defaultdict(list)
        super().__init__(saved)

    def apply(self, memo: SavedMemo) -> None:
        data = memo.data
        self.memos.append(memo)
        self._by_kind[data["memo"]].append(memo)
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

    def noted(self, kind: str) -> list[Mapping[str, Any]]:
        return [memo.data for memo in self._by_kind[kind]]

    def solutions_at(self, p: float) -> list[SavedMemo]:
        return [memo for memo in self._by_kind["solution"] if memo.data["p"] == p]

    def origin(self, key: str) -> SavedMemo:
        """A pending branch, even if it has been taken."""
        return next(memo for memo in reversed(self._by_kind["lead"]) if memo.data["key"] == key)

    def pending_branch(self, key: str) -> SavedMemo | None:
        return self.pending.get(key)

    def taken_by(self, key: str) -> int | None:
        return self.taken.get(key)

    def special_point(self, name: str) -> SavedMemo:
        return next(memo for memo in self.special if memo.data["id"] == name)

    def parameter_stops(self, settings: Settings) -> list[float]:
        """The parameter values at which every branch has a point."""
        ends = [e["p"] for e in self.endpoints if e.get("start") or any(key in self.pending for key in e["leads"])]
        low, high = settings.range
        return sorted({p for p in (*settings.at, low, high, *ends, *search_values(settings)) if low <= p <= high})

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
            if same_state(data, mark, metric, up_to, 10 * (error + data.get("error", 0.0))):
                return known
        return None

    def find_endpoints(self, mark: Mapping[str, Any], metric: Metric, up_to: Symmetry) -> list[Mapping[str, Any]]:
        return [
            endpoint
            for endpoint in self.endpoints
            if endpoint["p"] == mark["p"] and same_state(endpoint, mark, metric, up_to, 0.0)
        ]


def same_state(
    known: Mapping[str, Any], mark: Mapping[str, Any], metric: Metric, up_to: Symmetry, slack: float
) -> bool:
    if abs(known["p"] - mark["p"]) > (SAME_ORBIT + slack) * metric.width:
        return False
    scales = np.maximum(metric.scales, known["scales"])
    if separation(known, mark, metric.width, scales) < SAME_POINT + slack:
        return True
    if up_to is Symmetry.WEAK and separation(known, mark, metric.width, scales, Symmetry.DOMAIN) > SAME_POINT + slack:
        return False
    tolerance = SAME_BLUR if up_to is Symmetry.WEAK else SAME_ORBIT
    near = up_to is not Symmetry.NONE and separation(known, mark, metric.width, scales, up_to) < tolerance + slack
    return near and not opposed(known, mark)
