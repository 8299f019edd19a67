"""The Lyapunov-Schmidt reduction at a singular point: k equations in k + 1 numbers with the zeros of F."""

from collections.abc import Callable

import numpy as np

from ahtbd_hpc.continuation.branch_points.polynomial import (
    Polynomial,
    exponents_of_degree,
    monomial_gradients,
    monomials,
)
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.metric import field_sizes, total
from ahtbd_hpc.continuation.tracking.scales import fields_of_null_vector, idle_drivers
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.solvers.interface import Border

SOLVE_TOLERANCE = 1e-9
CORRECTION_TOLERANCE = 1e-7  # higher-order corrections enter one order later
SCALE_TOLERANCE = 1e-4  # a scale is wanted only within a factor of three
DIFFERENCE_STEP = 1e-2  # in the metric: fourth-order differences then lose about as much to rounding as to truncation
SMOOTH = 1e-6  # a difference's error estimate above this share of its value asks for a shorter step
MAX_SHORTENINGS = 5
DWARFED = 30.0  # scales are raised where nonlinearity sets in only at this many times the fields' sizes so far
LEAST_ERROR = 1e-10  # of a quadratic coefficient; each further degree costs two digits


class LyapunovSchmidt:
    """g(a) = left F(z + a directions + w(a)), where w has no part along `kernel`, and the directions are orthonormal.

    `kernel` need only roughly span the critical modes: g keeps whatever linear part is left. Phase conditions hold.
    """

    def __init__(
        self, curve: Curve, z: Array, kernel: Array, phase_conditions: Array, near: "LyapunovSchmidt | None" = None
    ) -> None:
        self.curve, self.z, self.kernel, self.phase_conditions = curve, z, kernel, phase_conditions
        k, solver = len(kernel), curve.solver
        curve.linearize(z)
        held = np.vstack([kernel, phase_conditions])
        self.rows = np.vstack([kernel * curve.metric.mode_weights, curve.metric.phase_rows(phase_conditions)])
        self._border = Border([solver.apply_mass(v) for v in held], list(self.rows), np.zeros((len(held), len(held))))
        zero, units = np.zeros(len(z) - 1), np.eye(len(held))
        pushes = [(zero, units[j], False) for j in range(k)] + [(zero, units[j], True) for j in range(k)]
        pushes.append((-curve.metric.width * curve.parameter_derivative(z), 0 * units[0], False))
        guesses = near._solved if near else [(v, 0 * units[0]) for v in kernel] + [None] * (k + 1)
        self._solved: list[tuple[Array, Array]] = [
            solver.solve(rhs, self._border, unit, tolerance=SOLVE_TOLERANCE, transpose=transpose, guess=guess)
            for (rhs, unit, transpose), guess in zip(pushes, guesses)
        ]
        right = [*self._solved[:k], self._solved[-1]]
        self._left = np.array([x for x, _ in self._solved[k:-1]])
        self._directions = np.column_stack([[x for x, _ in right], np.eye(k + 1)[k] * curve.metric.width])
        self._linear = -np.array([forces[:k] for _, forces in right]).T

    def adopt_scales(self, rate: float) -> None:
        """Scale the kernel's silent fields by the amplitude at which nonlinearity rivals the parameter's range."""
        curve, metric = self.curve, self.curve.metric
        mix = np.sqrt(np.arange(1.0, len(self.kernel) + 1))
        mode = mix @ self._directions[:-1]
        if not metric.silent.any():
            self._outgrow_scales(mode)
            return
        present, null = fields_of_null_vector(curve.layout, curve.solver, mode[:-1], rate)
        # A velocity's share of a mode vanishes with the eigenvalue, so it has shrunk since `kernel` was found.
        kept = field_sizes(curve.layout, mode[:-1]) / np.maximum(field_sizes(curve.layout, mix @ self.kernel), 1e-300)
        null &= kept >= 0.4 * kept[null].max(initial=0.0)
        if len(self.kernel) == 1:
            null &= ~idle_drivers(curve.layout, curve.solver, mode[:-1], rate)
        heard = self._directions[:-1, :-1] * (null | ~metric.silent)[curve.layout.field]
        # A Jordan chain's later members are no null vectors, and may have fields of their own.
        chain = len(metric.orthonormal_modes(heard)) < len(heard)
        waking = metric.silent & (present if chain else null)
        scales, amplitude = metric.scales.copy(), 0.0
        for field in np.nonzero(waking)[0]:
            if len(self.kernel) > 1 and len(scales) > 1:  # the modes may lie in different fields, with their own units
                part = self._directions[:-1, :-1] * (curve.layout.field == field)
                mode, amplitude = np.linalg.eigh(metric.mode_gram(part, part))[1][:, -1] @ self._directions[:-1], 0.0
            amplitude = amplitude or self._natural_amplitude(mode)
            scales[field] = amplitude * field_sizes(curve.layout, mode[:-1])[field]
        curve.metric = metric.with_scales(scales)

    def _outgrow_scales(self, mode: Array) -> None:
        """Raise the scales if the arms will dwarf the branch so far, as a buckled beam does its slight compression."""
        curve = self.curve
        mode = mode / curve.metric.norm(mode)
        amplitude = self._natural_amplitude(mode, enough=DWARFED**-2)
        if amplitude > DWARFED:
            rest = (
                curve.residual(self.z + amplitude * mode)
                - curve.residual(self.z)
                - curve.solver.apply(amplitude * mode[:-1])
            )
            curve.metric = curve.metric.grown((amplitude * mode + self.response(rest))[:-1])

    def _natural_amplitude(self, mode: Array, enough: float = np.inf) -> float:
        curve, base = self.curve, self.curve.residual(self.z)
        # The parameter may act on the mode only through the state, as a load does through the stress that it causes.
        inward = 0.1 * curve.inward(self.z)[-1] / self._directions[-1, -1] * self._directions[-1]
        carried = curve.residual(self.z + inward) - base

        def remainder(shift: Array) -> Array:
            return curve.residual(self.z + shift) - base - curve.solver.apply(shift[:-1])

        def ratio(amplitude: float) -> float:
            rest = remainder(amplitude * mode)
            if not np.isfinite(self._project(rest)).all():
                return np.inf
            moved = self.z + amplitude * mode
            pushed = curve.residual(moved + inward) - curve.residual(moved) - carried
            driven = 10 * np.linalg.norm(self._project(pushed))
            bent = np.linalg.norm(self._project(remainder(amplitude * mode + self.response(rest, SCALE_TOLERANCE))))
            return float(bent / driven) if np.isfinite(bent / driven) else np.inf

        amplitude, small, large = 1.0, 0.0, np.inf
        for _ in range(16):
            with np.errstate(all="ignore"):
                found = ratio(amplitude)
            if 0.3 < found < 3 or amplitude == 1 and found > enough:
                return amplitude
            small, large = (amplitude, large) if found < 1 else (small, amplitude)
            amplitude *= np.clip(max(found, 1e-300) ** -0.5, 1e-3, 1e3)
            if not small < amplitude < large or large < 2 * small:
                amplitude = (small * large) ** 0.5
            if large < 2 * small or not 1e-30 < amplitude < 1e30:
                break
        return small if small > 0 and large < np.inf else 1.0  # a linear problem has no amplitude of its own

    def response(self, push: Array, tolerance: float = CORRECTION_TOLERANCE) -> Array:
        """The move, off the kernel and at a fixed parameter, that cancels what it can of a residual."""
        self.curve.linearize(self.z)
        no_move = np.zeros(len(self.rows))
        return np.append(self.curve.solver.solve(-push, self._border, no_move, tolerance=tolerance)[0], 0.0)

    def _project(self, residuals: Array) -> Array:
        return total(self.curve.layout, residuals @ self._left.T)

    def expand(self) -> None:
        """Find g to second order. Its equations are mixed so that each has terms of size 1, whatever its units."""
        gram = self.curve.metric.gram(self._directions, self._directions)
        try:
            # (rows (u - u*), (p - p*) / width) @ from_rows gives the coordinates a of any state nearby.
            self.from_rows = np.linalg.cholesky(gram)
        except np.linalg.LinAlgError as error:
            raise SolveFailed("the kernel has no size in the branch's fields") from error
        inverse = np.linalg.inv(self.from_rows)
        self.directions = inverse @ self._directions
        self.base = self.curve.residual(self.z)
        self._shapes = [(np.eye(len(gram), dtype=int), self.directions)]
        self._terms: list[tuple[Array, Array, Array]] = []
        self._step = DIFFERENCE_STEP
        self._pushes: Array  # the last degree's terms of F itself
        linear = inverse @ self._linear.T
        for _ in range(MAX_SHORTENINGS):
            self._terms.clear()
            sizes = self._add_degree(2)
            if np.isfinite(sizes).all():
                self._whiten(np.vstack([linear, sizes]))
                if abs(self._terms[0][2] @ self.mix).max() < SMOOTH:
                    break
            self._step /= 4
        if not np.isfinite(sizes).all():
            raise SolveFailed("the equations are not finite near the singular point")
        self.constant, self.linear = self._project(self.base) @ self.mix, (linear @ self.mix).T
        self.constant_error = float(abs(self._terms[0][2] @ self.mix).max()) * self._step**2

    def rounding(self) -> float:
        """The most that rounding errors in the terms of F can add to g."""
        self.curve.linearize(self.z)
        terms = abs(self.curve.solver.apply(self.z[:-1] * seeded_noise(self.curve.layout, 0)))
        return float(np.finfo(float).eps * total(self.curve.layout, abs(self.mix.T @ self._left) @ terms).max())

    def _whiten(self, terms: Array) -> None:
        sizes = np.linalg.norm(terms, axis=0)
        sizes[sizes == 0] = 1
        _, spread, turn = np.linalg.svd(terms / sizes, full_matrices=False)
        self.mix = turn.T / sizes[:, None] / np.maximum(spread, 1e-13)

    def hessians(self) -> Array:
        """Indexed by equation, and twice by variable."""
        exponents, coefficients, _ = self._terms[0]
        gradients = monomial_gradients(exponents, np.eye(exponents.shape[1])) @ (coefficients @ self.mix)
        return np.moveaxis(gradients, -1, 0)

    def polynomial(self, degree: int, linear: Array, offset: float) -> Polynomial:
        """g to this degree, with the given linear part and no constant. `offset` is the error of the point itself."""
        while len(self._terms) < degree - 1:
            self._shapes.append((self._terms[-1][0], np.array([self.response(push) for push in self._pushes])))
            self._add_smoothly(len(self._terms) + 2)
        errors = [
            max(float(abs(error @ self.mix).max()), LEAST_ERROR * 100.0**extra, 10 * offset)
            for extra, (_, _, error) in enumerate(self._terms)
        ]
        sizes = [max(float(abs(coefficients @ self.mix).max()), 1.0) for _, coefficients, _ in self._terms]
        omitted = sizes[-1] ** 2 / max(sizes[:-1], default=1.0)  # the series is taken to go on growing as it has
        return Polynomial(
            np.vstack([self._shapes[0][0], *(exponents for exponents, _, _ in self._terms)]),
            np.vstack([linear.T, *(coefficients @ self.mix for _, coefficients, _ in self._terms)]),
            np.array([0.0, 1e-15 * abs(linear).max(), *errors, omitted]),
        )

    def state(self, a: Array) -> Array:
        return self.z + sum(monomials(exponents, a) @ shapes for exponents, shapes in self._shapes)

    def direction(self, a: Array, heading: Array) -> Array:
        return np.sum([heading @ monomial_gradients(powers, a) @ shapes for powers, shapes in self._shapes], axis=0)

    def _add_smoothly(self, degree: int) -> None:
        """Shorten the differences' step for as long as that helps: corrections can bend the lines sharply."""
        tries: list[tuple[float, tuple[Array, Array, Array], Array, float]] = []
        for _ in range(MAX_SHORTENINGS):
            self._add_degree(degree)
            term = self._terms.pop()
            error = float(np.nan_to_num(abs(term[2] @ self.mix).max(), nan=np.inf))
            if tries and error > tries[-1][0]:
                break
            tries = [(error, term, self._pushes, self._step)]
            if error < 100.0 ** (degree - 2) * SMOOTH * max(1.0, abs(term[1] @ self.mix).max()):
                break
            self._step /= 4
        error, term, self._pushes, self._step = tries[0]
        if not np.isfinite(error):
            raise SolveFailed("the equations are not finite near the singular point")
        self._terms.append(term)

    def _add_degree(self, degree: int) -> Array:
        """Fit the terms of this degree to Taylor coefficients along lines. Gives samples of g's size."""
        exponents = exponents_of_degree(len(self.directions), degree)
        lines = exponents / np.linalg.norm(exponents, axis=1, keepdims=True)
        pushes, errors, sizes = zip(*(self._along(lambda t, a=a: self.state(t * a), degree) for a in lines))
        fit = np.linalg.inv(monomials(exponents, lines))
        self._pushes = fit @ np.array(pushes)
        self._terms.append((exponents, self._project(self._pushes), fit @ np.array(errors)))
        return np.vstack(sizes)

    def _along(self, path: Callable[..., Array], degree: int) -> tuple[Array, Array, Array]:
        """The coefficient of t^degree in F(path(t)); its error in g; and g's coefficients of degrees 2 to 4."""
        reach = (degree + 5) // 2
        nodes = np.array([0, *(sign * j for j in range(1, reach + 1) for sign in (1, -1))], dtype=float)
        powers = self._step ** np.arange(len(nodes))[:, None]
        weights = np.linalg.inv(np.vander(nodes, increasing=True)) / powers
        cruder = np.append(np.linalg.inv(np.vander(nodes[:-2], increasing=True))[degree] / powers[degree], [0, 0])
        with np.errstate(all="ignore"):
            values = np.array([self.curve.residual(path(self._step * node)) - self.base for node in nodes[1:]])
            reduced = self._project(values)
            sizes = np.array([[1.0], [0.3], [0.1]]) * weights[2:5, 1:] @ reduced
            return weights[degree, 1:] @ values, (weights[degree] - cruder)[1:] @ reduced, sizes
