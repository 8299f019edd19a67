"""Drive a source of events into a result file."""

import math
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ahtbd_hpc.core.errors import Interrupted, ResourceMissing
from ahtbd_hpc.core.events import BranchEnded, Checkpoint, Doubt, Event, Memory, PointFound, SpecialFound
from ahtbd_hpc.core.parallel import failing_together, on_first_rank
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.results import Result
from ahtbd_hpc.results.hdf5.writer import Description, ResultWriter
from ahtbd_hpc.runs import resuming, versions
from ahtbd_hpc.runs.options import Outcome, RunOptions
from ahtbd_hpc.runs.progress import Progress, counted
from ahtbd_hpc.runs.stopping import Deadline, Signals, catching_signals
from ahtbd_hpc.runs.terminal import print_warning

Source = Callable[[Work, Memory | None], Iterator[Event]]
ProblemChanges = Callable[[Result], Sequence[str]]
_TIME_LIMIT = signal.NSIG  # no signal has this number
_PETSC_ERR_MEM = 55


@dataclass
class _RunWork(Work):
    fruitless_runs: int = 0  # runs of this result that met their time limit before they finished a step


class Handover(Interrupted):
    """A source raises this just after a checkpoint, so that the run is saved and another source can resume it."""


def record(
    system: Discretization,
    source: Source,
    description: Description,
    output: Path,
    options: RunOptions | None = None,
    problem_changes: ProblemChanges = lambda previous: (),
) -> Outcome:
    """Collective on the system's communicator. Save what `source` yields, until it ends or must stop.

    `problem_changes` names what else, besides the description, forbids resuming a saved run. Rank 0 alone calls it.
    """
    return Recorder(description, output, options, problem_changes).record(system, source)


class Recorder:
    """One run. It has a single stage, or one for each way in which its ranks are grouped over time."""

    def __init__(
        self, description: Description, output: Path, options: RunOptions | None, problem_changes: ProblemChanges
    ) -> None:
        self.output, self.options = Path(output), options or RunOptions()
        self._description, self._problem_changes = description, problem_changes
        self.handed_over = False  # an earlier stage of this run has written the file
        self.fruitful = False  # this run has reached a checkpoint with something new
        self._progress: Progress | None = None
        self._warned: set[str] = set()

    def record(self, system: Discretization, source: Source, ranks: str = "") -> Outcome:
        """Collective on the system's communicator. One stage; `ranks` says for the log who takes part in it."""
        comm, work, options = system.layout.comm, _RunWork(), self.options
        mode = "resume" if self.handed_over else options.mode
        with catching_signals() as signals, failing_together(comm):
            description = _completed(self._description, system)
            with ResultWriter(self.output, system, description, work, mode=mode, store=options.store) as writer:
                if previous := writer.previous:
                    work.fruitless_runs = previous.work.get("fruitless_runs", 0)
                    on_first_rank(comm, self._check_resumable, previous, description)
                progress = self._introduce(system, work, ranks or counted(comm.size, "rank"))
                try:
                    stage = _Stage(self, comm, writer, work, progress, signals)
                    return stage.drive(self._with_cautions(system, source), description)
                finally:
                    progress.close()

    def hand_over(self) -> None:
        """Called on all ranks between two stages, on those too that took no part in the first."""
        self.handed_over = self.fruitful = True

    def _check_resumable(self, previous: Result, description: Description) -> None:
        resuming.check_resumable(previous, description, self._problem_changes(previous), self.output)

    def _introduce(self, system: Discretization, work: Work, ranks: str) -> Progress:
        if self._progress is not None:
            self._progress.watch(work)
            self._progress.say(f"going on with {ranks}")
            return self._progress
        title, silent = self._description.title, self.options.quiet or system.layout.comm.rank > 0
        self._progress = Progress(self._description.settings.parameter, self.output, work, silent)
        size = f"{counted(system.layout.size, 'unknown')} on {ranks}"
        self._progress.say(f"{title}: {size}" if title else size)
        self._warn(system, getattr(system, "notes", ()))
        return self._progress

    def _with_cautions(self, system: Discretization, source: Source) -> Source:
        """Let the discretisation warn of what it resolves badly, at the first point and at each Hopf point."""
        if (cautions := getattr(system, "cautions", None)) is None:
            return source
        parameters, name = self._description.parameters, self._description.settings.parameter

        def events(work: Work, memory: Memory | None) -> Iterator[Event]:
            first = True
            for event in source(work, memory):
                if isinstance(event, PointFound) and first:
                    first = False
                    self._warn(system, cautions(event.solution, {**parameters, name: event.parameter}))
                elif isinstance(event, SpecialFound) and event.type == "hopf" and len(event.modes) >= 2:
                    mode = event.modes[0] + 1j * event.modes[1]
                    self._warn(system, cautions(event.solution, {**parameters, name: event.parameter}, mode))
                yield event

        return events

    def _warn(self, system: Discretization, messages: Sequence[str]) -> None:
        for message in messages if system.layout.comm.rank == 0 else ():
            if message not in self._warned:
                self._warned.add(message)
                (self.options.warn or print_warning)(message)


def _completed(description: Description, system: Discretization) -> Description:
    origin = dict(description.origin)
    if description.problem_text is None:
        origin[resuming.FINGERPRINT] = resuming.fingerprint(
            system, description.parameters, description.settings.parameter
        )
    return replace(description, origin=origin, versions={**versions.versions(), **description.versions})


class _Stage:
    """The loop over one source's events. It may stop at each checkpoint, and at each pulse within a step."""

    def __init__(
        self,
        run: Recorder,
        comm: MPI.Intracomm,
        writer: ResultWriter,
        work: _RunWork,
        progress: Progress,
        signals: Signals,
    ) -> None:
        self.run, self.comm, self.writer, self.work = run, comm, writer, work
        self.progress, self.signals = progress, signals
        limit = run.options.time_limit
        self.deadline = Deadline(run.options.started + (math.inf if limit is None else limit))
        # A chain of short runs must come to an end. So once a run has gained nothing, later ones finish a step.
        self.must_advance = limit == 0 or work.fruitless_runs > 0
        self.ends = {branch.id: branch.end for branch in writer.previous.branches} if writer.previous else {}
        self.doubts = len(writer.previous.doubts) if writer.previous else 0
        self.advanced = False  # the source has given something new
        self.finished = False  # the file holds the whole diagram, unless the source gives more
        self.stopped_by = 0  # a signal's number, or _TIME_LIMIT
        self.clock = time.perf_counter()

    def drive(self, source: Source, description: Description) -> Outcome:
        previous = self.writer.previous
        self.finished = previous is not None and previous.complete and resuming.same_request(previous, description)
        # Only the source can tell whether a `stop` that is given as code has changed.
        if self.finished and description.problem_text is not None:
            return self._finish("already complete")
        if previous and not self.finished and not self.run.handed_over:
            self.progress.resumed("extending" if previous.complete else "resuming", self.writer.saved_points)
        self.work.listener = self._pulse
        try:
            for event in source(self.work, self.writer.memory):
                self._take(event)
        except Exception as error:
            # An interruption that passed through one of PETSc's callbacks comes out as PETSc's own error.
            if self.stopped_by:
                return self._stop()
            self._save_before(error)
            raise
        finally:
            self.work.listener = None
        if self.finished and not self.advanced:
            return self._finish("already complete")
        self._commit(complete=True)
        return self._finish("complete")

    def _take(self, event: Event) -> None:
        self.writer.add(event)
        self.progress.event(event)
        self.doubts += isinstance(event, Doubt)
        if isinstance(event, BranchEnded):
            self.ends[event.branch] = event.end
        if not isinstance(event, Checkpoint):
            self.advanced |= not isinstance(event, Doubt)  # a resumed run may repeat a doubt
        elif self.advanced or not self.finished:
            self.run.fruitful |= self.advanced
            self._stop_if_asked()
            if self.writer.due():
                self._commit(complete=False)
            self.progress.saved(self.writer.saved_points)

    def _pulse(self, activity: str) -> None:
        self.progress.activity(activity)
        if self.advanced or not self.finished:
            self._stop_if_asked()

    def _stop_if_asked(self) -> None:
        """Collective, at the cost of one reduction. All ranks raise `Interrupted`, or none."""
        late = self.deadline.near() and (self.run.fruitful or not self.must_advance)
        wish = self.signals.number or (_TIME_LIMIT if late else 0)
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, wishes := np.array([wish], np.int32), MPI.MAX)
            wish = int(wishes[0])
        self.stopped_by = self.stopped_by or wish
        if self.stopped_by:
            raise Interrupted

    def _stop(self) -> Outcome:
        by_limit = self.stopped_by == _TIME_LIMIT
        self.work.fruitless_runs += by_limit and not self.run.fruitful
        self._commit(complete=False)
        reason = "the time limit" if by_limit else signal.Signals(self.stopped_by).name
        self.progress.finish(f"stopped by {reason}", self.writer.saved_points)
        if by_limit and not self.run.fruitful:
            self.progress.say("No step was finished in that time. The next run finishes one, even beyond its limit.")
        self.progress.say("Resume the run (--resume) to continue.")
        return Outcome.STOPPED

    def _save_before(self, error: Exception) -> None:
        """Save up to the last checkpoint, if it is certain that every rank has met this error."""
        no_memory = isinstance(error, MemoryError) or (isinstance(error, PETSc.Error) and error.ierr == _PETSC_ERR_MEM)
        if isinstance(error, Handover) or (
            self.run.fruitful and (isinstance(error, ResourceMissing) or (no_memory and self.comm.size == 1))
        ):
            self._commit(complete=False)
        if no_memory and not isinstance(error, MemoryError):
            raise MemoryError(str(error)) from error

    def _commit(self, complete: bool) -> None:
        before, self.clock = self.clock, time.perf_counter()
        self.work.seconds += self.clock - before
        self.writer.commit(complete=complete)

    def _finish(self, verdict: str) -> Outcome:
        failed = [str(branch) for branch, end in self.ends.items() if end == "failed"]
        if self.doubts:
            verdict += f" with {counted(self.doubts, 'doubt')}"
        if failed:
            verdict += f", but {'branches' if len(failed) > 1 else 'branch'} {', '.join(failed)} failed"
        self.progress.finish(verdict, self.writer.saved_points)
        return Outcome.FAILED if failed else Outcome.COMPLETE
