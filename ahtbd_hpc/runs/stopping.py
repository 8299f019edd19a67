"""When to stop early: on a signal, or before a time limit."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from ahtbd_hpc.core.launch import launched_rank

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
# One Ctrl-C can arrive twice, directly and forwarded by a parent. A later one is the user insisting.
SAME_SIGNAL_SECONDS = 0.5


class Signals:
    """The first signal that arrived; its `number` is 0 until then."""

    def __init__(self) -> None:
        self.number, self._arrived = 0, 0.0

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if not self.number:
            self.number, self._arrived = number, time.monotonic()
            if number == signal.SIGINT and not launched_rank():
                with suppress(OSError):  # print() is not safe inside a handler
                    os.write(2, b"\nSaving and stopping. Ctrl-C again stops at once.\n")
        elif number == signal.SIGINT and time.monotonic() - self._arrived > SAME_SIGNAL_SECONDS:
            raise KeyboardInterrupt


@contextmanager
def catching_signals() -> Iterator[Signals]:
    """Note the signals instead of dying of them. An inner block sees what an outer one has caught."""
    current = signal.getsignal(signal.SIGTERM)
    if isinstance(current, Signals):
        yield current
        return
    signals = Signals()
    in_main_thread = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, signals) for number in SIGNALS if in_main_thread}
    try:
        yield signals
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class Deadline:
    """Asked at each chance to stop whether the next chance would come too late."""

    def __init__(self, moment: float) -> None:
        self._moment, self._last, self._longest = moment, time.monotonic(), 0.0

    def near(self) -> bool:
        now = time.monotonic()
        self._longest, self._last = max(self._longest, now - self._last), now
        return now + self._longest >= self._moment
