"""The state from which a simulation starts: nudged off a steady state, and meeting the constraints."""

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.system import System
from ahtbd_hpc.solvers.algebra.petsc_shell import diagonal
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.interface import Constraints, Spectrum
from ahtbd_hpc.timestepping.bdf import Integrator
from ahtbd_hpc.timestepping.implicit_step import SHIFT

# A step that meets the constraints is at most these shares of the fastest time scale and of the whole time, so that
# nothing else moves meanwhile.
SETTLING_SHARES = (1e-5, 1e-9)
SETTLING_STEPS, SETTLING_TOLERANCE, SETTLING_ITERATIONS = 3, 1e-7, 50
# A field this small beside the largest counts as zero when a nudge is sized.
NEGLIGIBLE_FIELD = 1e-10


def nudged(vectors: Vectors, u: Array, mode: Array, share: float, scales: Array | None = None) -> Array:
    """`u` plus the multiple of `mode` that changes no field by more than `share` of its scale.

    `scales` default to the fields' sizes. One that is zero takes the largest of the others, or 1.
    """
    if scales is None:
        scales = vectors.field_norms(u)
        scales = np.where(scales > NEGLIGIBLE_FIELD * scales.max(), scales, 0.0)
    scales = np.where(scales > 0, scales, scales.max() or 1.0)
    return u + share / (vectors.field_norms(mode) / scales).max() * mode


def leading_mode(vectors: Vectors, spectrum: Spectrum) -> Array:
    """The rightmost eigenvector's real part, with a sign and phase that depend on no eigensolver and no ranks.

    A mode of one sign comes out positive. For a mode whose mean is zero, fixed random weights decide.
    """
    mode = spectrum.vectors[0] + (1j * spectrum.vectors[1] if spectrum.values[0].imag else 0)
    weights = vectors.layout.weight * (1 + vectors.noise(0) / 2)
    product = complex(*vectors.sum(np.array([weights @ mode.real, weights @ mode.imag])))
    return (mode * (product.conjugate() or 1.0)).real


def consistent(integrator: Integrator, u: Array, parameters: Parameters, duration: float) -> Array:
    """A state near `u` that meets the equations without mass. `duration` is that of the simulation.

    It is the end of three very short implicit Euler steps. The first one meets the constraints, which may take an
    impulse, as when it makes a flow free of divergence. The second removes the error of that solve, and the third
    gives the pressure its ordinary value.
    """
    equations, vectors = integrator.equations, integrator.vectors
    evolving = equations.multiply(equations.system.mass(u, parameters), vectors.probe) != 0
    if vectors.all(not evolving.any()):
        raise InputError("every mass is zero, so nothing changes in time.")
    if vectors.all(evolving.all()):
        return u
    shifted = {**parameters, SHIFT: _settling_shift(equations.system, vectors, u, parameters, duration)}
    free = Constraints((), (), (), np.zeros((0, 0)))
    scales = vectors.field_norms(u)
    scales = np.where(scales > NEGLIGIBLE_FIELD * scales.max(), scales, scales.max() or 1.0)

    def size(update: Array, _: Array) -> float:
        return float((vectors.field_norms(update) / scales).max())

    for _ in range(SETTLING_STEPS):
        equations.base = u
        u = integrator.chord.solver.correct(
            u, shifted, free, size, tolerance=SETTLING_TOLERANCE, max_iterations=SETTLING_ITERATIONS, damped=True
        ).u
    return u


def _settling_shift(system: System, vectors: Vectors, u: Array, parameters: Parameters, duration: float) -> float:
    """One over the steps' length. The fastest rate is estimated as the greatest |J_ii / M_ii|."""
    masses, slopes = diagonal(system.mass(u, parameters)), diagonal(system.jacobian(u, parameters).sparse)
    known = (masses != 0) & np.isfinite(slopes)
    [fastest] = vectors.max(np.array([abs(slopes[known] / masses[known]).max(initial=0.0)]))
    return max(fastest / SETTLING_SHARES[0], 1 / (SETTLING_SHARES[1] * duration))
