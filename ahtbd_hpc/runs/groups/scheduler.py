"""The first group's queue: it hands out pending branches, and takes their steps in when their turn comes."""

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ahtbd_hpc.core.arrays import Parameters
from ahtbd_hpc.core.events import Checkpoint, Event, Memo, SavedMemo
from ahtbd_hpc.core.parallel import wait_until
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.runs.groups.ahead import Scout, StepAhead
from ahtbd_hpc.runs.groups.letters import Assign, Cancel, Known, Signalled, Traced
from ahtbd_hpc.runs.groups.post import Post
from ahtbd_hpc.runs.groups.questions import Examiner
from ahtbd_hpc.runs.groups.tracers import Diagram, Tracer
from ahtbd_hpc.runs.stopping import Signals

# No further branch is begun while the steps that wait for their turn take this much memory on each rank.
BACKLOG_BYTES = 2**29
FIRST_GROUP = 0


@dataclass
class Job:
    """A branch that is traced ahead of its turn."""

    number: int
    origin: SavedMemo
    steps: deque[StepAhead] = field(default_factory=deque)

    def add(self, step: StepAhead) -> None:
        if not (self.steps and self.steps[-1].absorb(step)):
            self.steps.append(step)


class Scheduler:
    """Collective in the first group. Its `trace_branch` gives the events of the tracker's own, sooner."""

    def __init__(
        self,
        post: Post,
        system: Discretization,
        parameters: Parameters,
        settings: Settings,
        work: Work,
        signals: Signals,
    ) -> None:
        self._post, self._layout, self._work, self._signals = post, system.layout, work, signals
        self._make_scout = partial(Scout, system, parameters, settings, work.pulse)
        self._scout: Scout | None = None
        self._diagram: Diagram | None = None  # the steady one, or that of the orbits
        self._known: list[SavedMemo] = []  # the diagram's memos as of the last checkpoint
        self._finders: list[int | None] = []  # the job that found each of them
        self._pending: set[int] = set()  # the identities of the pending branches when the queue was made
        self._queue: list[SavedMemo] = []  # pending branches, in the order of their turns
        self._jobs: dict[int, Job] = {}  # by number
        self._present: Job | None = None  # the job whose turn it is
        self._busy: dict[int, Job] = {}  # by group
        self._told = dict.fromkeys([FIRST_GROUP, *post.others], 0)  # how many of the memos each group has
        self._last_number = 0
        self._listener, work.listener = work.listener, self._pulse

    @property
    def open_branches(self) -> int:
        return len(self._queue) + 1

    @property
    def working_ahead(self) -> bool:
        return bool(self._jobs)

    def trace_branch(self, tracer: Tracer, origin: SavedMemo) -> Iterator[Event]:
        if tracer.diagram is not self._diagram:
            self._turn_to(tracer.diagram)
        rest: SavedMemo | None = origin
        self._present = next((job for job in self._jobs.values() if job.origin is origin), None)
        self._survey(tracer, origin, again=True)
        if job := self._present:
            rest = yield from self._accept(job, tracer)
            self._present = None
            self._drop(job)
        for event in tracer.branch(rest) if rest else ():
            yield event
            if isinstance(event, Checkpoint):
                self._survey(tracer, origin)

    def _turn_to(self, diagram: Diagram) -> None:
        for job in list(self._jobs.values()):
            self._drop(job)
        self._diagram, self._known, self._finders = diagram, [], []
        self._told = dict.fromkeys(self._told, 0)

    def _accept(self, job: Job, tracer: Tracer) -> Generator[Event, None, SavedMemo | None]:
        """Give the job's steps as long as they hold. Returns the place from which the rest must be traced anew."""
        examiner, rest = Examiner(self._layout), job.origin
        while True:
            wait_until(lambda: self._has_step(job))
            step = job.steps.popleft()
            if step.failed or not examiner.agrees(step.log, tracer.diagram):
                return rest
            step.charge(self._work)
            for event in map(examiner.renamed, step.events):
                if isinstance(event, Memo):
                    tracer.diagram.apply(_saved(event))
                elif isinstance(event, Checkpoint):
                    rest = _saved(event.cursor)
                yield event
            self._survey(tracer, job.origin)
            if step.last:
                return None

    def _has_step(self, job: Job) -> bool:
        """While another group traces the present branch, this one works ahead on a later one."""
        self._tend()
        while not job.steps and (FIRST_GROUP in self._busy or self._assign(FIRST_GROUP)):
            assert self._scout is not None
            own = self._busy[FIRST_GROUP]
            self._add_step(FIRST_GROUP, own, self._scout.step().with_vectors(np.array))
            self._work.pulse("working ahead")  # a stop that ended the step takes effect here
        if not job.steps:
            self._work.pulse("waiting for the group that traces this branch")
        return bool(job.steps)

    def _survey(self, tracer: Tracer, origin: SavedMemo, again: bool = False) -> None:
        """At a checkpoint: pass on what the diagram has learnt, and drop the jobs that it has made needless."""
        news, pending = tracer.diagram.memos[len(self._known) :], set(map(id, tracer.diagram.pending.values()))
        self._known += news
        self._finders += [self._present.number if self._present else None] * len(news)
        if again or pending != self._pending:
            self._pending = pending
            self._queue = [memo for memo in tracer.pending_branches() if memo is not origin]
            waiting = set(map(id, self._queue))
            for job in list(self._jobs.values()):
                if job is not self._present and id(job.origin) not in waiting:
                    self._drop(job)
        for group in self._busy:
            self._tell(group)
        self._tend()

    def _pulse(self, activity: str) -> None:
        self._tend()
        if self._listener:
            self._listener(activity)

    def _tend(self) -> None:
        """Take in what the other groups have sent, and give work to those that have none."""
        for group, content, vectors in self._post.receive():
            match content:
                case Traced(number, step) if number in self._jobs:
                    self._add_step(group, self._jobs[number], step.with_vectors(vectors.__getitem__))
                case Signalled(number):
                    self._signals.number = self._signals.number or number
        for group in self._post.others:
            if group not in self._busy and not self._assign(group):
                break

    def _add_step(self, group: int, job: Job, step: StepAhead) -> None:
        job.add(step)
        if step.last:
            del self._busy[group]

    def _assign(self, group: int) -> bool:
        begun = {id(job.origin) for job in self._jobs.values()}
        origin = next((memo for memo in self._queue if id(memo) not in begun), None)
        if origin is None or self._backlog_bytes() > BACKLOG_BYTES:
            return False
        assert self._diagram is not None
        kind = type(self._diagram)
        self._last_number += 1
        self._tell(group)
        job = self._jobs[self._last_number] = self._busy[group] = Job(self._last_number, origin)
        if group == FIRST_GROUP:
            self._scout = self._scout or self._make_scout()
            self._scout.start(kind, self._known, origin)
        else:
            self._post.send(group, Assign(job.number, kind, list(map(id, self._known)).index(id(origin))))
        return True

    def _backlog_bytes(self) -> float:
        vectors = sum(len(step.detached()[1]) for job in self._jobs.values() for step in job.steps)
        return vectors * np.dtype(float).itemsize * self._layout.size / self._layout.comm.size

    def _tell(self, group: int) -> None:
        start, self._told[group] = self._told[group], len(self._known)
        for position in range(start, len(self._known)):
            memo, finder = self._known[position], self._finders[position]
            if group != FIRST_GROUP:
                self._post.send(group, Known(position, memo.data, finder), memo.load())
            elif self._scout and group in self._busy and finder != self._busy[group].number:
                self._scout.learn(memo)

    def _drop(self, job: Job) -> None:
        del self._jobs[job.number]
        for group in [group for group, present in self._busy.items() if present is job]:
            del self._busy[group]
            if group != FIRST_GROUP:
                self._post.send(group, Cancel())


def _saved(memo: Memo) -> SavedMemo:
    return SavedMemo(memo.data, partial(list, memo.vectors))
