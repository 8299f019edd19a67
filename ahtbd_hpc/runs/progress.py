"""What a run says while it goes."""

import time
from collections.abc import Mapping
from pathlib import Path

from ahtbd_hpc.core.events import BranchEnded, BranchStarted, Doubt, Event, PointFound, SpecialFound
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.runs.terminal import Screen

REDRAW_SECONDS = 0.1
# A log's routine lines thin out: they come after this share of the time so far, within these bounds.
LOG_SHARE = 0.1
LOG_SECONDS = (0.5, 60.0)
SHOWN_MEASURES = 3
_SPECIAL_NAMES = {"branch": "branch point", "hopf": "Hopf point", "bogdanov-takens": "Bogdanov-Takens point"}


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


class Progress:
    def __init__(self, parameter: str, output: Path, work: Work, silent: bool) -> None:
        self._parameter, self._output, self._work = parameter, output, work
        self._screen = Screen(silent)
        self._started = time.monotonic()
        self._shown: dict[str, float] = {}
        self._notes = len(work.notes)
        self._saved = 0

    def say(self, text: str) -> None:
        self._screen.line(text)

    def event(self, event: Event) -> None:
        for note in self._work.notes[self._notes :]:
            self.say(f"solver: {note}")
        self._notes = len(self._work.notes)
        match event:
            case BranchStarted():
                self.say(f"branch {event.branch} starts" + (f" from {event.parent}" if event.parent else ""))
            case BranchEnded():
                self.say(f"branch {event.branch} ends: {event.end}" + (f" ({event.reason})" if event.reason else ""))
            case SpecialFound():
                self._special(event)
            case Doubt():
                self._doubt(event)
            case PointFound():
                self._point(event)

    def saved(self, points: int) -> None:
        grown, self._saved = points > self._saved, points
        if grown and not self._screen.live and self._due("saved"):
            self.say(f"  saved {counted(points, 'point')}")

    def finish(self, verdict: str, points: int) -> None:
        self._screen.status("")
        self.say(f"{verdict}: saved {counted(points, 'point')} in {self._output} ({self._elapsed:.1f} s)")

    def close(self) -> None:
        self._screen.status("")

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._started

    def _due(self, kind: str) -> bool:
        least, most = LOG_SECONDS
        seconds = REDRAW_SECONDS if self._screen.live else min(max(LOG_SHARE * self._elapsed, least), most)
        if due := self._elapsed - self._shown.get(kind, -seconds) >= seconds:
            self._shown[kind] = self._elapsed
        return due

    def _place(self, parameter: float, digits: int, measures: Mapping[str, float]) -> str:
        shown = [f"{name} = {value:.6g}" for name, value in list(measures.items())[:SHOWN_MEASURES]]
        return ", ".join([f"{self._parameter} = {parameter:.{digits}g}", *shown])

    def _special(self, point: SpecialFound) -> None:
        parts = [self._place(point.parameter, 10, point.measures)]
        if point.type == "branch":
            parts.append(f"{point.arms} arms")
        if "frequency" in point.details:
            parts.append(f"frequency {point.details['frequency']:.8g}")
        self.say(f"  {point.id} {_SPECIAL_NAMES.get(point.type, point.type)} at {', '.join(parts)}")

    def _doubt(self, doubt: Doubt) -> None:
        branch = "" if doubt.branch is None else f" on branch {doubt.branch}"
        place = "" if doubt.parameter is None else f" at {self._place(doubt.parameter, 8, {})}"
        self.say(f"  doubt{branch}{place}: {doubt.message}")

    def _point(self, point: PointFound) -> None:
        if not self._due("point"):
            return
        state = f"{point.unstable} unstable, {self._place(point.parameter, 6, point.measures)}"
        if self._screen.live:
            self._screen.status(f"[{self._elapsed:.0f} s, {self._saved} saved] branch {point.branch}: {state}")
        else:
            self.say(f"  step {self._work.steps} after {self._elapsed:.1f} s: {state}")
