"""Continuous symmetries: the zero eigenvalues that they bring, and the directions that phase conditions must hold."""

from dataclasses import replace

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import Metric, total
from ahtbd_hpc.continuation.tracking.modes import Modes
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.core.system import System

ALIGNED = 0.9  # squared cosine from which a mode is a symmetry's; generators are only as exact as the mesh
PATTERN = 1e-7  # in the metric: a fainter pattern is the solvers' error
STILL_NEUTRAL = 1e-5  # of the spectrum's extent: what a point's own error can do to a zero eigenvalue
NEARLY_NEUTRAL = 0.05  # of the spectrum's extent: a mesh that breaks a symmetry by more does not have it


def generators(system: System, metric: Metric, u: Array) -> Array:
    """An orthonormal basis of the directions in which the declared symmetries move `u`."""
    apply, moved = system.hints.symmetries, []
    for index, once in enumerate(apply(u) if apply else ()):
        assert apply is not None
        both = np.array([once, apply(once)[index]])
        first, second = metric.mode_gram(both, both).diagonal()
        if first > PATTERN * second**0.5:  # their ratio is the pattern's amplitude, whatever its wavelength
            moved.append(once / first**0.5)
    return metric.orthonormal_modes(np.array(moved).reshape(len(moved), len(u)), dependent=1e-2)


def shares(metric: Metric, vectors: Array, basis: Array) -> Array:
    """The squared cosine between each vector and the span of an orthonormal basis."""
    if not len(basis) or not len(vectors):
        return np.zeros(len(vectors))
    return (metric.mode_gram(vectors, basis) ** 2).sum(axis=1) / metric.mode_gram(vectors, vectors).diagonal()


def find_neutral(
    system: System, metric: Metric, u: Array, tangent: Array, modes: Modes, phase_conditions: Array
) -> tuple[Modes, Array]:
    """Mark the modes that belong to symmetries, and give the phase conditions for the next step.

    Such a mode lies along a declared generator, or was pinned and still has no eigenvalue, or has had none twice.
    """
    values, vectors = modes.values, modes.spectrum.vectors
    if not len(values):
        return modes, phase_conditions
    size, extent = abs(values), abs(values).max()
    declared = generators(system, metric, u)
    by_generator = np.zeros(len(values), bool)
    if len(declared):
        share = shares(metric, vectors, declared) * (size <= NEARLY_NEUTRAL * extent)
        # Modes of one eigenvalue mix freely, so count the share of all of them together.
        by_generator[np.argsort(-share)[: int(share.sum() + 1 - ALIGNED)]] = True
    lasting = (size <= modes.spectrum.errors) & (abs(modes.past[:, 0]) <= 10 * modes.spectrum.errors)
    tiny = size <= np.maximum(STILL_NEUTRAL * extent, modes.spectrum.errors)
    if len(phase_conditions) > by_generator.sum():
        lasting |= tiny & (modes.neutral | (shares(metric, vectors, phase_conditions) > 0.5))
    lasting &= ~by_generator
    if lasting.any() and abs(tangent[-1]) < STILL_NEUTRAL * metric.width * metric.norm(tangent):
        # on a vertical branch the null vector is the branch itself
        lasting &= shares(metric, vectors, metric.orthonormal_modes(tangent[None, :-1])) < ALIGNED
    neutral = by_generator | lasting
    exact = len(declared) == by_generator.sum() and not lasting.any()
    return replace(modes, neutral=neutral), declared if exact else metric.orthonormal_modes(vectors[neutral])


def slice_kernel(system: System, metric: Metric, kernel: Array) -> tuple[Array, Array]:
    """Split an orthonormal kernel into a slice that meets every orbit of the declared symmetries, and the rest."""
    if len(kernel) < 2 or not system.hints.symmetries:
        return kernel, kernel[:0]
    layout = system.layout
    # A pattern centred on a node is an exact solution on a grid too; the noise serves when that node sees nothing.
    first = min(layout.comm.allgather(layout.natural.min(initial=np.iinfo(layout.natural.dtype).max)))
    centred = total(layout, kernel @ (layout.natural == first))
    typical = np.sqrt(total(layout, (kernel**2) @ layout.weight))
    if len(system.hints.symmetries(kernel[0])) > 2 or abs(centred).max() < 0.1 * typical.max():
        centred = total(layout, kernel @ seeded_noise(layout, 1))
    moved = generators(system, metric, centred @ kernel)
    if not len(moved):
        return kernel, kernel[:0]
    _, cosines, turn = np.linalg.svd(metric.mode_gram(moved, kernel))
    count = int((cosines**2 > ALIGNED).sum())
    return turn[count:] @ kernel, turn[:count] @ kernel
