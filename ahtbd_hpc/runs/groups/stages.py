"""A run as a series of stages, each with its own number of groups. A stage resumes the file of the one before."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from ahtbd_hpc.core.arrays import Parameters
from ahtbd_hpc.core.events import Checkpoint, Event, Memory, PointFound
from ahtbd_hpc.core.parallel import on_first_rank, wait_until
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.orbits.diagram import trace
from ahtbd_hpc.runs.groups.assistant import Assistant
from ahtbd_hpc.runs.groups.grouping import GroupLimits, group_of, in_words, own_group
from ahtbd_hpc.runs.groups.letters import Goodbye
from ahtbd_hpc.runs.groups.post import Post
from ahtbd_hpc.runs.groups.scheduler import Scheduler
from ahtbd_hpc.runs.groups.tracers import Tracer
from ahtbd_hpc.runs.options import Outcome
from ahtbd_hpc.runs.recording import Handover, Recorder
from ahtbd_hpc.runs.stopping import Signals, catching_signals

# Other groups must have been the better choice for this many steps, which is about what the change costs.
PATIENCE_STEPS = 4


class Regroup(Handover):
    def __init__(self, groups: int) -> None:
        self.groups = groups


@dataclass
class GroupedRun:
    """`comm` holds all groups, and `discretize` makes the system on any one of them."""

    comm: MPI.Intracomm
    discretize: Callable[[MPI.Intracomm], Discretization]
    parameters: Parameters
    settings: Settings
    recorder: Recorder

    def carry_out(self, limits: GroupLimits | None) -> Outcome:
        """Collective. Without `limits`, the problem's size sets them."""
        system = self.discretize(own_group(self.comm, limits.fewest if limits else 1))
        limits = limits or GroupLimits.automatic(system.layout.size, self.comm.size)
        if limits.most == 1:
            return self.recorder.record(system, partial(trace, system, self.parameters, self.settings))
        groups = limits.fewest  # a diagram starts with one branch
        with catching_signals() as signals:
            while True:
                if system.layout.comm != (comm := own_group(self.comm, groups)):
                    del system  # before its successor takes memory
                    system = self.discretize(comm)
                ending = self._stage(system, groups, limits, signals)
                if isinstance(ending, Outcome):
                    return ending
                groups = ending.groups
                self.recorder.hand_over()

    def _stage(self, system: Discretization, groups: int, limits: GroupLimits, signals: Signals) -> Outcome | Regroup:
        post = Post(self.comm, groups, system.layout)

        def events(work: Work, memory: Memory | None) -> Iterator[Event]:
            scheduler = Scheduler(post, system, self.parameters, self.settings, work, signals)
            traced = trace(
                system,
                self.parameters,
                self.settings,
                work,
                memory,
                trace_branch=lambda reporter, origin: scheduler.trace_branch(Tracer.steady(reporter), origin),
                trace_orbits=lambda generations, origin: scheduler.trace_branch(Tracer.periodic(generations), origin),
            )
            return _until_regrouping(
                traced, lambda: limits.better(groups, scheduler.open_branches, scheduler.working_ahead)
            )

        ending: Outcome | BaseException | None = None
        if group_of(self.comm.rank, self.comm.size, groups):
            Assistant(post, system, self.parameters, self.settings, signals).serve()
        else:
            try:
                ending = self.recorder.record(system, events, in_words(self.comm.size, groups))
            except (Exception, KeyboardInterrupt) as error:
                # A request to regroup must not keep the old solvers alive through its traceback.
                ending = Regroup(error.groups) if isinstance(error, Regroup) else error
            _send_home(post)
        post.close()
        return on_first_rank(self.comm, _returned_or_raised, ending)


def _until_regrouping(events: Iterator[Event], better: Callable[[], int | None]) -> Iterator[Event]:
    impatience, moved = 0, False
    for event in events:
        yield event
        moved |= isinstance(event, PointFound)
        if moved and isinstance(event, Checkpoint):
            groups = better()
            impatience, moved = impatience + 1 if groups else 0, False
            if groups and impatience >= PATIENCE_STEPS:
                raise Regroup(groups)


def _send_home(post: Post) -> None:
    staying = set(post.others)
    for group in post.others:
        post.send(group, Goodbye())

    def all_gone() -> bool:
        staying.difference_update(letter.sender for letter in post.receive() if isinstance(letter.content, Goodbye))
        return not staying

    wait_until(all_gone)


def _returned_or_raised(ending: Outcome | BaseException | None) -> Outcome | Regroup:
    if isinstance(ending, Outcome | Regroup):
        return ending
    assert ending is not None
    raise ending
