"""The chord method: Newton's method with a Jacobian that serves many time steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers import make_solver
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.timestepping.implicit_step import SHIFT, ImplicitStep

# The iteration's error, as a share of the error that a step may make. The step's error estimate magnifies it fivefold.
NEWTON_SHARE = 0.05
# An update below this share of that is rounding noise, from which no rate of convergence can be read.
NOISE_SHARE = 1e-3
MOST_ITERATIONS = 6
SLOWEST_RATE = 0.9
# A factorization serves shifts within this share of its own, which is then about the rate of convergence.
SHIFT_DRIFT = 0.25
# It serves this many steps at most: one from a much stiffer state gives small updates that pass for convergence.
LONGEST_SERVICE = 60
# Two iterations measure the rate. After this many beyond those, a new factorization has become the cheaper way.
MOST_EXTRA_ITERATIONS = 25
# Of an iterative linear solve. The chord method does not converge faster than this anyway.
LINEAR_TOLERANCE = 1e-2


@dataclass
class Linearization:
    """Where J - shift M was formed, and how it has served since."""

    u: Array
    shift: float
    steps: int = 0
    extra_iterations: int = 0

    def serves(self, shift: float) -> bool:
        fresh = self.steps < LONGEST_SERVICE and self.extra_iterations < MOST_EXTRA_ITERATIONS
        return fresh and abs(shift / self.shift - 1) <= SHIFT_DRIFT


class ChordMethod:
    """Solves G(u) = M du/dt - F(u) = 0, where du/dt = shift u + a constant, by u <- u + (J - shift M)⁻¹ G(u).

    The test for convergence, rate/(1 - rate) |update| < tolerance, and the reasons for a new Jacobian follow Hairer
    and Wanner, Solving Ordinary Differential Equations II, section IV.8.
    """

    def __init__(self, step: ImplicitStep, parameters: Parameters, work: Work) -> None:
        self._step, self._parameters, self._work = step, parameters, work
        self.solver = make_solver(step, work)
        self._vectors = Vectors(step.layout)
        self._inverse: Callable[[Array], Array] = np.copy
        self.linearization: Linearization | None = None

    def linearize(self, at: Linearization) -> None:
        self._work.pulse("factoring")
        self.linearization = None
        self.solver.linearize(at.u, {**self._parameters, SHIFT: at.shift})
        with self._work.timing("linear"):
            self._inverse = self.solver.inverse(LINEAR_TOLERANCE)
        self.linearization = at

    def response(self, change: Array) -> Array:
        """What a change of the state does to the end of a step, besides lasting: (shift M - J)⁻¹ J change."""
        assert self.linearization is not None
        return -self._inverse(self.solver.apply(change) + self.linearization.shift * self.solver.apply_mass(change))

    def solve(self, defect: Callable[[Array], Array], guess: Array, shift: float, errors: Callable[[], Array]) -> Array:
        """`errors()` is what a step may err by in each field; it may change with the linearization."""
        if self.linearization is not None and self.linearization.serves(shift):
            try:
                return self._iterate(defect, guess, errors())
            except SolveFailed:
                pass
        self.linearize(Linearization(guess.copy(), shift))
        return self._iterate(defect, guess, errors())

    def _iterate(self, defect: Callable[[Array], Array], u: Array, errors: Array) -> Array:
        assert self.linearization is not None
        self.linearization.steps += 1
        before = 0.0
        for iteration in range(MOST_ITERATIONS):
            values = defect(u)
            with self._work.timing("linear"):
                update = self._inverse(values)
            self._work.newton += 1
            self.linearization.extra_iterations += iteration >= 2
            u, size = u + update, float((self._vectors.field_norms(update) / errors).max())
            if not np.isfinite(size):
                raise SolveFailed("the equations are not finite there")
            if size <= NOISE_SHARE * NEWTON_SHARE:
                return u
            if before:
                rate = size / before
                if rate > SLOWEST_RATE:
                    if size <= NEWTON_SHARE and self.linearization.steps == 1:
                        return u  # with a new Jacobian, only rounding errors stall so near the solution
                    break
                if rate / (1 - rate) * size <= NEWTON_SHARE:
                    return u
            before = size
        raise SolveFailed("Newton's method does not converge")
