"""A log of what a branch asks of the diagram, and the check that the true diagram gives the same answers."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import Metric
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import Memo, SavedMemo
from ahtbd_hpc.core.system import Layout
from ahtbd_hpc.runs.groups.tracers import Diagram

# The true ids depend on the branches before this one. Until those are known, ids are numbers that no count reaches.
FIRST_STAND_IN = 987_000_000_000
_STAND_IN = re.compile(r"(?<![\d.])987000\d{6}(?!\d)")
_NEW_IDS = ("next_id", "next_branch")


class Question(NamedTuple):
    """One use of a diagram. A `note` has the memo's data as its answer, and an attribute has no arguments."""

    name: str
    arguments: Sequence[Any] | None
    keywords: Mapping[str, Any]
    answer: Any


@dataclass(frozen=True)
class _PortableMetric:
    width: float
    scales: Array


class LoggedDiagram:
    """Stands in for a diagram while a branch is traced ahead of its turn."""

    def __init__(self, state: Diagram) -> None:
        self._state, self._log = state, list[Question]()
        self._stand_ins = count(FIRST_STAND_IN)

    def take_log(self) -> list[Question]:
        log, self._log = self._log, []
        return log

    def note(self, kind: str, data: Mapping[str, Any], vectors: Sequence[Array] = ()) -> Memo:
        memo = self._state.note(kind, data, vectors)
        self._log.append(Question("note", (), {}, memo.data))
        return memo

    def next_id(self, kind: str) -> str:
        name = self._state.next_id(kind).rstrip("0123456789") + str(next(self._stand_ins))
        self._log.append(Question("next_id", (kind,), {}, name))
        return name

    def next_branch(self) -> int:
        self._log.append(Question("next_branch", (), {}, number := next(self._stand_ins)))
        return number

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._state, name)
        if callable(value):
            return partial(self._ask, name, value)
        self._log.append(Question(name, None, {}, _plain(value)))
        return value

    def _ask(self, name: str, method: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        answer = method(*arguments, **keywords)
        self._log.append(Question(name, _plain(arguments), _plain(keywords), _plain(answer)))
        return answer


class Examiner:
    """Checks the logs of one branch in order, and learns from them the true id behind each stand-in."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._true_ids = layout, dict[int, int]()
        self._trial: Diagram | None = None  # a copy of the diagram, which takes each note before it is accepted

    def agrees(self, log: Sequence[Question], diagram: Diagram) -> bool:
        """Whether the branch would have had the same answers from `diagram`, which is left as it is."""
        if self._trial is None or len(self._trial.memos) != len(diagram.memos):
            self._trial = type(diagram)(diagram.memos)
        return all(self._same_answer(question, self._trial) for question in log)

    def renamed(self, value: Any) -> Any:
        """An event, or a part of one, with the true ids."""
        return _mapped(value, self._true_value)

    def _same_answer(self, question: Question, diagram: Diagram) -> bool:
        name, arguments, keywords, logged = question
        if name == "note":
            diagram.apply(SavedMemo(self.renamed(logged), tuple))
            return True
        answer = getattr(diagram, name)
        if arguments is not None:
            answer = answer(*self.renamed(arguments), **self.renamed(keywords))
        if name in _NEW_IDS:
            self._true_ids[_number_in(logged)] = _number_in(answer)
            return True
        return bool(_plain(answer) == self.renamed(logged))

    def _true_value(self, value: Any) -> Any:
        if isinstance(value, _PortableMetric):
            return Metric(self._layout, value.width, value.scales)
        if isinstance(value, str):
            return _STAND_IN.sub(lambda match: str(self._true_value(int(match[0]))), value)
        return self._true_ids.get(value, value) if type(value) is int else value


def _number_in(id: str | int) -> int:
    return int(re.sub(r"\D", "", str(id)))


def _plain(value: Any) -> Any:
    """A copy that can be sent and compared. A memo is known by its data."""

    def leaf(item: Any) -> Any:
        if isinstance(item, Metric):
            return _PortableMetric(item.width, item.scales)
        return _plain(item.data) if isinstance(item, SavedMemo) else item

    return _mapped(value, leaf)


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """Apply `change` to each leaf of nested mappings, sequences and dataclasses."""
    if type(value) is float or isinstance(value, np.ndarray):
        return value
    if isinstance(value, Mapping):
        return {change(key): _mapped(item, change) for key, item in value.items()}
    if type(value) in (list, tuple, set, frozenset):
        return type(value)(_mapped(item, change) for item in value)
    if is_dataclass(value) and not isinstance(value, type | SavedMemo | _PortableMetric):
        return replace(value, **{field.name: _mapped(getattr(value, field.name), change) for field in fields(value)})
    return change(value)
