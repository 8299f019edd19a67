"""What makes a solution a special point: a few scalar equations beside F = 0."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.metric import Metric, total
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.solvers.interface import Border

DIFFERENCE_STEP = 1e-4  # in the metric: central differences of J then lose about as much to rounding as to truncation
CROSSING = "crossing"  # the test function that vanishes where a curve of folds crosses one of branch points


@dataclass(frozen=True)
class State:
    u: Array
    parameters: Parameters


class Frame:
    """A system with one or two free parameters. A direction is this rank's unknowns, then one entry for each."""

    def __init__(self, curve: Curve, widths: dict[str, float], phase_conditions: Array) -> None:
        self.curve, self.phase_conditions = curve, phase_conditions
        self.system, self.solver, self.layout, self.work = curve.system, curve.solver, curve.layout, curve.work
        self.names, self.widths = tuple(widths), np.array(list(widths.values()))
        self.local = len(self.layout.weight)

    @property
    def metric(self) -> Metric:
        return self.curve.metric

    def linearize(self, state: State) -> None:
        self.solver.linearize(state.u, state.parameters)

    def slopes(self, state: State) -> Array:
        """dF/dp, a row for each free parameter."""
        with self.work.timing("assembly"):
            return np.array([self.system.parameter_derivative(state.u, state.parameters, name) for name in self.names])

    def border(self, columns: Array, rows: Array) -> Border:
        """These columns and rows, and then the phase conditions."""
        size = len(rows) + len(self.phase_conditions)
        phase_columns, phase_rows = (
            map(self.solver.apply_mass, self.phase_conditions),
            self.phase_conditions * self.metric.mode_weights,
        )
        return Border([*columns, *phase_columns], [*rows, *phase_rows], np.zeros((size, size)))

    def direction(self, mode: Array) -> Array:
        return np.append(mode, np.zeros(len(self.names)))

    def dual(self, direction: Array) -> Array:
        """The row that takes the inner product with a direction."""
        return direction * np.append(self.metric.mode_weights, self.widths**-2.0)

    def read(self, rows: Array, direction: Array) -> Array:
        """The rows' products with a direction."""
        n = self.local
        return total(self.layout, rows[..., :n] @ direction[:n]) + rows[..., n:] @ direction[n:]

    def length(self, direction: Array) -> float:
        return float(self.read(self.dual(direction), direction)) ** 0.5

    def neighbours(self, state: State, direction: Array) -> list[tuple[State, float]]:
        """The two states of a central difference along a direction, with their weights."""
        step, n = DIFFERENCE_STEP / self.length(direction), self.local

        def moved(by: float) -> State:
            changed = {name: state.parameters[name] + by * float(dp) for name, dp in zip(self.names, direction[n:])}
            return State(state.u + by * direction[:n], {**state.parameters, **changed})

        return [(moved(by), 0.5 / by) for by in (step, -step)]

    @np.errstate(all="ignore")
    def curvature(self, state: State, left: Array, direction: Array) -> Array:
        """The rows w F''(direction, .), for each w in `left`. It moves the solver to other states.

        Second derivatives commute, so one difference of the transposed Jacobian gives a whole row.
        """
        rows = np.zeros((len(left), len(direction)))
        for near, weight in self.neighbours(state, direction):
            self.linearize(near)
            rows[:, : self.local] += weight * np.array([self.solver.apply(w, transpose=True) for w in left])
            rows[:, self.local :] += weight * total(self.layout, left @ self.slopes(near).T)
        return rows


class Condition(ABC):
    """`right` and `left` hold the critical modes of the latest evaluation. Every method is collective."""

    right: Array
    left: Array

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        # Terms in F whose multiples are unknowns: one for each equation after the first.
        self.forces = np.empty((0, frame.local))

    @abstractmethod
    def values(self, state: State) -> Array:
        """The equations' values. Raises `SolveFailed`."""

    @abstractmethod
    def gradients(self, state: State) -> Array:
        """Their rows, at the state of the latest values. It moves the solver to other states."""

    @abstractmethod
    def anchor(self, state: State, heading: Array | None) -> None:
        """Take the latest modes as the reference for what follows. `heading` is the curve's, in the parameters."""

    @abstractmethod
    def retreat(self) -> None:
        """Forget the evaluations since the anchor, which may have strayed to other modes."""

    @abstractmethod
    def tests(self, state: State) -> dict[str, float]:
        """At the state of the latest values: functions that change sign at the kinds of point that name them."""

    @abstractmethod
    def eigenvalues(self) -> list[complex]:
        """Those that the condition keeps on the imaginary axis."""

    def modes(self) -> Array:
        return self.right

    def details(self) -> dict[str, Any]:
        return {}

    def splitting(self) -> float:
        """How far apart, in the metric, the crossings of a multiple point have moved."""
        return 0.0
