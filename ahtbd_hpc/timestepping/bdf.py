"""Time steps by PETSc's backward differentiation formulas, which can be saved and taken up again exactly."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.events import Memo
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.system import System
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX, set_from_options
from ahtbd_hpc.solvers.algebra.vectors import EPSILON, Vectors
from ahtbd_hpc.timestepping.chord import ChordMethod, Linearization
from ahtbd_hpc.timestepping.error_scales import ErrorScales
from ahtbd_hpc.timestepping.implicit_step import ImplicitStep

# The highest order with a useful region of stability. Lower ones damp or pump up weakly unstable oscillations.
ORDER = 5
# A step keeps its length while the controller asks for a factor in this range, so that its factorization lasts.
STEADY_FACTORS = (0.93, 1.3)
MOST_REJECTIONS = 40  # of one step, each of which shortens it by up to ten times
# A step below this share of the time no longer moves the clock reliably.
SHORTEST_SHARE = 100 * EPSILON
UNLIMITED = 1e100
TS_PREFIX = PREFIX + "time_"


class Integrator:
    """Steps of M du/dt = F(u) with a local error below `tolerance` times each field's size. Collective.

    A step of order k sets du/dt to the slope of the polynomial through the new state and the k before it (Brenan,
    Campbell and Petzold, Numerical Solution of Initial-Value Problems in Differential-Algebraic Equations). M may be
    singular and may depend on u. TS forms the steps, estimates their errors and chooses their lengths; its nonlinear
    solver is the chord method. Call `begin` or `restore` first, and `destroy` last.
    """

    def __init__(self, system: System, parameters: Parameters, tolerance: float, longest: float, work: Work) -> None:
        self._parameters, self._tolerance, self._longest, self._work = parameters, tolerance, longest, work
        self.vectors, self.equations = Vectors(system.layout), ImplicitStep(system)
        self.chord = ChordMethod(self.equations, parameters, work)
        self._scales = ErrorScales(self.vectors, self.chord)
        self._history: deque[tuple[float, float, Array]] = deque(maxlen=ORDER + 1)  # time, the step to it, state
        self._replayed: Array | None = None
        self._shift, self._length, self._complaint = 0.0, 0.0, ""
        self._failure: BaseException | None = None
        self._u = PETSc.Vec().createMPI((self.vectors.local, self.vectors.size), comm=self.vectors.comm)
        self._errors, self._defect, self._sample = self._u.duplicate(), self._u.duplicate(), self._u.duplicate()
        self._ts = self._create()

    @property
    def time(self) -> float:
        return self._history[-1][0]

    @property
    def state(self) -> Array:
        return self._history[-1][2]

    @property
    def scales(self) -> Array:
        """What each field's error is measured against."""
        return self._scales.current()

    @property
    def can_save(self) -> bool:
        """Not during the first steps, while the order is still rising."""
        return len(self._history) > ORDER

    def begin(self, u: Array, length: float, time: float = 0.0) -> None:
        """Start at a state that meets the constraints, with a step of this length."""
        mass = self.equations.system.mass(u, self._parameters)
        # Unknowns without mass follow from the others. Their error estimates mean nothing, as for a flow's pressure.
        self._controlled = self.equations.multiply(mass, self.vectors.probe, transpose=True) != 0
        self._u.array_w[:] = u
        self._ts.setTime(time)
        self._ts.setTimeStep(length)
        self._ts.setSolution(self._u)
        self._ts.restartStep()
        self._history.append((time, 0.0, u.copy()))
        self._scales.observe(u)

    def step(self) -> None:
        """Raises `SolveFailed` if no step is short enough."""
        ts, rejected = self._ts, self._ts.getStepRejections()
        ts.setTimeStep(min(ts.getTimeStep(), self._longest))
        self._complaint = ""
        with np.errstate(all="ignore"):
            ts.step()
        if self._failure is not None:
            raise self._failure
        self._work.rejected += ts.getStepRejections() - rejected
        length = ts.getTime() - self.time
        if ts.getConvergedReason() < 0 or length <= SHORTEST_SHARE * self.time:
            raise SolveFailed(self._complaint or "the error stays too large")
        self._work.steps += 1
        self._history.append((ts.getTime(), self._length, self._u.array_r.copy()))
        self._scales.observe(self.state)
        if STEADY_FACTORS[0] <= ts.getTimeStep() / self._length <= STEADY_FACTORS[1]:
            ts.setTimeStep(self._length)

    def at(self, time: float) -> Array:
        """The state at a time within the last step."""
        if time == self.time:
            return self.state
        self._ts.interpolate(time, self._sample)
        return self._sample.array_r.copy()

    def save(self) -> Memo:
        scales, linearization = self._scales, self.chord.linearization
        assert linearization is not None and self.can_save
        data = {
            "from": self._history[0][0],
            "lengths": [*(length for _, length, _ in list(self._history)[1:]), self._ts.getTimeStep()],
            "scales": [scales.recent.tolist(), scales.greatest.tolist(), scales.induced.tolist()],
            "linearization": [linearization.shift, linearization.steps, linearization.extra_iterations],
        }
        return Memo(data, [*(state for _, _, state in self._history), linearization.u])

    def restore(self, data: Any, vectors: Sequence[Array]) -> None:
        """TS has no call that sets its history, so it takes the saved steps again and is handed their outcomes."""
        first, *states, linearized = vectors
        self.begin(first, data["lengths"][0], data["from"])
        self._errors.set(UNLIMITED)
        for length, self._replayed in zip(data["lengths"], states):
            self._ts.setTimeStep(length)
            self._ts.step()
            self._history.append((self._ts.getTime(), length, self._replayed))
        self._replayed = None
        self._ts.setTimeStep(data["lengths"][-1])
        self.chord.linearize(Linearization(linearized, *data["linearization"]))
        self._scales.recent, self._scales.greatest, self._scales.induced = np.array(data["scales"])
        self._scales.induced_for = self.chord.linearization

    def destroy(self) -> None:
        """PETSc would crash at exit on a solver that still calls into Python."""
        for thing in (self._ts, self._unused, self._u, self._errors, self._defect, self._sample):
            thing.destroy()

    def _create(self) -> PETSc.TS:
        ts = PETSc.TS().create(self.vectors.comm)
        ts.setOptionsPrefix(TS_PREFIX)
        ts.setType("bdf")
        ts.setIFunction(self._copy_rate, self._defect)
        # TS tells its shift only to a Jacobian's callback, and that must have a matrix.
        self._unused = PETSc.Mat().createAIJ([self._u.getSizes()] * 2, nnz=(1, 0), comm=self.vectors.comm)
        self._unused.assemble()
        ts.setIJacobian(self._note_shift, self._unused)
        ts.setTolerances(rtol=0.0, atol=self._errors)
        ts.setMaxTime(UNLIMITED)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setMaxSNESFailures(2**31 - 1)
        ts.setMaxStepRejections(MOST_REJECTIONS)
        ts.setErrorIfStepFails(False)
        set_from_options(ts, ts_bdf_order=ORDER, ts_adapt_dt_min=1 / UNLIMITED, ts_adapt_dt_max=UNLIMITED)
        snes = ts.getSNES()
        snes.setType("python")
        snes.setPythonContext(_StageSolver(self._solve_stage))
        return ts

    def _copy_rate(self, ts: PETSc.TS, time: float, u: PETSc.Vec, rate: PETSc.Vec, defect: PETSc.Vec) -> None:
        """The chord method needs du/dt at one state only, since it knows how that changes with u."""
        defect.array_w[:] = rate.array_r

    def _note_shift(self, ts: PETSc.TS, time: float, u: PETSc.Vec, rate: PETSc.Vec, shift: float, *_: Any) -> None:
        self._shift, self._length = shift, ts.getTimeStep()

    def _solve_stage(self, snes: PETSc.SNES, x: PETSc.Vec) -> bool:
        """No exception may pass through PETSc. One that is not a failed solve waits until the step has given up."""
        if self._replayed is not None:
            x.array_w[:] = self._replayed
            return True
        if self._failure is not None:
            return False
        snes.computeJacobian(x, self._unused)
        snes.computeFunction(x, self._defect)
        guess, rate, shift = x.array_r.copy(), self._defect.array_r.copy(), self._shift

        def defect(u: Array) -> Array:
            with self._work.timing("assembly"):
                return self.equations.defect(u, rate + shift * (u - guess), self._parameters)

        try:
            x.array_w[:] = self.chord.solve(defect, guess, shift, self._allowed_errors)
        except SolveFailed as error:
            self._complaint = str(error)
            return False
        except BaseException as error:
            self._failure = error
            return False
        return True

    def _allowed_errors(self) -> Array:
        """By field. TS gets them too, for a norm in which a scalar counts as much as a field of many unknowns."""
        vectors, errors = self.vectors, self._tolerance * self._scales.current()
        weighted = errors * np.sqrt(vectors.field_sizes / vectors.size)
        self._errors.array_w[:] = np.where(self._controlled, vectors.spread(weighted), UNLIMITED)
        return errors


class _StageSolver:
    """The context of a SNES of type python."""

    def __init__(self, solve: Callable[[PETSc.SNES, PETSc.Vec], bool]) -> None:
        self._solve = solve

    def solve(self, snes: PETSc.SNES, rhs: PETSc.Vec | None, x: PETSc.Vec) -> None:
        reasons = PETSc.SNES.ConvergedReason
        snes.setConvergedReason(reasons.CONVERGED_ITS if self._solve(snes, x) else reasons.DIVERGED_MAX_IT)
