"""The solution set of F(u, p) = 0: moving onto it, and what it looks like there."""

from contextlib import suppress
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.tracking.fingerprint import Symmetry, fingerprint
from ahtbd_hpc.continuation.tracking.metric import Metric, field_sizes, total
from ahtbd_hpc.continuation.tracking.modes import Modes, follow
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.scales import negligible, visible
from ahtbd_hpc.continuation.tracking.symmetry import find_neutral
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import System
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.interface import Border, Constraints, Solver

POINT_TOLERANCE = 1e-8  # of ordinary points, in the metric
EXACT_TOLERANCE = 1e-11  # of points whose digits users read: marks, and those that locate special points
TANGENT_TOLERANCE = 1e-4  # enough to predict with
EXACT_TANGENT_TOLERANCE = 1e-9  # where the sign of a small slope decides on a fold
SMALL_SLOPE = 1e-2
UNDERFLOW = 1e-100  # in no units is a field this small, and the metric could not square it
MODE_TOLERANCE = 1e-3  # enough for signs and step control
EXACT_MODE_TOLERANCE = 1e-7  # for the endgame, which extrapolates in the eigenvalue


class Curve:
    """A system with one free parameter. `metric` is that of the branch being traced, and changes along it."""

    def __init__(self, system: System, solver: Solver, parameters: Parameters, settings: Settings, work: Work) -> None:
        self.system, self.solver, self.settings, self.work = system, solver, settings, work
        self.layout = system.layout
        self._parameters = dict(parameters)
        self.metric = Metric(self.layout, settings.width, np.zeros(len(self.layout.names)))
        self.no_phase_conditions = np.empty((0, len(self.layout.weight)))

    def parameters(self, z: Array) -> dict[str, float]:
        return self._parameters | {self.settings.parameter: float(z[-1])}

    def symmetry(self, phase_conditions: Array) -> Symmetry:
        """Which copies of a solution with these phase conditions are the same solution."""
        return (
            Symmetry.NONE
            if not len(phase_conditions)
            else Symmetry.DOMAIN
            if self.system.hints.symmetries
            else Symmetry.UNKNOWN
        )

    def symmetry_at(self, point: Point) -> Symmetry:
        return self.symmetry(point.phase_conditions)

    def fingerprint(self, z: Array) -> dict[str, Any]:
        return fingerprint(self.metric, z)

    def parameter_axis(self) -> Array:
        return np.append(np.zeros(len(self.layout.weight)), self.metric.width)

    def inward(self, z: Array) -> Array:
        """The parameter's axis, pointing towards the middle of the range."""
        return np.sign(np.mean(self.settings.range) - z[-1] or 1.0) * self.parameter_axis()

    def residual(self, z: Array) -> Array:
        with self.work.timing("assembly"):
            return self.system.residual(z[:-1], self.parameters(z))

    def parameter_derivative(self, z: Array) -> Array:
        with self.work.timing("assembly"):
            return self.system.parameter_derivative(z[:-1], self.parameters(z), self.settings.parameter)

    def linearize(self, z: Array) -> None:
        self.solver.linearize(z[:-1], self.parameters(z))

    def correct(
        self, guess: Array, normal: Array | None, phase_conditions: Array, tolerance: float
    ) -> tuple[Array, float]:
        """The solution on the plane through `guess` with this normal, or at its parameter; and its drift."""
        z, drift = self._newton(self.metric, guess, normal, phase_conditions, tolerance)
        return self.wake_fields(z, phase_conditions), drift

    def wake_fields(self, z: Array, phase_conditions: Array) -> Array:
        """Give a scale to each silent field that has taken on a value which further Newton steps confirm."""
        if not self.metric.silent.any():
            return z
        sizes = field_sizes(self.layout, z[:-1])
        waking = self._visible(z, self.metric.silent & (sizes > UNDERFLOW))
        if not waking.any() or (self.metric.silent.all() and self._negligible(z)):
            return z
        try:
            return self._confirm(z, phase_conditions, waking)
        except SolveFailed:
            # Newton's method never settles on noise, so find out which fields are to blame.
            for field in np.nonzero(waking)[0] if waking.sum() > 1 else ():
                with suppress(SolveFailed):
                    z = self._confirm(z, phase_conditions, np.arange(len(waking)) == field)
            if self.metric.silent.all():
                raise
            return z

    def _confirm(self, z: Array, phase_conditions: Array, waking: Array) -> Array:
        sizes = field_sizes(self.layout, z[:-1])
        trial = self.metric.with_scales(np.where(waking, sizes, self.metric.scales))
        z, _ = self._newton(trial, z, None, phase_conditions, POINT_TOLERANCE, max_iterations=30)
        confirmed = field_sizes(self.layout, z[:-1])
        noise = waking & (confirmed < 1e-5 * sizes)
        z[:-1][noise[self.layout.field]] = 0
        waking = self._visible(z, waking & ~noise)
        self.metric = self.metric.with_scales(np.where(waking, confirmed, self.metric.scales))
        return z

    def _negligible(self, z: Array) -> bool:
        self.linearize(z)
        base = self.residual(z)
        return negligible(self.layout, self.solver, z[:-1], lambda du: self.residual(z + np.append(du, 0.0)) - base)

    def _visible(self, z: Array, fields: Array) -> Array:
        if not fields.any() or len(fields) == 1:
            return fields
        self.linearize(z)
        return fields & visible(self.layout, self.solver, z[:-1], self.metric.scales)

    def _newton(
        self,
        metric: Metric,
        guess: Array,
        normal: Array | None,
        phase_conditions: Array,
        tolerance: float,
        max_iterations: int = 8,
    ) -> tuple[Array, float]:
        free = [] if normal is None else [self.settings.parameter]
        rows, corner = self._rows(normal, phase_conditions)
        if len(phase_conditions):
            self.linearize(guess)
        constraints = Constraints(free, [self.solver.apply_mass(held) for held in phase_conditions], rows, corner)

        def size(du: Array, dy: Array) -> float:
            moved = (dy[0] / metric.width) ** 2 if free else 0.0
            return float(total(self.layout, (metric.weights * du) @ du) + moved) ** 0.5

        found = self.solver.correct(
            guess[:-1], self.parameters(guess), constraints, size, tolerance=tolerance, max_iterations=max_iterations
        )
        z = np.append(found.u, guess[-1] + (found.y[0] if free else 0.0))
        return z, float(np.linalg.norm(found.y[len(free) :]))

    def _rows(self, normal: Array | None, phase_conditions: Array) -> tuple[list[Array], Array]:
        rows = list(self.metric.phase_rows(phase_conditions))
        if normal is None:
            return rows, np.zeros((len(rows), len(rows)))
        corner = np.zeros((len(rows) + 1, len(rows) + 1))
        corner[0, 0] = normal[-1] / self.metric.width**2
        return [self.metric.weights * normal[:-1], *rows], corner

    def border(self, z: Array, normal: Array, phase_conditions: Array) -> Border:
        """Linearize at `z`, and give the border of the augmented system with this row."""
        self.linearize(z)
        columns = [self.parameter_derivative(z), *(self.solver.apply_mass(held) for held in phase_conditions)]
        return Border(columns, *self._rows(normal, phase_conditions))

    def tangent(self, z: Array, reference: Array, phase_conditions: Array, exact: bool = False) -> Array:
        """The tangent on the side of `reference`, which is also the first guess."""
        reference = self.metric.unit(reference)
        border, first = self.border(z, reference, phase_conditions), np.eye(len(phase_conditions) + 1)[0]
        found = (reference[:-1], reference[-1] * first)
        for tolerance in (TANGENT_TOLERANCE, EXACT_TANGENT_TOLERANCE)[int(exact) :]:
            found = self.solver.solve(np.zeros_like(z[:-1]), border, first, tolerance=tolerance, guess=found)
            if abs(found[1][0]) > SMALL_SLOPE * self.metric.width:
                break
        tangent = np.append(found[0], found[1][0])
        if not np.isfinite(self.metric.norm(tangent)):
            raise SolveFailed("the branch has no tangent here")
        return tangent

    def point(
        self, guess: Array, normal: Array | None, reference: Array, phase_conditions: Array, exact: bool = False
    ) -> Point:
        """Correct a guess, and find the tangent there."""
        z, drift = self.correct(guess, normal, phase_conditions, EXACT_TOLERANCE if exact else POINT_TOLERANCE)
        return Point(z, self.tangent(z, reference, phase_conditions, exact), phase_conditions, drift=drift)

    def modes(self, z: Array, before: Modes | None, exact: bool = False) -> Modes:
        self.linearize(z)
        tolerance = EXACT_MODE_TOLERANCE if exact else MODE_TOLERANCE
        return follow(self.metric, before, self.solver.spectrum(before.spectrum if before else None, tolerance))

    def observe(self, point: Point, before: Modes | None, exact: bool = False) -> Point:
        """Add the point's eigenvalues, matched with those of a point nearby."""
        modes = self.modes(point.z, before, exact)
        point.observed, point.phase_conditions = find_neutral(
            self.system, self.metric, point.u, point.tangent, modes, point.phase_conditions
        )
        return point
