"""The solution set of F(u, p) = 0: moving onto it, and what it looks like there."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.tracking.fingerprint import Symmetry
from ahtbd_hpc.continuation.tracking.metric import Metric, field_sizes, total
from ahtbd_hpc.continuation.tracking.modes import Modes, follow
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.scales import negligible, visible
from ahtbd_hpc.continuation.tracking.symmetries.internal import rotations_of
from ahtbd_hpc.continuation.tracking.symmetries.moving_frame import MovingFrame
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import (
    along_tangent,
    find_neutral,
    held_directions,
)
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import System
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers import make_solver
from ahtbd_hpc.solvers.interface import Border, Constraints, Solver, Spectrum

POINT_TOLERANCE = 1e-8  # of ordinary points, in the metric
EXACT_TOLERANCE = 1e-11  # of points whose digits users read: marks, and those that locate special points
TANGENT_TOLERANCE = 1e-4  # enough to predict with
CHEAP_TANGENT_TOLERANCE = 1e-7  # where more digits cost next to nothing; they show narrower features
EXACT_TANGENT_TOLERANCE = 1e-9  # where the sign of a small slope decides on a fold
SMALL_SLOPE = 1e-2
UNDERFLOW = 1e-100  # in no units is a field this small, and the metric could not square it
MODE_TOLERANCE = 1e-3  # enough for signs and step control
EXACT_MODE_TOLERANCE = 1e-7  # for the endgame, which extrapolates in the eigenvalue
SOFT = 1e-4  # of the spectrum's extent: a mode this weak can defeat the plain corrector
VALLEY_STEPS = 8
VALLEY_NOISE = 1e-6  # in the metric: an update below this that no longer shrinks is rounding


class Curve:
    """A system with one free parameter. `metric` is that of the branch being traced, and changes along it.

    In a moving frame, which only a curve that `may_move` enters, `system` and `solver` are the frame's.
    """

    def __init__(self, system: System, solver: Solver, parameters: Parameters, settings: Settings, work: Work) -> None:
        self.system, self.solver, self.settings, self.work = system, solver, settings, work
        self.layout = system.layout
        self._parameters = dict(parameters)
        self.metric = Metric(self.layout, settings.width, np.zeros(len(self.layout.names)))
        self.no_phase_conditions = np.empty((0, len(self.layout.weight)))
        self.tangent_tolerance, self.may_move = TANGENT_TOLERANCE, False
        self.soft = self.no_phase_conditions  # the very weak modes that were not held at the last point observed
        self.frame: MovingFrame | None = None
        self._remembered: tuple[Array, Spectrum] | None = None
        self._at_rest = system, solver
        self._moving: tuple[MovingFrame, Solver] | None = None

    def set_frame(self, saved: Mapping[str, Any] | None) -> None:
        """Take up the frame that `saved_frame` gave."""
        if saved is None:
            if self.frame is not None:
                self.frame, (self.system, self.solver) = None, self._at_rest
            return
        if self.saved_frame() != saved:
            frame = MovingFrame(self._at_rest[0], saved, self._moving[0] if self._moving else None)
            self.system, self.solver = self._moving = frame, make_solver(frame, self.work)
            self.frame = frame

    def saved_frame(self) -> dict[str, Any] | None:
        return self.frame.saved() if self.frame else None

    def speeds(self, z: Array) -> dict[int, float]:
        """The frame's, by generator."""
        frame = self.frame
        return dict(zip(frame.active, frame.speeds(z[:-1], self.parameters(z)).tolist())) if frame else {}

    def parameters(self, z: Array) -> dict[str, float]:
        return self._parameters | {self.settings.parameter: float(z[-1])}

    def symmetry(self, phase_conditions: Array) -> Symmetry:
        """Which copies of a solution with these phase conditions are the same solution."""
        if not len(phase_conditions):
            return Symmetry.NONE
        return Symmetry.DOMAIN if self.system.hints.symmetries or rotations_of(self.system) else Symmetry.UNKNOWN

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
        try:
            z, drift = self._newton(self.metric, guess, normal, phase_conditions, tolerance)
        except SolveFailed:
            if not len(self.soft):
                raise
            z, drift = self._along_valley(guess, normal, phase_conditions, tolerance)
        return self.wake_fields(z, phase_conditions), drift

    def _along_valley(self, z: Array, normal: Array | None, held: Array, tolerance: float) -> tuple[Array, float]:
        """Newton's method where a soft mode makes it wander: every step starts from a solution with that mode held.

        Off that valley the mode's eigenvalue is far from its own, so a plain step along the mode is all error.
        """
        last, both = np.inf, self.metric.orthonormal_modes(np.vstack([held, self.soft]))
        for _ in range(VALLEY_STEPS):
            z, _ = self._newton(self.metric, z, normal, both, EXACT_TOLERANCE)
            border = self.border(z, normal, held)
            du, dy = self.solver.solve(-self.residual(z), border, tolerance=TANGENT_TOLERANCE)
            move, forces = np.append(du, 0.0 if normal is None else dy[0]), dy[normal is not None :]
            size = self.metric.norm(move)
            if size < tolerance or VALLEY_NOISE > size > 0.3 * last:
                return z, float(np.linalg.norm(forces))
            if not size < min(last, 1.0):
                break
            z, last = z + move, size
        raise SolveFailed("Newton's updates along a nearly free mode stopped shrinking")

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

    def border(self, z: Array, normal: Array | None, phase_conditions: Array) -> Border:
        """Linearize at `z`, and give the border of the augmented system with this row, or at a fixed parameter."""
        self.linearize(z)
        columns = [] if normal is None else [self.parameter_derivative(z)]
        columns += [self.solver.apply_mass(held) for held in phase_conditions]
        return Border(columns, *self._rows(normal, phase_conditions))

    def tangent(self, z: Array, reference: Array, phase_conditions: Array, exact: bool = False) -> Array:
        """The tangent on the side of `reference`, which is also the first guess."""
        reference = self.metric.unit(reference)
        border, first = self.border(z, reference, phase_conditions), np.eye(len(phase_conditions) + 1)[0]
        found = (reference[:-1], reference[-1] * first)
        for tolerance in (self.tangent_tolerance, EXACT_TANGENT_TOLERANCE)[int(exact) :]:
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
        tight = exact or len(phase_conditions)  # a held mode's eigenvalue is no more exact than the point
        z, drift = self.correct(guess, normal, phase_conditions, EXACT_TOLERANCE if tight else POINT_TOLERANCE)
        return Point(z, self.tangent(z, reference, phase_conditions, exact), phase_conditions, drift=drift)

    def remember(self, z: Array, spectrum: Spectrum) -> None:
        """Keep a start's spectrum, which its classification and both of its branches ask for."""
        self._remembered = z.copy(), spectrum

    def modes(self, z: Array, before: Modes | None, exact: bool = False) -> Modes:
        self.linearize(z)
        tolerance = EXACT_MODE_TOLERANCE if exact else MODE_TOLERANCE
        if self._remembered is not None and not exact and self.frame is None:
            place, spectrum = self._remembered
            if not total(self.layout, np.array([float(np.any(place != z))]))[0]:
                return follow(self.metric, before, spectrum)
        return follow(self.metric, before, self.solver.spectrum(before.spectrum if before else None, tolerance))

    def observe(self, point: Point, before: Modes | None, exact: bool = False) -> Point:
        """Add the point's eigenvalues, matched with those of a point nearby."""
        modes = self.modes(point.z, before, exact)
        point.observed, point.phase_conditions = find_neutral(
            self.system, self.metric, point.u, point.tangent, modes, point.phase_conditions
        )
        size = abs(modes.values)
        soft = (size < SOFT * size.max(initial=0.0)) & (modes.values.imag == 0) & ~point.modes.neutral
        soft &= ~along_tangent(self.metric, point.tangent, modes, soft) if soft.any() else soft
        self.soft = held_directions(self.metric, point.tangent, modes.spectrum.vectors[soft])
        return point
