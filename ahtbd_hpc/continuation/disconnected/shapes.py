"""Seeded directions for a search, made without coordinates and the same on any number of ranks."""

from contextlib import suppress

import numpy as np

from ahtbd_hpc.continuation.disconnected.deflation import ROUGH_SOLVE, Equations
from ahtbd_hpc.continuation.tracking.metric import field_sizes
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.core.system import Layout

SMOOTHING_PASSES = 2  # each damps a mode by its eigenvalue, so two leave a shape that any mesh resolves
ONE_EIGENVALUE = 1e-3  # of the spectrum's extent: the vectors of values this close mix freely


def smooth_shape(equations: Equations, u: Array, seed: int) -> Array:
    """Noise that the dynamics about `u` have smoothed, with a root mean square of 1 in every field."""
    layout, solver = equations.metric.layout, equations.solver
    shape = _normalized(layout, seeded_noise(layout, seed), np.ones(len(u)))
    if layout.size == len(layout.names):
        return shape
    try:
        equations.linearize(u)
        values = solver.spectrum().values
        shift = values.real.max(initial=0.0) + abs(values).max(initial=0.0) or 1.0
        for _ in range(SMOOTHING_PASSES):
            pushed = solver.apply_mass(shape * equations.metric.scales[layout.field]).astype(complex)
            shape = _normalized(layout, solver.solve_shifted(shift, -pushed, tolerance=ROUGH_SOLVE).real, shape)
    except SolveFailed:  # constants are smooth too, except at a wall
        return np.sign(np.random.default_rng(seed).normal(size=len(layout.names)))[layout.field]
    return shape


def _normalized(layout: Layout, shape: Array, otherwise: Array) -> Array:
    sizes = field_sizes(layout, shape)[layout.field]
    return np.where(sizes > 0, shape / sizes, otherwise)


def mode_shapes(equations: Equations, u: Array, seed: int) -> list[Array]:
    """The leading eigenvectors at `u`, of unit length, the one nearest to singularity first.

    The noise picks each one's sign, and its mixture within a multiple eigenvalue.
    """
    metric, shapes = equations.metric, []
    with suppress(SolveFailed):
        equations.linearize(u)
        spectrum = equations.solver.spectrum()
        real = spectrum.values.real
        for count, index in enumerate(np.argsort(abs(spectrum.values), kind="stable")):
            basis = metric.orthonormal_modes(
                spectrum.vectors[abs(real - real[index]) <= ONE_EIGENVALUE * abs(real).max()]
            )
            noise = seeded_noise(metric.layout, seed + count) * metric.scales[metric.layout.field]
            shape = metric.mode_gram(noise[None], basis)[0] @ basis
            shapes.append(shape / equations.length(shape))
    return shapes


def point_force(layout: Layout, field: int, share: float) -> Array:
    """1 in the equation that lies this share of the way through a field, in its stored order."""
    own = layout.natural[layout.field == field]
    ends = np.array(layout.comm.allgather((own.min(), own.max()) if len(own) else (np.inf, -np.inf)))
    wanted = round(ends[:, 0].min() * (1 - share) + ends[:, 1].max() * share)
    chosen = min(layout.comm.allgather(own[own >= wanted].min() if (own >= wanted).any() else np.inf))
    return (layout.natural == chosen).astype(float)
