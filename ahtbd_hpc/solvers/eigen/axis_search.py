"""A search of the right half plane for a pencil that is not symmetric: where the shifts go, and what they found.

A real shift comes first, at the rate that cleared the slow frequencies soonest the last time. Larger real ones follow
up the axis. Where lightly damped eigenvalues crowd it, complex shifts walk along it, one window after another.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.system import Hints
from ahtbd_hpc.solvers.eigen.bounds import UNROUND
from ahtbd_hpc.solvers.eigen.coverage import EDGES, NOWHERE, Intervals, band_distances, interval
from ahtbd_hpc.solvers.eigen.harvest import Harvest
from ahtbd_hpc.solvers.eigen.interface import Resolvent
from ahtbd_hpc.solvers.eigen.selection import CLUSTER_WIDTH
from ahtbd_hpc.solvers.eigen.shift_run import PATIENCE, RANGE, ShiftRun, Steps, Task

# The most steps of a real shift, and a factorization's cost in steps, by the dimension of the domain.
MOST_STEPS, RIVAL_STEPS = {1: 80, 2: 480, 3: 480}, {1: 25, 2: 70, 3: 150}
# On a large system the most steps are fewer, so that a rank's basis holds no more numbers than these, within reason.
MOST_NUMBERS, FEWEST_MOST_STEPS = 1e8, 120
# The most steps of a complex shift. Each costs about three real ones.
WINDOW_STEPS = {1: 60, 2: 100, 3: 120}
# A real shift must clear the frequencies up to this multiple of itself.
CORE = 5.0
# The next real shift, over the first frequency that is open: after a run of a few steps, and after a long one.
EASY_STRIDE, HARD_STRIDE, EASY_STEPS = 30.0, 4.0, 40
# A window's shift lies this share of its width right of the axis.
WINDOW_DEPTH = 1 / 8
# A shift lies right of a value by this share of its size, and of a suspect by this share of its real part more.
NUDGE, SUSPECT_OFFSET = 1e-4, 0.1
# A shift that the user gives gets at least these steps.
ADVISED_STEPS = 30
# A window that must be narrower than this share of its frequency is given up.
NARROWEST = 1e-9
# The directions in which the inside of the half plane is sampled, besides the axis.
RAYS = np.exp(1j * np.radians([0, 35, 60, 78]))
# A search gives up after this many solves, or after as many as make this number of unknowns, if those are more.
LEAST_SOLVES, MOST_UNKNOWNS_SOLVED = 2000, 1e8
# It also gives up after so many shifts, and lowers its real shift no more often than this.
MOST_SHIFTS, MOST_DESCENTS = 500, 8
# The slow shift moves by this power of its run's lopsidedness, and by no more than this factor.
SHIFT_RESPONSE, MOST_SHIFT_CHANGE = 0.7, 3.0
# Copies of a multiple eigenvalue are sought this many times over.
MOST_COPIES = 64
# Other stable values that turn up meanwhile get the same treatment, but only in these first rounds.
ROUNDS_FOR_STABLE = 2


@dataclass
class SearchReport:
    """What a search leaves besides its eigenpairs."""

    distances: Array = field(default_factory=lambda: np.full(len(EDGES) - 1, np.inf))  # see `Clearance.renew`
    unsearched: Intervals = NOWHERE
    unresolved: bool = False  # some Ritz value right of the axis neither converged nor was ruled out
    slow_steps: int = 0  # those of the run that cleared the slow frequencies
    slow_shift: float = 0.0  # for the next search, if this one has tried any


class AxisSearch:
    """One search of one pencil. `axis` holds the frequencies that are due. `keep` may take the first resolvent."""

    def __init__(
        self, harvest: Harvest, axis: Intervals, slow_shift: float, hints: Hints, keep: list[Resolvent] | None
    ) -> None:
        self._keep = keep
        self._harvest, self._due, self._axis, self._slow, self._hints = harvest, axis, axis, slow_shift, hints
        self._dimension = harvest.pencil.vectors.dimension
        sizes = EDGES[slow_shift / RANGE <= EDGES]
        self._points = np.outer(sizes[axis.contain(sizes)], RAYS).ravel()
        self._suspects = np.zeros(0, complex)  # Ritz values right of the axis that no run has settled yet
        self._runs: list[ShiftRun] = []
        self._solves = 0
        self._crowded_to, self._window = 0.0, 0.0
        self.outcome = SearchReport()

    def run(self) -> SearchReport:
        budget = max(LEAST_SOLVES, MOST_UNKNOWNS_SOLVED / self._harvest.pencil.vectors.size)
        if self._hints.frequencies:
            # The user's own range is searched at any cost, and so is zero. All else is then the user's affair.
            matters = interval(0.0, self._slow).together_with(interval(*self._hints.frequencies))
            self._give_up(self._axis.without(matters), report=False)
            budget = np.inf
        if self._axis and self._axis.bounds[0, 0] < self._slow:
            self._real(self._slow, 0.0)
        for shift in self._hints.shifts:
            self._beside(shift, NUDGE * (abs(shift) or self._slow), ADVISED_STEPS)
        while (self._axis or len(self._points) or len(self._suspects)) and len(self._runs) < MOST_SHIFTS:
            if self._solves > budget and self._axis:
                self._give_up(self._axis, report=True)
            else:
                self._next()
        self._give_up(self._axis, report=True)
        self.outcome.unresolved |= bool(len(self._suspects))
        return self.outcome

    def _give_up(self, frequencies: Intervals, report: bool) -> None:
        self._axis, self._due = self._axis.without(frequencies), self._due.without(frequencies)
        self._suspects = self._suspects[~frequencies.contain(self._suspects.imag)]
        if report:
            self.outcome.unsearched = self.outcome.unsearched.together_with(frequencies)
        # Trying again at once would fail again, so these bands wait as if they were far from all eigenvalues.
        self.outcome.distances[frequencies.whole_bands()] = EDGES[-1]

    def _next(self) -> None:
        if self._axis:
            low, high = self._axis.bounds[0]
            if not low and self._may_descend():
                self._real(min(high, self.outcome.slow_shift) / CORE, 0.0)
            elif low < self._crowded_to or not low:
                self._walk(low, high)
            else:
                easy = not self._runs or self._runs[-1].arnoldi.steps <= EASY_STEPS
                stride = min(EASY_STRIDE if easy else HARD_STRIDE, np.sqrt(self._axis.bounds[-1, 1] / low))
                self._real(UNROUND * stride * low, low)
        elif len(self._suspects):
            suspect = self._suspects[0]
            self._beside(suspect, SUSPECT_OFFSET * abs(suspect.real) + NUDGE * abs(suspect))
            if suspect in self._suspects:
                self.outcome.unresolved, self._suspects = True, self._suspects[self._suspects != suspect]
        else:
            point = self._points[0]
            self._real(UNROUND * CORE * abs(point) / 2, abs(point))
            if point in self._points:
                self._suspects, self._points = np.append(self._suspects, point), self._points[self._points != point]

    def _may_descend(self) -> bool:
        """Whether a smaller real shift is still worth a try on the lowest frequencies."""
        return bool(self.outcome.slow_shift) and sum(not run.task.core[0] for run in self._runs) <= MOST_DESCENTS

    def _real(self, shift: float, low: float) -> None:
        room = max(int(MOST_NUMBERS / self._harvest.pencil.vectors.counts.max()), FEWEST_MOST_STEPS)
        run = self._search(shift, (low, CORE * shift), min(MOST_STEPS[self._dimension], room))
        if not low:
            change = run.lopsidedness() ** SHIFT_RESPONSE
            self.outcome.slow_shift = shift * float(np.clip(change, 1 / MOST_SHIFT_CHANGE, MOST_SHIFT_CHANGE))
            self.outcome.slow_steps = run.arnoldi.steps
        if self._axis.within(interval(low, CORE * shift)):
            self._crowded_to, self._window = max(self._crowded_to, CORE * shift), 0.0

    def _walk(self, low: float, high: float) -> None:
        """A window at the lowest open frequencies, as wide as the last one could clear."""
        width = min(high - low, self._window or (low or high) / 2)
        if width < NARROWEST * high:
            self._give_up(interval(low, high), report=True)
            return
        shift = complex(WINDOW_DEPTH * width, low + width / 2) if low else UNROUND * width / CORE
        most = WINDOW_STEPS[self._dimension]
        run = self._search(shift - self._harvest.margin * bool(low), (low, min(high, low + 3 * width)), most)
        left = self._axis.within(interval(low, high))
        cleared = (left.bounds[0, 0] if left else high) - low
        self._window = width / 3 if not cleared else 1.1 * cleared if left else max(self._window, width)
        if left and run.arnoldi.steps >= most:
            self._crowded_to = max(self._crowded_to, low + 2 * cleared)

    def _beside(self, value: complex, offset: float, least_steps: int = 0) -> None:
        size = abs(value)
        shift = value + UNROUND * offset
        core = (max(size - offset, 0.0), size + offset)
        self._search(shift if value.imag else shift.real, core, WINDOW_STEPS[self._dimension], least_steps)

    def _search(self, shift: complex, core: tuple[float, float], most_steps: int, least_steps: int = 0) -> ShiftRun:
        harvest, rays = self._harvest, len(self._points)
        resolvent = harvest.invert(shift)
        points = np.concatenate([self._points, self._suspects])
        hopes = harvest.known_values(shift, core)
        steps = Steps(least_steps, most_steps, RIVAL_STEPS[self._dimension])
        task = Task(self._axis, points, core, steps, harvest.margin, harvest.ceiling, hopes)
        run, new = self._run(resolvent, task)
        cleared, others, margin = run.cleared_axis(), run.plausible & ~run.harvested, harvest.margin
        # Rough values beside the stretch that it cleared are left to the run that clears theirs.
        others &= run.accepted | cleared.contain(run.ritz.values.imag)
        distances = band_distances(run.ritz.values[others] + margin, run.ritz.skews[others])
        if len(new) and (run.arnoldi.steps <= PATIENCE or harvest.may_have_copies()):
            self._seek_copies(resolvent, run.task, new)
        else:
            # A copy that nobody looked for must not reach the axis unseen.
            distances = np.minimum(distances, band_distances(new[new.real < -margin] + margin))
        if self._keep is not None and not self._runs and not shift.imag and not len(harvest.vague.values):
            self._keep.append(resolvent)
        else:
            resolvent.destroy()
        self._note_distances(distances, cleared)
        self._axis, points = self._axis.without(cleared), run.cleared_points()
        self._points, self._suspects = self._points[~points[:rays]], self._suspects[~points[rays:]]
        suspects = run.suspects()
        suspects = suspects[self._due.contain(abs(suspects))]
        for earlier in self._runs:
            suspects = suspects[~earlier.clears(suspects)] if len(suspects) else suspects
        self._suspects = np.concatenate([self._suspects, suspects])
        self._runs.append(run)
        return run

    def _run(self, resolvent: Resolvent, task: Task) -> tuple[ShiftRun, Array]:
        run, new = self._harvest.run(resolvent, task)
        self._solves += run.arnoldi.steps
        return run, new

    def _seek_copies(self, resolvent: Resolvent, task: Task, new: Array) -> None:
        """One random vector shows one copy of a multiple value, so try others with the known copies locked."""
        for rounds in range(MOST_COPIES):
            needed = self._harvest.not_surely_stable(new)
            sizes = abs(new[needed])
            core = (sizes.min(), sizes.max()) if len(sizes) else (np.inf, np.inf)
            task = replace(task, axis=NOWHERE, points=new[needed], hopes=new[~needed], core=core)
            before = self._harvest.modes.values
            run, new = self._run(resolvent, task)
            self.outcome.unresolved |= not run.cleared_points().all()
            copies = abs(new[:, None] - before).min(axis=1, initial=np.inf) <= CLUSTER_WIDTH * abs(new)
            new = new[copies | (rounds < ROUNDS_FOR_STABLE) | self._harvest.not_surely_stable(new)]
            if not len(new):
                return
        self.outcome.unresolved = True

    def _note_distances(self, found: Array, cleared: Intervals) -> None:
        """A band that several runs share takes the least of their distances. One that clears it whole can do better."""
        distances, whole = self.outcome.distances, cleared.whole_bands()
        shared = self._axis.within(cleared).bands() & ~whole
        distances[shared] = np.minimum(distances, found)[shared]
        distances[whole] = np.maximum(np.where(np.isinf(distances), 0.0, distances), found)[whole]
