"""A minimally extended system as an ordinary system and solver, so that the tracker can follow it.

Its unknowns are u, the first parameter's offset and the condition's gaps. The last two live on rank 0, and become
borders of the Jacobian in every solve. The equations are

    F(u, p) + Σ gap_i force_i = 0,    g(u, p) = 0,

where g are the condition's few scalar equations (Govaerts, Numerical Methods for Bifurcations of Dynamical Equilibria).
Only a branch point has gaps: they open the crossing of its curves, and must come out as zero.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from ahtbd_hpc.analysis.extended.condition import Condition, State
from ahtbd_hpc.continuation.tracking.metric import Metric, total
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.system import Hints, Layout
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.interface import Border, Constraints, Corrected
from ahtbd_hpc.solvers.newton import Linear, Newton

STALE = 1e-5  # in the metric: gradients from this near cost Newton's method nothing
OPEN = 1e-8  # the gap, a squared distance in the metric, from which two curves no longer meet
SPLIT = 1e-5  # the distance from which a multiple point is several
MESH_SPLIT = 30.0  # times the distance at the start, where a mesh keeps the symmetry only roughly


class Extended:
    """The parts of `System` and `Solver` that stepping and locating need: it has no eigenvalues of its own."""

    hints = Hints()
    _state: State  # of the latest linearisation

    def __init__(self, condition: Condition, origin: float) -> None:
        self.condition, self.frame, self.origin = condition, condition.frame, origin
        self.count = 1 + len(condition.forces)
        base = self.frame.layout
        self._own = own = np.arange(self.count if base.comm.rank == 0 else 0)
        self.layout = Layout(
            base.comm,
            base.size + self.count,
            (*base.names, self.frame.names[0], *["gap"] * (self.count - 1)),
            np.append(base.field, len(base.names) + own).astype(base.field.dtype),
            np.append(base.weight, np.ones(len(own))),
            np.append(base.natural, np.iinfo(base.natural.dtype).max - own).astype(base.natural.dtype),
        )
        self._newton = Newton(self, self, Vectors(self.layout), self.frame.work)  # type: ignore[arg-type]
        self._valued: tuple[State, Array] | None = None
        self._graded: tuple[State, Array] | None = None

    def join(self, u: Array, extras: Array | None = None) -> Array:
        """A vector of the extended system, from one of the original system and the extra unknowns."""
        return np.append(u, np.zeros(len(self._own)) if extras is None else extras[self._own])

    def join_rows(self, rows: Array) -> Array:
        return np.hstack([rows, np.zeros((len(rows), len(self._own)))])

    def split(self, x: Array) -> tuple[Array, Array]:
        """The entries of u, and the extra ones on every rank; also of each row."""
        n, extras = self.frame.local, np.zeros((*x.shape[:-1], self.count))
        extras[..., self._own] = x[..., n:]
        return x[..., :n], total(self.layout, extras)

    def state(self, x: Array, parameters: Parameters) -> State:
        u, extras = self.split(x)
        return State(u.copy(), {**parameters, self.frame.names[0]: self.origin + float(extras[0])})

    def metric(self, width: float) -> Metric:
        """The frame's scales, the first parameter's range, and gaps that have no units."""
        scales = [*self.frame.metric.scales, self.frame.widths[0], *np.ones(self.count - 1)]
        return Metric(self.layout, width, np.array(scales))

    def evaluate(self, state: State) -> Array:
        """The condition's values, which leaves its modes at this state."""
        if self._valued is None or self._distance(self._valued[0], state) > 0:
            self._valued = None
            self._valued = state, self.condition.values(state)
        return self._valued[1]

    def anchor(self, state: State, heading: Array | None = None) -> None:
        self.evaluate(state)
        self.condition.anchor(state, heading)
        self._valued = self._graded = None

    def retreat(self) -> None:
        self.condition.retreat()
        self._valued = self._graded = None

    def breakage(self, x: Array, first_splitting: float = 0.0) -> str:
        """How a branch point has ceased to be one at the solution last evaluated, if it has."""
        if abs(self.split(x)[1][1:]).max(initial=0.0) > OPEN:
            return "the curves that cross there come apart"
        if self.condition.splitting() > max(SPLIT, MESH_SPLIT * first_splitting):
            return "it splits into simpler branch points"
        return ""

    def _distance(self, one: State, other: State) -> float:
        apart = [one.parameters[name] - other.parameters[name] for name in self.frame.names]
        distance = self.frame.length(np.append(one.u - other.u, apart))
        return distance if np.isfinite(distance) else np.inf

    def residual(self, x: Array, parameters: Parameters) -> Array:
        state, gaps = self.state(x, parameters), self.split(x)[1][1:]
        residual = self.frame.system.residual(state.u, state.parameters) + gaps @ self.condition.forces
        try:
            if np.isfinite(total(self.layout, np.array(residual.sum()))):
                return self.join(residual, self.evaluate(state))
        except SolveFailed:
            self.condition.retreat()
        return np.full_like(x, np.nan)

    def parameter_derivative(self, x: Array, parameters: Parameters, name: str) -> Array:
        self.linearize(x, parameters)
        index = self.frame.names.index(name)
        return self.join(self._slopes[index], self._rows[:, self.frame.local + index])

    def linearize(self, x: Array, parameters: Parameters) -> None:
        state = self.state(x, parameters)
        if self._graded is not None and self._distance(self._state, state) == 0:
            return
        self.evaluate(state)
        if self._graded is None or self._distance(self._graded[0], state) > STALE:
            self._graded = state, self.condition.gradients(state)
        self._state, self._rows, self._slopes = state, self._graded[1], self.frame.slopes(state)

    def border(self) -> Border:
        """The extended Jacobian's last rows and columns. It also brings the solver back to the state."""
        self.frame.linearize(self._state)
        n, corner = self.frame.local, np.zeros((self.count, self.count))
        corner[:, 0] = self._rows[:, n]
        return Border([self._slopes[0], *self.condition.forces], list(self._rows[:, :n]), corner)

    def apply(self, x: Array) -> Array:
        own, (u, extras) = self.border(), self.split(x)
        read = total(self.layout, np.array(own.rows) @ u) + own.corner @ extras
        return self.join(self.frame.solver.apply(u) + extras @ np.array(own.columns), read)

    def apply_mass(self, x: Array) -> Array:
        self.frame.linearize(self._state)
        return self.join(self.frame.solver.apply_mass(x[: self.frame.local]))

    def term_sizes(self, x: Array) -> Array:
        """About |J| |x| for the extended Jacobian: what each equation's rounding errors are relative to."""
        frame, condition = self.frame, self.condition
        frame.linearize(self._state)
        sizes, first = cast(Linear, frame.solver).term_sizes, abs(self._state.parameters[frame.names[0]])
        terms = sizes(x[: frame.local]) + first * abs(self._slopes[0])
        of_modes = sum(abs(w) @ sizes(v) for w, v in zip(condition.left, condition.right))
        local = np.array([of_modes, *(abs(condition.left) @ (terms + frame.widths @ abs(self._slopes)))])
        return self.join(terms, total(self.layout, local[: self.count]) + first * abs(self._rows[:, frame.local]))

    def solve(
        self,
        rhs: Array,
        border: Border,
        border_rhs: Array,
        *,
        tolerance: float,
        guess: tuple[Array, Array] | None = None,
    ) -> tuple[Array, Array]:
        own, k = self.border(), len(border.rows)
        given = np.array([*border.columns, *border.rows, rhs, *([guess[0]] if guess else [])])
        parts, extras = self.split(given)
        corner = np.block([[own.corner, extras[:k].T], [extras[k : 2 * k], np.reshape(border.corner, (k, k))]])
        u, y = self.frame.solver.solve(
            parts[2 * k],
            Border([*own.columns, *parts[:k]], [*own.rows, *parts[k : 2 * k]], corner),
            np.append(extras[2 * k], border_rhs),
            tolerance=tolerance,
            guess=(parts[-1], np.append(extras[-1], guess[1])) if guess else None,
        )
        return self.join(u, y), y[self.count :]

    def correct(
        self,
        x: Array,
        parameters: Parameters,
        constraints: Constraints,
        size: Callable[[Array, Array], float],
        *,
        tolerance: float,
        max_iterations: int = 8,
        damped: bool = False,
    ) -> Corrected:
        with np.errstate(all="ignore"):
            return self._newton.correct(x, parameters, constraints, size, tolerance, max_iterations, damped)
