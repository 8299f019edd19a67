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
# A step that has lasted this long says what it is doing: on a terminal, and in a log.
LONG_STEP_SECONDS = (1.0, 3.0)
_SPECIAL_NAMES = {
    "branch": "branch point",
    "hopf": "Hopf point",
    "bogdanov-takens": "Bogdanov-Takens point",
    "bautin": "Bautin point",
    "fold-hopf": "fold-Hopf point",
    "hopf-hopf": "double Hopf point",
    "cycle-fold": "fold of cycles",
    "cycle-branch": "branch point of cycles",
    "period-doubling": "period doubling",
    "torus": "torus bifurcation",
}


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


class Progress:
    def __init__(self, parameter: str, output: Path, work: Work, silent: bool) -> None:
        self._parameter, self._output = parameter, output
        self._screen = Screen(silent)
        self._started = time.monotonic()
        self._shown: dict[str, float] = {}
        self._saved = 0
        self._in_time = False  # a simulation, whose one branch needs no mention
        self._last_point, self._last_news = "starting", self._started
        self.watch(work)

    def watch(self, work: Work) -> None:
        """Take the counts and the solver's notes from `work` from now on."""
        self._work, self._notes = work, len(work.notes)

    def say(self, text: str) -> None:
        self._screen.line(text)

    def activity(self, activity: str) -> None:
        """Show what a long step is doing."""
        self._solver_notes()
        quiet, live = time.monotonic() - self._last_news, self._screen.live
        if quiet < LONG_STEP_SECONDS[not live]:
            return
        if live and self._due("point"):
            self._screen.status(f"[{self._elapsed:.0f} s, {self._saved} saved] {self._last_point}: {activity}")
        elif not live and self._due("activity"):
            self._last_news = time.monotonic()
            self.say(f"  still working after {self._elapsed:.1f} s, {self._last_point}: {activity}")

    def event(self, event: Event) -> None:
        self._solver_notes()
        match event:
            case BranchStarted(kind="transient"):
                self._in_time = True
            case BranchEnded(end="range") if self._in_time:
                pass
            case BranchStarted():
                name = f"{'periodic ' * (event.kind == 'periodic')}branch {event.branch}"
                self.say(f"{name} starts" + (f" from {event.parent}" if event.parent else ""))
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

    def resumed(self, verb: str, points: int) -> None:
        self._saved = points
        self.say(f"{verb} the {counted(points, 'point')} saved before")

    def finish(self, verdict: str, points: int) -> None:
        self._screen.status("")
        self.say(f"{verdict}: saved {counted(points, 'point')} in {self._output} ({self._elapsed:.1f} s)")

    def close(self) -> None:
        self._screen.status("")

    def _solver_notes(self) -> None:
        for note in self._work.notes[self._notes :]:
            self.say(f"solver: {note}")
        self._notes = len(self._work.notes)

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
        if point.orbit:
            parts.append(f"period {point.orbit.period:.8g}")
        if "frequency" in point.details:
            parts.append(f"frequency {point.details['frequency']:.8g}")
        self.say(f"  {point.id} {_SPECIAL_NAMES.get(point.type, point.type)} at {', '.join(parts)}")

    def _doubt(self, doubt: Doubt) -> None:
        branch = "" if doubt.branch is None else f" on branch {doubt.branch}"
        place = "" if doubt.parameter is None else f" at {self._place(doubt.parameter, 8, {})}"
        self.say(f"  doubt{branch}{place}: {doubt.message}")

    def _point(self, point: PointFound) -> None:
        self._last_point = f"branch {point.branch} beyond {self._place(point.parameter, 6, {})}"
        self._last_news = time.monotonic()
        if not self._due("point"):
            return
        state = self._place(point.parameter, 6, point.measures)
        if point.orbit:
            state += f", period {point.orbit.period:.6g}"
        if len(point.eigenvalues) or point.unstable:
            state = f"{point.unstable} unstable, {state}"
        if self._screen.live:
            self._screen.status(f"[{self._elapsed:.0f} s, {self._saved} saved] branch {point.branch}: {state}")
        else:
            self.say(f"  step {self._work.steps} after {self._elapsed:.1f} s: {state}")
