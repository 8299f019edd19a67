"""Newton's method that known solutions repel (Farrell, Birkisson and Funke, SIAM J. Sci. Comput. 37, 2015)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import Metric, total
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import generators
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.system import System
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.interface import Border, Solver

# Lengths are in the metric, whose unit is the largest amplitude that matters.
RADIUS = 0.3  # within which a known solution repels
LONGEST_UPDATE = 1.0
NEAR = 1e-5  # of the state's size: from here on plain Newton steps finish the job
MAX_ITERATIONS = 30  # a singular solution takes 17 to come that near
HALVINGS = 5  # of an update that does not help; a guess that needs more is not worth pursuing
ROUGH_SOLVE = 1e-4


@dataclass
class Equations:
    """F(u) = 0 at fixed parameters, with a way to measure u."""

    system: System
    solver: Solver
    parameters: Parameters
    work: Work
    metric: Metric

    def residual(self, u: Array) -> Array:
        with self.work.timing("assembly"):
            return self.system.residual(u, self.parameters)

    def linearize(self, u: Array) -> None:
        self.solver.linearize(u, self.parameters)
        self.work.newton += 1

    def length(self, u: Array) -> float:
        return float(total(self.metric.layout, (self.metric.weights * u) @ u)) ** 0.5

    def distances(self, u: Array, others: Sequence[Array]) -> Array:
        squares = np.array([self.metric.weights @ (u - other) ** 2 for other in others])
        return np.sqrt(total(self.metric.layout, squares))

    def phase_border(self, phase_conditions: Array) -> Border:
        """Phase conditions that hold these directions still."""
        forces = [self.solver.apply_mass(held) for held in phase_conditions]
        return Border(
            forces,
            list(phase_conditions * self.metric.weights),
            np.zeros((len(phase_conditions), len(phase_conditions))),
        )


def deflated_newton(equations: Equations, u: Array, known: Sequence[Array]) -> Array:
    """A state near a zero of m(u) F(u), where m is the product of 1 + (RADIUS / distance)² over `known`.

    Its update is a multiple of the plain one, so the solver's matrices stay as they are. Raises `SolveFailed`.
    """
    solver, residual = equations.solver, equations.residual(u)
    for _ in range(MAX_ITERATIONS):
        equations.linearize(u)
        border = equations.phase_border(generators(equations.system, equations.metric, u))
        update = solver.solve(-residual, border, tolerance=ROUGH_SOLVE)[0]
        size = equations.length(update)
        if size <= NEAR * max(equations.length(u), NEAR):
            return u + update
        factor = float(np.clip(_stretch(equations, u, update, known), -LONGEST_UPDATE / size, LONGEST_UPDATE / size))
        merit = size * _repulsion(equations, u, known)
        for _ in range(HALVINGS):
            trial = u + factor * update
            residual = equations.residual(trial)
            if np.isfinite(total(equations.metric.layout, residual @ residual)):
                if factor < 0:  # on the way out of a known solution's basin
                    break
                following = equations.length(solver.solve(-residual, border, tolerance=ROUGH_SOLVE)[0])
                if following * _repulsion(equations, trial, known) < merit:
                    break
            factor /= 2
        else:
            break
        u = trial
    raise SolveFailed("deflated Newton steps did not converge")


def _repulsion(equations: Equations, u: Array, known: Sequence[Array]) -> float:
    return float(np.prod(1 + (RADIUS / equations.distances(u, known)) ** 2))


def _stretch(equations: Equations, u: Array, update: Array, known: Sequence[Array]) -> float:
    """1 / (1 - the derivative of log m along the update)."""
    squares, weighted = equations.distances(u, known) ** 2, equations.metric.weights * update
    along = total(equations.metric.layout, np.array([(u - other) @ weighted for other in known]))
    return float(1 / (1 + (2 * along / (squares * (1 + squares / RADIUS**2))).sum()))
