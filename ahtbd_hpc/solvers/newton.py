"""Newton's method on the augmented system, driven by SNES. It converges on the update, which has no units."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import Interrupted, ResourceMissing, SolveFailed
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.system import System
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX, set_from_options
from ahtbd_hpc.solvers.algebra.petsc_shell import Shell
from ahtbd_hpc.solvers.algebra.vectors import EPSILON, Vectors
from ahtbd_hpc.solvers.interface import Border, Constraints, Corrected

# A residual this small beside its own terms cannot be improved.
ROUNDING_LEVEL = 2 * EPSILON
# When updates stop shrinking, rounding is the cause if the residual is this small beside its terms.
STAGNATION_LEVEL = 200 * EPSILON
# Up to this level, the residual may still be rounding if it is within a margin of the noise that is measured in it.
NOISIEST_LEVEL, NOISE_MARGIN = 1e-8, 4.0
# A relative change of u of this many times the level reveals that noise: it alters the roundings, but bends nothing.
NOISE_PROBE = 100.0
# The range of the linear solves' tolerance. Looser ones would spoil the estimate of the error.
LOOSEST_FORCING, TIGHTEST_FORCING = 1e-2, 1e-6
# The share of the allowed error that an inexact linear solve may use up.
LINEAR_SHARE = 0.3
# A guess that needs a shorter share of the update than this is too far from any solution.
SHORTEST_DAMPING = 2.0**-14
# Beyond this size, checks that seldom matter are not worth an assembly: the residual after the last update, for one.
LARGE = 10_000


class Linear(Protocol):
    def linearize(self, u: Array, parameters: Parameters) -> None: ...

    def term_sizes(self, x: Array) -> Array: ...

    def solve(self, rhs: Array, border: Border, border_rhs: Array, *, tolerance: float) -> tuple[Array, Array]: ...


class Iteration:
    """One correction: the callbacks of SNES. A point is u followed by y, of which each rank has a copy."""

    def __init__(
        self,
        owner: "Newton",
        start: Array,
        parameters: Parameters,
        constraints: Constraints,
        size: Callable[[Array, Array], float],
        tolerance: float,
        damped: bool,
    ) -> None:
        self.system, self.linear, self.vectors, self.work = owner.system, owner.linear, owner.vectors, owner.work
        self.start, self.parameters, self.free = start, parameters, constraints.free
        self.forces, self.rows = self.vectors.stack(constraints.forces), self.vectors.stack(constraints.rows)
        self.corner = np.asarray(constraints.corner, float).reshape(len(self.rows), len(self.rows))
        self.size, self.tolerance, self.damped = size, tolerance, damped
        self.point = np.concatenate([start, np.zeros(len(self.rows))])
        self.last_update = np.zeros_like(start)
        self.lengths: list[float] = []  # of the full updates so far
        self.damping, self.converged = 1.0, False
        self.error: Exception | None = None

    def _split(self, point: Array) -> tuple[Array, Array]:
        return point[: len(self.start)], point[len(self.start) :]

    def _parameters(self, y: Array) -> Parameters:
        return {**self.parameters, **{name: self.parameters[name] + float(dy) for name, dy in zip(self.free, y)}}

    def residual(self, point: Array) -> Array:
        u, y = self._split(point)
        with self.work.timing("assembly"):
            residual = self.system.residual(u, self._parameters(y))
        if len(self.forces):
            residual = residual + y[len(self.free) :] @ self.forces
        if not len(y):
            return residual
        return np.concatenate([residual, self.vectors.sum(self.rows @ (u - self.start)) + self.corner @ y])

    def update(self, residual: Array) -> Array:
        """What to subtract from the point."""
        u, y = self._split(self.point)
        parameters = self._parameters(y)
        self.linear.linearize(u, parameters)
        with self.work.timing("assembly"):
            slopes = [self.system.parameter_derivative(u, parameters, name) for name in self.free]

        def level() -> float:
            return self._residual_level(self._split(residual)[0], u, [parameters[name] for name in self.free], slopes)

        if (not self.lengths or self.vectors.size <= LARGE) and level() <= ROUNDING_LEVEL:
            self.converged = True
            return np.zeros_like(residual)
        border = Border([*slopes, *self.forces], self.rows, self.corner)  # type: ignore[arg-type]
        forcing = self._forcing()
        try:
            update = self._solve(residual, border, forcing)
            length = self._length(update)
            self.work.newton += 1
            self.converged = self._error_after(length, forcing) <= self.tolerance
            if self.damped and not self.converged:
                update *= self._search(update, length, border)
            elif not self.converged and self.lengths and not length < self.lengths[-1]:
                raise SolveFailed("Newton's updates stopped shrinking")
        except SolveFailed:
            if not self._is_rounding(level(), u, parameters):
                raise
            self.converged = True
            return np.zeros_like(residual)
        self.lengths.append(length)
        self.last_update = -self._split(update)[0]
        return update

    def _solve(self, residual: Array, border: Border, tolerance: float) -> Array:
        rhs, border_rhs = self._split(residual)
        return np.concatenate(self.linear.solve(rhs, border, border_rhs, tolerance=tolerance))

    def _length(self, update: Array) -> float:
        return self.size(*self._split(update))

    def _residual_level(self, residual: Array, u: Array, values: list[float], slopes: list[Array]) -> float:
        """The residual beside the terms that it is the sum of, in the worst field."""
        terms = self.linear.term_sizes(u)
        for value, slope in zip(values, slopes):
            terms += abs(value * slope)
        residuals, sizes = self.vectors.field_norms(residual), self.vectors.field_norms(terms)
        return float(np.where(residuals == 0, 0.0, residuals / np.where(np.isfinite(sizes), sizes, 0.0)).max())

    def _is_rounding(self, level: float, u: Array, parameters: Parameters) -> bool:
        """Whether rounding explains a residual of this level that Newton's method cannot lower.

        The Jacobian does not show constants that cancel, as in the stress F - inv(F)' for F = I + grad(u) at a small
        strain. Their rounding errors show in a second difference (Moré and Wild, "Estimating computational noise").
        """
        if level <= STAGNATION_LEVEL or not level <= NOISIEST_LEVEL:
            return level <= STAGNATION_LEVEL
        nudge = NOISE_PROBE * level * u * self.vectors.probe
        with self.work.timing("assembly"):
            below, middle, above = (self.system.residual(u + side * nudge, parameters) for side in (-1, 0, 1))
        return level <= NOISE_MARGIN * self._residual_level(below - 2 * middle + above, u, [], [])

    def _forcing(self) -> float:
        """As tight as the next update's own quadratic error, and no tighter than the tolerance needs."""
        if not self.lengths:
            return LOOSEST_FORCING / 10
        last = self.lengths[-1]
        ratio = last / self.lengths[-2] if len(self.lengths) > 1 else min(last, 1.0)
        expected = last * max(ratio, LOOSEST_FORCING / 10)
        wanted = max(LINEAR_SHARE * self.tolerance / expected, expected / 10)
        return min(max(wanted, TIGHTEST_FORCING), LOOSEST_FORCING)

    def _error_after(self, length: float, forcing: float) -> float:
        """The sum of all later updates, if they shrink at least as fast as this one did."""
        if not self.lengths or self.damping < 1 or not length < self.lengths[-1] / 2:
            return length
        ratio = length / self.lengths[-1]
        return length * max(ratio / (1 - ratio), forcing)

    def _search(self, update: Array, length: float, border: Border) -> float:
        """Deuflhard's natural monotonicity test: the next update, with this Jacobian, must be shorter.

        SNES has it as `nleqerr`, but measures in the Euclidean norm, which depends on the units of the fields.
        """
        damping = min(1.0, 4 * self.damping)
        while damping >= SHORTEST_DAMPING:
            residual = self.residual(self.point - damping * update)
            if np.isfinite(self.vectors.norms(residual)):
                following = self._length(self._solve(residual, border, LOOSEST_FORCING))
                if following <= (1 - damping / 4) * length:
                    self.damping = damping
                    return damping
            damping /= 2
        raise SolveFailed("no part of Newton's update brings the guess closer to a solution")


class Newton:
    """Keeps one SNES for each number of constraints."""

    def __init__(self, system: System, linear: Linear, vectors: Vectors, work: Work) -> None:
        self.system, self.linear, self.vectors, self.work = system, linear, vectors, work
        self._solvers: dict[int, tuple[PETSc.SNES, PETSc.Vec]] = {}
        self._shell = Shell()

    def correct(
        self,
        u: Array,
        parameters: Parameters,
        constraints: Constraints,
        size: Callable[[Array, Array], float],
        tolerance: float,
        max_iterations: int,
        damped: bool,
    ) -> Corrected:
        self._iteration = iteration = Iteration(self, u, parameters, constraints, size, tolerance, damped)
        count = len(constraints.rows)
        if count not in self._solvers:
            self._solvers[count] = self._create(len(iteration.point))
        snes, point = self._solvers[count]
        self._limit = max_iterations
        point.array_w[:] = iteration.point
        with self._shell.acting(self._update):
            snes.solve(None, point)
        del self._iteration
        if iteration.error is not None:
            raise iteration.error
        if snes.getConvergedReason() <= 0:
            if snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT:
                raise SolveFailed(f"Newton's method did not converge in {max_iterations} iterations")
            raise SolveFailed("the equations are not finite at Newton's iterate")
        found = point.array_r.copy()
        return Corrected(found[: len(u)], found[len(u) :], len(iteration.lengths), iteration.last_update)

    def _create(self, local: int) -> tuple[PETSc.SNES, PETSc.Vec]:
        snes = PETSc.SNES().create(self.vectors.comm)
        snes.setOptionsPrefix(PREFIX)
        # The linear solver chooses and falls back by itself, so SNES sees it as an exact preconditioner.
        matrix = Shell().matrix(local, self.vectors.comm)
        point, residual = matrix.createVecs()
        snes.setFunction(self._function, residual)
        snes.setJacobian(lambda *_: None, matrix)
        snes.setConvergenceTest(self._test)
        snes.setTolerances(stol=0.0, max_it=2**30)
        snes.setMaxFunctionEvaluations(2**30)
        ksp = snes.getKSP()
        ksp.setOptionsPrefix(PREFIX + "newton_")
        ksp.setType("preonly")
        self._shell.precondition(ksp)
        set_from_options(snes, snes_linesearch_type="basic")
        return snes, point

    # A failed solve is an everyday event that PETSc need not unwind: it is kept, and raised after SNES stops.

    def _function(self, _: PETSc.SNES, point: PETSc.Vec, residual: PETSc.Vec) -> None:
        iteration = self._iteration
        iteration.point = point.array_r.copy()
        if iteration.converged and self.vectors.size > LARGE:
            residual.zeroEntries()
        elif iteration.error is None:
            residual.array_w[:] = iteration.residual(iteration.point)

    def _update(self, residual: Array) -> Array:
        try:
            return self._iteration.update(residual)
        except (SolveFailed, Interrupted, ResourceMissing) as error:
            self._iteration.error = error
            return np.zeros_like(residual)

    def _test(self, _: PETSc.SNES, count: int, norms: Any) -> int:
        reasons = PETSc.SNES.ConvergedReason
        if self._iteration.error is not None:
            return reasons.DIVERGED_LINEAR_SOLVE
        if self._iteration.converged or norms[2] == 0:
            return reasons.CONVERGED_SNORM_RELATIVE
        return reasons.DIVERGED_MAX_IT if count >= self._limit else 0
