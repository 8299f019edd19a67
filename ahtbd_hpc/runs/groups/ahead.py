"""Tracing a branch before its turn, one step at a time."""

from collections import Counter
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.events import Checkpoint, Event, Memo, Orbit, PointFound, SavedMemo, SpecialFound
from ahtbd_hpc.core.parallel import failing_together
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.runs.groups.questions import LoggedDiagram, Question
from ahtbd_hpc.runs.groups.tracers import Diagram, TracerFactory

# Joined steps are accepted or repeated together, so only about ten are joined.
MOST_JOINED_EVENTS = 20


@dataclass
class StepAhead:
    """The events up to and including a checkpoint, or up to the branch's end."""

    events: list[Event]
    log: list[Question]
    counts: Counter[str] = field(default_factory=Counter)  # what it adds to the run's `Work`
    times: Counter[str] = field(default_factory=Counter)
    last: bool = False
    failed: bool = False  # with an error, which the first group will meet itself if it is a real one

    def absorb(self, later: "StepAhead") -> bool:
        """Join two steps that add only ordinary points. The checkpoint between the two is most of their memory."""
        if later.last or not (self._ordinary and later._ordinary) or len(self.events) > MOST_JOINED_EVENTS:
            return False
        self.events[-1:] = later.events
        self.log += later.log
        self.counts += later.counts
        self.times += later.times
        return True

    def charge(self, work: Work) -> None:
        for name, count in self.counts.items():
            setattr(work, name, getattr(work, name) + count)
        for activity, seconds in self.times.items():
            work.times[activity] = work.times.get(activity, 0.0) + seconds

    @property
    def _ordinary(self) -> bool:
        return not any(isinstance(event, SpecialFound) or len(getattr(event, "vectors", ())) for event in self.events)

    def with_vectors(self, change: Callable[[Any], Any]) -> "StepAhead":
        return replace(self, events=[_with_vectors(event, change) for event in self.events])

    def detached(self) -> tuple["StepAhead", list[Array]]:
        """The step with a number in place of each vector, and the vectors that those numbers stand for."""
        vectors: list[Array] = []

        def number(vector: Array) -> int:
            vectors.append(vector)
            return len(vectors) - 1

        return self.with_vectors(number), vectors


def _with_vectors(event: Any, change: Callable[[Any], Any]) -> Any:
    match event:
        case PointFound():
            return replace(event, solution=change(event.solution), orbit=_with_vectors(event.orbit, change))
        case SpecialFound():
            solution, modes = change(event.solution), [change(mode) for mode in event.modes]
            return replace(event, solution=solution, modes=modes, orbit=_with_vectors(event.orbit, change))
        case Orbit():
            return replace(event, states=[change(state) for state in event.states])
        case Memo():
            return Memo(event.data, [change(vector) for vector in event.vectors])
        case Checkpoint():
            return Checkpoint(_with_vectors(event.cursor, change))
    return event


class Scout:
    """Traces one branch at a time ahead of the diagram, with a solver of its own. Collective in its group."""

    def __init__(
        self, system: Discretization, parameters: Parameters, settings: Settings, listener: Callable[[str], None]
    ) -> None:
        self._comm, self._work = system.layout.comm, Work()
        self._work.listener = listener
        self._factory = TracerFactory(system, parameters, settings, self._work)
        self._state: Diagram
        self._counted: Counter[str] = Counter()
        self._steps: Generator[StepAhead, None, None] | None = None

    def start(self, kind: type[Diagram], known: Sequence[SavedMemo], origin: SavedMemo) -> None:
        self._state = kind(known)
        self._steps = self._trace(origin)

    def learn(self, memo: SavedMemo) -> None:
        """Take in what another branch has added to the diagram, so that fewer answers go out of date."""
        self._state.apply(memo)

    def step(self) -> StepAhead:
        assert self._steps is not None
        try:
            with failing_together(self._comm):
                return next(self._steps)
        except Exception:
            return StepAhead([], [], last=True, failed=True)

    def _trace(self, origin: SavedMemo) -> Generator[StepAhead, None, None]:
        diagram = LoggedDiagram(self._state)
        tracer = self._factory.tracer(type(self._state), diagram)
        events: list[Event] = []
        self._take_work()  # that of a step which was cut short
        for event in tracer.branch(origin):
            events.append(event)
            if isinstance(event, Checkpoint):
                yield StepAhead(events, diagram.take_log(), *self._take_work())
                events = []
        yield StepAhead(events, diagram.take_log(), *self._take_work(), last=True)

    def _take_work(self) -> tuple[Counter[str], Counter[str]]:
        """The counts and the times since the last call."""
        now = Counter({name: value for name, value in vars(self._work).items() if type(value) is int})
        counts, self._counted = now - self._counted, now
        times, self._work.times = Counter(self._work.times), {}
        return counts, times
