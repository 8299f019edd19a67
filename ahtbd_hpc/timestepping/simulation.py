"""A simulation as events: one transient branch, whose parameter is the time."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import InputError, SolveFailed
from ahtbd_hpc.core.events import BranchEnded, BranchStarted, Checkpoint, Doubt, Event, Memo, Memory, PointFound
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers import make_solver
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.interface import Spectrum
from ahtbd_hpc.timestepping.bdf import Integrator
from ahtbd_hpc.timestepping.starting import consistent, leading_mode, nudged

BRANCH = 1
FEWEST_STEPS = 100  # so that a slow change is still drawn as a curve
# Of the whole time. It may well be too long: a step shrinks tenfold for one factorization, but only doubles for one.
FIRST_STEP = 1e-5
# A sample this near the end, as a share of the time between samples, is the end itself.
SAME_TIME = 1e-9
# The end is at rest if, at its last step's pace, the whole time would change no field by this share of its size, nor
# by this many tolerances.
RESTING_SHARE, RESTING_TOLERANCES = 1e-3, 1000


@dataclass(frozen=True)
class Schedule:
    until: float
    tolerance: float
    every: float | None = None  # the time between samples; None for one at each step

    @property
    def longest_step(self) -> float:
        return self.until / FEWEST_STEPS

    def samples(self, after: float, now: float) -> Iterator[float]:
        """The times to report, when the last report was at `after` and the steps have reached `now`."""
        if self.every is None:
            yield from [now] * (after < now < self.until)
        else:
            count = math.floor(after / self.every + SAME_TIME) + 1
            while (time := count * self.every) <= now and time < self.until - SAME_TIME * self.every:
                yield time
                count += 1
        yield from [self.until] * (after < self.until <= now)


@dataclass(frozen=True)
class InitialState:
    """`load` is collective. The state is moved along its leading mode by `nudge` times the fields' `scales`."""

    load: Callable[[], Array]
    nudge: float = 0.0
    scales: Array | None = None


def simulate(
    system: Discretization,
    parameters: Parameters,
    initial: InitialState,
    schedule: Schedule,
    work: Work,
    memory: Memory | None = None,
) -> Iterator[Event]:
    """Collective. Integrate from time 0, or go on from `memory` with the very steps of an uninterrupted run."""
    integrator = Integrator(system, parameters, schedule.tolerance, schedule.longest_step, work)
    try:
        if memory is None or memory.cursor.data["reported"] < schedule.until:
            yield from _Simulation(system, parameters, schedule, integrator, work).events(initial, memory)
    finally:
        integrator.destroy()


@dataclass
class _Simulation:
    system: Discretization
    parameters: Parameters
    schedule: Schedule
    integrator: Integrator
    work: Work
    reported: float = 0.0

    def events(self, initial: InitialState, memory: Memory | None) -> Iterator[Event]:
        integrator, until = self.integrator, self.schedule.until
        yield BranchStarted(BRANCH, kind="transient")
        if memory is not None:
            self.reported = memory.cursor.data["reported"]
            integrator.restore(memory.cursor.data["integrator"], memory.cursor.load())
        elif failure := (yield from self._begin(initial)):
            yield from self._failed(failure)
            return
        before = integrator.time, integrator.state
        while True:
            for time in self.schedule.samples(self.reported, integrator.time):
                yield self._point(time, integrator.at(time))
                self.reported = time
            if self.reported >= until:
                break
            if integrator.can_save:
                yield self._checkpoint()
            before = integrator.time, integrator.state
            try:
                integrator.step()
            except SolveFailed as error:
                cause = "the solution may blow up there, or leave the states for which the equations make sense"
                yield from self._failed(f"no step from time {integrator.time:.8g} is short enough ({error}); {cause}")
                return
        yield from self._doubt_false_rest(*before)
        yield BranchEnded(BRANCH, "range")
        yield self._checkpoint()

    def _begin(self, initial: InitialState) -> Generator[Event, None, str]:
        """Gives the reason if it fails."""
        vectors, u = self.integrator.vectors, initial.load()
        if not vectors.all(np.isfinite(self.system.residual(u, self.parameters)).all()):
            raise InputError("the equations are not finite at the start of the simulation.")
        if initial.nudge:
            try:
                mode = self._leading_mode(vectors, u)
            except SolveFailed as error:
                mode = vectors.noise(1)
                yield Doubt(f"The start was nudged at random, because its leading mode was not found: {error}.", BRANCH)
            u = nudged(vectors, u, mode, initial.nudge, initial.scales)
        try:
            u = consistent(self.integrator, u, self.parameters, self.schedule.until)
        except SolveFailed as error:
            return f"no state near the start meets the equations that have no mass ({error})"
        self.integrator.begin(u, FIRST_STEP * self.schedule.until)
        yield self._point(0.0, u)
        return ""

    def _leading_mode(self, vectors: Vectors, u: Array) -> Array:
        if not len((spectrum := self._spectrum(u)).values):
            raise SolveFailed("there is no finite eigenvalue")
        return leading_mode(vectors, spectrum)

    def _spectrum(self, u: Array) -> Spectrum:
        solver = make_solver(self.system, self.work)
        solver.linearize(u, self.parameters)
        return solver.spectrum()

    def _doubt_false_rest(self, time_before: float, before: Array) -> Iterator[Event]:
        """Long implicit steps damp a disturbance that is below the tolerance, even one that should grow."""
        integrator, u = self.integrator, self.integrator.state
        share_of_time = (integrator.time - time_before) / self.schedule.until
        limit = min(RESTING_SHARE, RESTING_TOLERANCES * self.schedule.tolerance) * share_of_time
        if not share_of_time or (integrator.vectors.field_norms(u - before) > limit * integrator.scales).any():
            return
        try:
            spectrum = self._spectrum(u)
        except SolveFailed:
            return
        growth = (spectrum.values.real - spectrum.errors).max(initial=0.0)
        if growth * self.schedule.until > 1:
            yield Doubt(
                f"The simulation has come to rest on an unstable state, which a disturbance leaves at the rate "
                f"{growth:.3g}. Start again from its last point with a nudge, to see where that leads.",
                BRANCH,
                self.schedule.until,
            )

    def _point(self, time: float, u: Array) -> PointFound:
        return PointFound(BRANCH, time, self.system.measures(u, self.parameters), 0, np.zeros(0, complex), u)

    def _checkpoint(self) -> Checkpoint:
        saved = self.integrator.save()
        return Checkpoint(Memo({"reported": self.reported, "integrator": saved.data}, saved.vectors))

    def _failed(self, reason: str) -> Iterator[Event]:
        yield BranchEnded(BRANCH, "failed", reason)
        yield Checkpoint(Memo({"reported": math.inf}))
