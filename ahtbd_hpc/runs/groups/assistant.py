"""What each group but the first does: trace the branches that it is given, until it is sent home."""

from collections import deque
from functools import partial

from ahtbd_hpc.core.arrays import Parameters
from ahtbd_hpc.core.errors import Interrupted
from ahtbd_hpc.core.events import SavedMemo
from ahtbd_hpc.core.parallel import wait_until
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.runs.groups.ahead import Scout
from ahtbd_hpc.runs.groups.letters import Assign, Cancel, Goodbye, Known, Signalled, Traced
from ahtbd_hpc.runs.groups.post import Letter, Post
from ahtbd_hpc.runs.stopping import Signals


class Assistant:
    def __init__(
        self, post: Post, system: Discretization, parameters: Parameters, settings: Settings, signals: Signals
    ) -> None:
        self._post, self._comm, self._signals = post, system.layout.comm, signals
        self._scout = Scout(system, parameters, settings, self._pulse)
        self._known: list[SavedMemo] = []
        self._unread: deque[Letter] = deque()
        self._job: int | None = None
        self._signalled = False

    def serve(self) -> None:
        """Collective in the group."""
        while True:
            if not self._collect() and self._job is None:
                wait_until(self._collect)
            while self._unread:
                if not self._read(self._unread.popleft()):
                    self._post.send(0, Goodbye())
                    return
            if self._job is not None:
                step, vectors = self._scout.step().detached()
                self._post.send(0, Traced(self._job, step), vectors)
                self._job = None if step.last else self._job

    def _read(self, letter: Letter) -> bool:
        """Act on a letter, and say whether to go on."""
        match letter.content:
            case Known(position, data, job):
                self._known[position:] = [memo := SavedMemo(data, partial(list, letter.vectors))]
                if self._job not in (None, job):
                    self._scout.learn(memo)
            case Assign(job, kind, origin):
                self._job = job
                self._scout.start(kind, self._known, self._known[origin])
            case Cancel():
                self._job = None
        return not isinstance(letter.content, Goodbye)

    def _collect(self) -> bool:
        """Pass on a signal, and say whether there is anything to read."""
        if not self._signalled and (number := self._comm.allreduce(int(self._signals.number), MPI.MAX)):
            self._signalled = True
            self._post.send(0, Signalled(number))
        self._unread.extend(self._post.receive())
        return bool(self._unread)

    def _pulse(self, activity: str) -> None:
        if self._collect() and any(not isinstance(letter.content, Known) for letter in self._unread):
            raise Interrupted
