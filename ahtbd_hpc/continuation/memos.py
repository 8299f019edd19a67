"""The base of all that a run must remember."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import Memo, SavedMemo


class MemoState(ABC):
    """It changes through memos alone, so replaying them restores it. A memo's "memo" key names its kind."""

    def __init__(self, saved: Sequence[SavedMemo]) -> None:
        self.memos: list[SavedMemo] = []  # those that changed it
        self.branches = 0
        for memo in saved:
            self.apply(memo)

    def note(self, kind: str, data: Mapping[str, Any], vectors: Sequence[Array] = ()) -> Memo:
        memo = Memo({"memo": kind, **data}, vectors)
        self.apply(SavedMemo(memo.data, lambda: vectors))
        return memo

    @abstractmethod
    def apply(self, memo: SavedMemo) -> None: ...

    def next_branch(self) -> int:
        return self.branches + 1
