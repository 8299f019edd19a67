"""One shift's part of a search: Arnoldi steps until its stretch of the axis is clear and its Ritz values are known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.eigen.arnoldi import Arnoldi, RitzPairs
from ahtbd_hpc.solvers.eigen.coverage import EDGES, Intervals
from ahtbd_hpc.solvers.eigen.selection import FAR_TOLERANCE

# The gain from which a point is clear. A pair that lies on it is then missed once in 2,500 searches. A real value
# needs more for the same odds, and gets it sooner.
GAIN, REAL_GAIN = 50.0, 2500.0
# Beyond this multiple of its size a shift sees only rounding errors.
HORIZON = 1e6
# Shift and invert maps the axis to a circle, which is sampled evenly, and more closely towards both of its ends.
CIRCLE_SAMPLES = 192
END_SAMPLES = np.logspace(-6, 6, 73)
# A Ritz value whose error is this share of the gap to the next one is an eigenvalue that can be polished.
ISOLATED = 1e-2
# Polishing takes a factorization, so its error must also be this share of its real part, or else this share of the gap.
SURE_SIGN, ON_AXIS = 0.3, 1e-5
# Steps that a run may spend on stable eigenvalues and on further digits, which the count of unstable ones can spare.
PATIENCE = 60
# Ritz values beyond this multiple of a real shift are left to the next one.
RANGE = 30.0


class Steps(NamedTuple):
    least: int
    most: int
    rival: int  # what another shift would cost


@dataclass(frozen=True)
class Task:
    """What is still open, and the part of it that this run is there for."""

    axis: Intervals  # frequencies on the line whose real part is -margin
    points: Array  # places right of that line
    core: tuple[float, float]  # the frequencies, and sizes of points, that it must clear
    steps: Steps
    margin: float
    ceiling: float  # larger Ritz values are images of infinite eigenvalues
    hopes: Array  # stable places that it clears if that is quick


class ShiftRun:
    """`wanted` picks from Ritz values and their errors those to report, and `allowed` gives the errors to aim at."""

    def __init__(
        self,
        arnoldi: Arnoldi,
        task: Task,
        wanted: Callable[[Array, Array], Array | None],
        allowed: Callable[[Array], Array],
        noise: float,
    ) -> None:
        self._noise = noise
        self.arnoldi, self.task, self._wanted, self._allowed = arnoldi, task, wanted, allowed
        self.frequencies = _samples(arnoldi.shift + task.margin, task.axis)
        self._points = np.concatenate([1j * self.frequencies - task.margin, task.points, task.hopes])
        self._sizes = np.concatenate([self.frequencies, abs(task.points), abs(task.hopes)])
        self._hoped = np.arange(len(self._points)) >= len(self._points) - len(task.hopes)
        self._open = np.concatenate([task.axis.contain(self.frequencies), np.ones(len(task.points), bool)])
        self._open = np.concatenate([self._open, np.zeros(len(task.hopes), bool)])
        self._core = self._open & (task.core[0] <= self._sizes) & (self._sizes <= task.core[1])
        self._cleared_at = np.full(len(self._points), np.inf)  # the step
        self._converged_at = np.inf
        self.ritz: RitzPairs
        self.accepted: Array  # which Ritz values are eigenvalues
        self.harvested: Array  # which of them were kept

    def iterate(self) -> None:
        arnoldi, task = self.arnoldi, self.task
        table, levels, next_look = None, np.full(len(self._points), -np.inf), 32
        while True:
            count = min(max(4, int(arnoldi.steps**0.5)) if arnoldi.steps else 8, task.steps.most - arnoldi.steps)
            arnoldi.extend(count)
            if not arnoldi.finite:
                raise SolveFailed("the eigenvalues are not finite")
            table = arnoldi.polynomials(self._points, table)
            before, levels = levels, self._levels(self._points, table)
            self._note_cleared(levels >= 0)
            ended = arnoldi.invariant or arnoldi.steps >= task.steps.most
            # Going on is cheaper than another shift if the gains, rising as they did, will soon clear the rest. After
            # many steps that holds even if a third shift is needed, as the second would have to repeat them.
            long = arnoldi.steps > PATIENCE
            rest = self._open & ~self._clear & ((self._sizes <= RANGE * abs(arnoldi.shift)) | (not long))
            rival = task.steps.rival + long * arnoldi.steps
            soon = rest.any() and (-levels < (levels - before) / count * rival)[rest].all()
            busy = (rest & self._core).any() or soon
            if busy and not ended and arnoldi.steps < next_look:
                continue
            self._look()
            next_look = 2 * arnoldi.steps
            if self._converged() and self._converged_at == np.inf:
                self._converged_at = arnoldi.steps
            busy = (self._core & ~self._clear).any() or (soon and (rest & ~self._clear).any())
            patient = arnoldi.steps < task.steps.least or (arnoldi.steps < PATIENCE and not self._converged())
            if ended or not (busy or patient or self._in_core(self.suspects()).any() or self._gaps_in_core()):
                return

    @property
    def _clear(self) -> Array:
        return np.isfinite(self._cleared_at)

    def _note_cleared(self, clear: Array) -> None:
        self._cleared_at[clear & ~self._clear] = self.arnoldi.steps

    def _levels(self, points: Array, table: Array | None = None) -> Array:
        """The logarithm of the gain over what is needed."""
        arnoldi = self.arnoldi
        gains = arnoldi.gains(arnoldi.polynomials(points) if table is None else table)
        levels = np.log(gains / np.where(points.imag == 0, REAL_GAIN, GAIN))
        return np.where(abs(points) <= HORIZON * abs(arnoldi.shift), levels, -np.inf)

    def clears(self, points: Array) -> Array:
        """Whether any eigenvalue at these points is among this run's Ritz values."""
        return self._levels(points) >= 0

    def _look(self) -> None:
        """Sort the Ritz values into eigenvalues, plausible ones and artefacts."""
        self.ritz = ritz = self.arnoldi.ritz(self._noise)
        values, errors, shift = ritz.values, ritz.errors, self.arnoldi.shift
        gaps = abs(values[:, None] - values)
        np.fill_diagonal(gaps, np.inf)
        gaps = np.minimum(gaps.min(axis=1, initial=np.inf), abs(values - shift))
        seen = (abs(values) <= min(self.task.ceiling, HORIZON * abs(shift))) & np.isfinite(errors)
        sure = (errors <= SURE_SIGN * abs(values.real + self.task.margin)) | (errors <= ON_AXIS * gaps)
        sharp = (sure & (errors <= ISOLATED * gaps)) | (errors <= FAR_TOLERANCE * abs(values.real)) | ritz.exhausted
        upper = values.imag >= np.where(sharp & bool(shift.imag), -errors, 0.0)
        self.accepted = seen & upper & sharp
        self.plausible = seen & upper & (sharp | (ritz.weights * np.where(values.imag, GAIN, REAL_GAIN) > 1))
        # An eigenvalue's own neighbourhood never gains, and need not.
        radii = np.minimum(GAIN * errors, gaps / 4)[self.accepted]
        self._note_cleared((abs(self._points[:, None] - values[self.accepted]) <= radii).any(axis=1))
        # A vague value may hide an eigenvalue on the axis beside it, between two samples.
        beside = values.imag[self.plausible & ~sharp]
        self._beside = beside[~self.clears(1j * beside - self.task.margin)] if len(beside) else beside

    def suspects(self) -> Array:
        """Ritz values right of the line that neither converged nor were ruled out."""
        values = self.ritz.values
        return values[self.plausible & ~self.accepted & (values.real >= -self.task.margin)]

    def _in_core(self, values: Array) -> Array:
        return (self.task.core[0] <= abs(values)) & (abs(values) <= self.task.core[1])

    def _gaps_in_core(self) -> bool:
        return bool((self._in_core(self._beside) & self.task.axis.contain(self._beside)).any())

    def candidates(self) -> Array:
        """The places of the plausible Ritz values that this shift is near enough to judge."""
        values, shift = self.ritz.values, self.arnoldi.shift
        low, high = self.task.core
        near = abs(values - shift) <= (high - low if shift.imag else RANGE * abs(shift))
        near &= abs(values) >= (0.0 if shift.imag else low / 2)
        return np.flatnonzero(self.accepted | (self.plausible & near & bool(len(self.task.axis.bounds))))

    def _converged(self) -> bool:
        places = self.candidates()
        values, errors = self.ritz.values[places], self.ritz.errors[places]
        wanted = self._wanted(values, np.where(self.accepted[places], errors, 0.0))
        if wanted is None:
            return False
        if not wanted.any():
            return bool(self._clear[self._hoped].all())
        exact = (errors[wanted] <= self._allowed(values[wanted])) | self.ritz.exhausted[places[wanted]]
        return bool(exact.all() and self.accepted[places[wanted]].all() and self._clear[self._hoped].all())

    def cleared_axis(self) -> Intervals:
        frequencies = np.concatenate([self.frequencies, self._beside])
        clear = np.concatenate([self._clear[: len(self.frequencies)], np.zeros(len(self._beside), bool)])
        order = np.argsort(frequencies, kind="stable")
        return Intervals.between(frequencies[order], clear[order][1:] & clear[order][:-1])

    def cleared_points(self) -> Array:
        return self._clear[len(self.frequencies) :][: len(self.task.points)]

    def lopsidedness(self) -> float:
        """The steps that the frequencies above a real shift took, over those that all below it took."""
        steps, shift = self.arnoldi.steps, abs(self.arnoldi.shift)
        taken = np.where(self._clear, self._cleared_at, 2 * steps)
        below = max(taken[self._open & (self._sizes <= shift)].max(initial=1), min(self._converged_at, PATIENCE))
        above = taken[self._open & (shift < self._sizes) & (self._sizes <= RANGE * shift)].max(initial=below / 2)
        # A higher shift would not clear what this one could not within its most steps.
        return float(min(above / below, 1.0) if steps >= self.task.steps.most else above / below)


def _samples(shift: complex, axis: Intervals) -> Array:
    """Frequencies on the line that lies the shift's real part to the left of it."""
    width = max(abs(shift.real), 1e-3 * abs(shift) if not shift.real else 0.0)
    angles = np.linspace(-np.pi / 2, np.pi / 2, 2 * CIRCLE_SAMPLES + 1)[1:-1]
    offsets = width * np.concatenate([np.tan(angles), END_SAMPLES, -END_SAMPLES])
    edges = EDGES[(abs(shift) / RANGE**2 < EDGES) & (abs(shift) * RANGE**2 > EDGES)]
    samples = np.unique(np.concatenate([[0.0], shift.imag + offsets, edges, axis.bounds.ravel()]))
    return samples[samples >= 0]
