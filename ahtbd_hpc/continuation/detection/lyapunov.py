"""A Hopf point's first Lyapunov coefficient, by harmonic balance on small orbits of M(u) du/dt = F(u).

With u = u* + z q + conj(z q) + ..., the normal form is dz/dt = i w z + c z |z|², and the coefficient is Re(c) / w.
The mean squares of q's fields add up to 1, which for an algebraic system is Kuznetsov's <q, q> = 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ahtbd_hpc.continuation.detection.hopf_pair import Pair, first_pair, mass_varies
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.metric import total
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.interface import Border

if TYPE_CHECKING:
    from ahtbd_hpc.continuation.tracking.point import BranchSample

PHASES = np.exp(2j * np.pi * np.arange(6) / 6)  # six alias only higher orders, which the fit in the amplitude removes
AMPLITUDES = np.array([1.0, 2.0, 3.0])
FIRST_AMPLITUDE = 5e-3  # in the metric
# The cubic terms beside the linear ones on the smallest orbit: between these, neither rounding nor higher orders count.
WEAKEST, AIM, STRONGEST = 1e-7, 1e-5, 1e-3
MAX_ROUNDS = 8  # each changes the amplitude by up to 1e3, so that any units are reached
SOLVE_TOLERANCE = 1e-7
SMOOTH = 1e-3  # a larger share of higher orders asks for smaller orbits
CANCELLED = 1e-6  # of the size of its terms: the solves' error can give a smaller coefficient either sign


@dataclass(frozen=True)
class _Estimate:
    cubic: complex  # c
    error: float
    terms: float  # what c would be if nothing in it cancelled


def hopf_criticality(curve: Curve, sample: "BranchSample") -> dict[str, Any]:
    """The details "lyapunov" and "criticality"; and "doubt", a sentence, when they are not to be relied on."""
    point = sample.point
    try:
        curve.linearize(point.z)
        pair = first_pair(curve.solver, curve.metric, np.array(sample.modes), sample.details["frequency"])
        details = criticality_of(curve, point.z, pair, point.phase_conditions)
    except SolveFailed as error:
        return {"doubt": f"the Hopf point's Lyapunov coefficient could not be computed: {error}"}
    if sample.details.get("multiplicity", 1) > 1:
        doubt = "several pairs cross at this Hopf point, and no single Lyapunov coefficient decides its onset"
        return {"criticality": "degenerate", "doubt": doubt}
    return details


def criticality_of(curve: Curve, z: Array, pair: Pair, phase_conditions: Array) -> dict[str, Any]:
    """The same for a simple pair that is known already. Raises `SolveFailed`."""
    if not pair.squared_frequency > 0:
        raise SolveFailed("its frequency vanishes")
    orbits = _Orbits(curve, z, pair, phase_conditions)
    found = orbits.best_estimate()
    size = float(total(curve.layout, curve.layout.weight @ abs(orbits.q) ** 2))
    details = {"lyapunov": found.cubic.real / orbits.frequency / size}
    if abs(found.cubic.real) > found.error + CANCELLED * found.terms:
        return details | {"criticality": "supercritical" if found.cubic.real < 0 else "subcritical"}
    doubt = "the Hopf point's Lyapunov coefficient cannot be told from zero, so its onset may be gentle or a jump"
    return details | {"criticality": "degenerate", "doubt": doubt}


class _Orbits:
    def __init__(self, curve: Curve, z: Array, pair: Pair, phase_conditions: Array) -> None:
        self.curve, self.z, self.phase_conditions = curve, z, phase_conditions
        self.q, self.p = pair.eigenvectors()
        self.frequency = pair.squared_frequency**0.5
        self._responses: dict[int, tuple[Array, Array]] = {}
        self.base = curve.residual(z)
        self.mass_varies = mass_varies(curve.solver, curve.metric, z[:-1], curve.parameters(z), {})

    def best_estimate(self) -> _Estimate:
        amplitude, found = FIRST_AMPLITUDE, None
        for _ in range(MAX_ROUNDS):
            with np.errstate(all="ignore"):
                found = self._estimate(amplitude)
            strength = found.terms * amplitude**2 / self.frequency if found else np.inf
            if not (found and WEAKEST < strength < STRONGEST):
                amplitude *= float(np.clip((AIM / max(strength, 1e-300)) ** 0.5, 1e-3, 1e3))
            elif found.error > SMOOTH * found.terms and strength > 16 * WEAKEST:
                amplitude /= 4
            else:
                break
        if found is None:
            raise SolveFailed("the equations are not finite near it")
        return found

    def _estimate(self, amplitude: float) -> _Estimate | None:
        layout, solver, sizes = self.curve.layout, self.curve.solver, amplitude * AMPLITUDES
        fit = np.linalg.inv(np.vander(AMPLITUDES**2, increasing=True))
        quadratic = np.array([self._harmonics({1: a * self.q}, (0, 2)) / a**2 for a in sizes[:2]])
        mean, double = (4 * quadratic[0] - quadratic[1]) / 3
        if not np.isfinite(total(layout, abs(quadratic).sum())):
            return None
        self.curve.linearize(self.z)
        count, rows = len(self.phase_conditions), list(self.phase_conditions * self.curve.metric.mode_weights)
        border = Border([solver.apply_mass(held) for held in self.phase_conditions], rows, np.zeros((count, count)))
        shifted = self._respond(0, -mean.real, lambda rhs, aim: solver.solve(rhs, border, tolerance=aim)[0])
        doubled = self._respond(
            2, -double, lambda rhs, aim: solver.solve_shifted(2j * self.frequency, rhs, tolerance=aim)
        )
        orbits = [{0: a**2 * shifted / 2, 1: a * self.q, 2: a**2 * doubled} for a in sizes]
        # The fit's constant term takes up what is left of the eigenvector's own defect.
        first = np.array([self._harmonics(orbit, (1,))[0] / a for orbit, a in zip(orbits, sizes)]) / amplitude**2
        cubic, cruder = self.p * (fit[1] @ first), self.p * (first[1] - first[0]) / 3
        sums = [cubic.real.sum(), cubic.imag.sum(), (cubic - cruder).real.sum(), abs(cubic).sum()]
        real, imaginary, error, terms = total(layout, np.array(sums))
        # Quadratic terms that the mode itself feels show the amplitude's scale, even where the cubic ones cancel.
        felt = total(layout, abs(self.p) @ (abs(mean) + abs(double))) ** 2 / self.frequency
        return _Estimate(complex(real, imaginary), abs(error), max(terms, felt)) if np.isfinite(terms) else None

    def _respond(self, harmonic: int, rhs: Array, solve: Callable[[Array, float], Array]) -> Array:
        """The push hardly changes with the amplitude, so solve only for what is new in it."""
        old, response = self._responses.get(harmonic, (0 * rhs, 0 * rhs))
        whole, new, before = total(self.curve.layout, (abs(np.array([rhs, rhs - old, old])) ** 2).sum(axis=1)) ** 0.5
        if new > 0.1 * before:
            response = solve(rhs, SOLVE_TOLERANCE)
        elif new > SOLVE_TOLERANCE * whole:
            response = response + solve(rhs - old, min(0.1, SOLVE_TOLERANCE * whole / new))
        self._responses[harmonic] = rhs, response
        return response

    def _harmonics(self, orbit: dict[int, Array], wanted: tuple[int, ...]) -> Array:
        """Fourier coefficients of F(u) - M(u) du/dt along u = u* + the sum of 2 Re(orbit[n] exp(i n w t))."""
        curve, found = self.curve, np.zeros((len(wanted), len(self.q)), complex)
        for phase in PHASES:
            z = self.z + np.append(sum(2 * (x * phase**n).real for n, x in orbit.items()), 0.0)
            velocity = sum(2 * (1j * n * self.frequency * x * phase**n).real for n, x in orbit.items())
            defect = curve.residual(z) - self.base - self._inertia(z, velocity)
            found += np.outer(phase ** -np.array(wanted, float), defect) / len(PHASES)
        return found

    def _inertia(self, z: Array, velocity: Any) -> Array:
        if self.mass_varies:
            self.curve.linearize(z)
        return self.curve.solver.apply_mass(velocity)
