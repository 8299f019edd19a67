"""Drive a source of events into a result file."""

import math
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.events import BranchEnded, Checkpoint, Doubt, Event, Memory
from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.results import Result
from ahtbd_hpc.results.hdf5.writer import Description, ResultWriter
from ahtbd_hpc.runs import resuming, versions
from ahtbd_hpc.runs.options import Outcome, RunOptions
from ahtbd_hpc.runs.progress import Progress, counted
from ahtbd_hpc.runs.ranks import failing_together
from ahtbd_hpc.runs.stopping import Deadline, Signals, catching_signals

Source = Callable[[Work, Memory | None], Iterator[Event]]
_TIME_LIMIT = signal.NSIG  # no signal has this number


def record(
    system: Discretization,
    source: Source,
    description: Description,
    output: Path,
    options: RunOptions | None = None,
    problem_changes: Callable[[Result], Sequence[str]] = lambda previous: (),
) -> Outcome:
    """Collective on the system's communicator. Save what `source` yields, until it ends or must stop.

    `problem_changes` names what else, besides the description, forbids resuming a saved run. Rank 0 alone calls it.
    """
    comm, options, work = system.layout.comm, options or RunOptions(), Work()
    with catching_signals() as signals, failing_together(comm):
        description = _completed(description, system)
        with ResultWriter(Path(output), system, description, work, mode=options.mode, store=options.store) as writer:
            if previous := writer.previous:
                on_first_rank(comm, lambda: _check_resumable(previous, description, problem_changes, output))
            progress = Progress(description.settings.parameter, output, work, silent=options.quiet or comm.rank > 0)
            size = f"{counted(system.layout.size, 'unknown')} on {counted(comm.size, 'rank')}"
            progress.say(f"{description.title}: {size}" if description.title else size)
            try:
                return _Run(comm, writer, work, progress, options, signals).drive(source, description)
            finally:
                progress.close()


def _completed(description: Description, system: Discretization) -> Description:
    origin = dict(description.origin)
    if description.problem_text is None:
        origin[resuming.FINGERPRINT] = resuming.fingerprint(
            system, description.parameters, description.settings.parameter
        )
    return replace(description, origin=origin, versions={**versions.versions(), **description.versions})


def _check_resumable(
    previous: Result, description: Description, problem_changes: Callable[[Result], Sequence[str]], output: Path
) -> None:
    # Each phrase begins with its key, and both lists may speak of the same one.
    changes = list(problem_changes(previous))
    named = {change.split()[0] for change in changes}
    changes += [text for text in resuming.forbidden_changes(previous, description) if text.split()[0] not in named]
    if changes:
        raise InputError(
            f"{output} cannot be resumed, because the problem has changed:\n"
            + "".join(f"  {change}\n" for change in changes)
            + "Undo the change, or choose another result file, or overwrite this one."
        )


def _same_request(previous: Result, description: Description) -> bool:
    return (previous.problem_text, tuple(previous.overrides), previous.settings) == (
        description.problem_text,
        tuple(description.overrides),
        description.settings,
    )


class _Run:
    def __init__(
        self,
        comm: MPI.Intracomm,
        writer: ResultWriter,
        work: Work,
        progress: Progress,
        options: RunOptions,
        signals: Signals,
    ) -> None:
        self.comm, self.writer, self.work, self.progress, self.signals = comm, writer, work, progress, signals
        self.deadline = Deadline(options.started + (math.inf if options.time_limit is None else options.time_limit))
        self.ends = {branch.id: branch.end for branch in writer.previous.branches} if writer.previous else {}
        self.doubts = len(writer.previous.doubts) if writer.previous else 0
        self.advanced = False
        self.clock = time.perf_counter()

    def drive(self, source: Source, description: Description) -> Outcome:
        previous = self.writer.previous
        finished = previous is not None and previous.complete and _same_request(previous, description)
        # Only the source can tell whether a `stop` that is given as code has changed.
        if finished and description.problem_text is not None:
            return self._finish("already complete")
        if previous and not finished:
            verb = "extending" if previous.complete else "resuming"
            self.progress.say(f"{verb} the {counted(self.writer.saved_points, 'point')} saved before")

        for event in source(self.work, self.writer.memory):
            self.writer.add(event)
            self.progress.event(event)
            self.doubts += isinstance(event, Doubt)
            if isinstance(event, BranchEnded):
                self.ends[event.branch] = event.end
            if not isinstance(event, Checkpoint):
                self.advanced = True
            elif (self.advanced or not finished) and (reason := self._checkpoint()):
                self.progress.finish(f"stopped by {reason}", self.writer.saved_points)
                self.progress.say("Resume the run (--resume) to continue.")
                return Outcome.STOPPED
        if finished and not self.advanced:
            return self._finish("already complete")
        self._commit(complete=True)
        return self._finish("complete")

    def _checkpoint(self) -> str | None:
        """Save if it is time to, and say why the run must stop, if it must. All ranks agree."""
        # However short the limit, each run finds something new, so that a chain of them ends.
        late = self.deadline.near() and self.advanced
        wish = self.signals.number or (_TIME_LIMIT if late else 0)
        agreed = self.comm.allreduce(int(wish), MPI.MAX)
        if agreed or self.writer.due():
            self._commit(complete=False)
        if not agreed:
            self.progress.saved(self.writer.saved_points)
            return None
        return "the time limit" if agreed == _TIME_LIMIT else signal.Signals(agreed).name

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
