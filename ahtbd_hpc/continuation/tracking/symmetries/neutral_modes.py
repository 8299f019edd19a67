"""Continuous symmetries: the zero eigenvalues that they bring, and the directions that phase conditions must hold."""

from dataclasses import replace

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import Metric, total
from ahtbd_hpc.continuation.tracking.modes import Modes
from ahtbd_hpc.continuation.tracking.symmetries.internal import rotations_of
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.core.system import System

ALIGNED = 0.9  # squared cosine from which a mode is a symmetry's; generators are only as exact as the mesh
PATTERN = 1e-7  # in the metric: a fainter pattern is the solvers' error
STILL_NEUTRAL = 1e-5  # of the spectrum's extent: what a point's own error can do to a zero eigenvalue
NEARLY_NEUTRAL = 0.05  # of the spectrum's extent: a mesh that breaks a symmetry by more does not have it
POINT_ERROR = 3e-11  # of the spectrum's extent: what the error of a point with held modes does to an eigenvalue
# Directions count as one if they differ by less. The domain's generators are only as exact as the mesh.
DEPENDENT_MOTIONS, DEPENDENT = 1e-2, 1e-6
VERTICAL_SLOPE = 1e-3  # below this a null vector may be the branch's own direction


def all_generators(system: System, u: Array) -> list[Array]:
    """The rates at which the known symmetries change `u`: the domain's, and then the internal ones."""
    return [move for apply in (system.hints.symmetries, rotations_of(system)) if apply for move in apply(u)]


def moving_generators(system: System, metric: Metric, u: Array) -> dict[int, Array]:
    """Those of `all_generators` that move `u`, at unit length."""
    moved = {}
    for index, once in enumerate(all_generators(system, u)):
        both = np.array([once, all_generators(system, once)[index]])
        first, second = metric.mode_gram(both, both).diagonal()
        if first > PATTERN * second**0.5:  # their ratio is the pattern's amplitude, whatever its wavelength
            moved[index] = once / first**0.5
    return moved


def count_motions(system: System, u: Array) -> int:
    """How many of the generators are the domain's."""
    return len(system.hints.symmetries(u)) if system.hints.symmetries else 0


def generators(system: System, metric: Metric, u: Array) -> Array:
    """An orthonormal basis of the directions in which the known symmetries move `u`."""
    moved = moving_generators(system, metric, u)
    motions = count_motions(system, u) if moved and rotations_of(system) else np.inf
    shifts = [move for index, move in moved.items() if index < motions]
    basis = metric.orthonormal_modes(np.array(shifts).reshape(len(shifts), len(u)), DEPENDENT_MOTIONS)
    turns = [move for index, move in moved.items() if index >= motions]
    return metric.orthonormal_modes(np.vstack([basis, *turns]), DEPENDENT) if turns else basis


def shares(metric: Metric, vectors: Array, basis: Array) -> Array:
    """The squared cosine between each vector and the span of an orthonormal basis."""
    if not len(basis) or not len(vectors):
        return np.zeros(len(vectors))
    return (metric.mode_gram(vectors, basis) ** 2).sum(axis=1) / metric.mode_gram(vectors, vectors).diagonal()


def has_sign(modes: Modes) -> Array:
    """Which real eigenvalues stand clear of their own errors, and of what the point's error does to them."""
    size = abs(modes.values)
    return size > np.maximum(3 * modes.spectrum.errors, POINT_ERROR * size.max(initial=0.0))


def _vertical(metric: Metric, tangent: Array) -> Array:
    """The tangent as a basis of one mode if the parameter all but stands still along it, or else an empty basis."""
    still = abs(tangent[-1]) < VERTICAL_SLOPE * metric.width * metric.norm(tangent)
    return metric.orthonormal_modes(tangent[None, :-1][: int(still)])


def along_tangent(metric: Metric, tangent: Array, modes: Modes, among: Array) -> Array:
    """The mode `among` these that is a vertical branch's own direction, and so must not be held."""
    share = shares(metric, modes.spectrum.vectors, _vertical(metric, tangent)) * among
    return (np.arange(len(share)) == share.argmax()) & (share.sum() > ALIGNED)


def held_directions(metric: Metric, tangent: Array, vectors: Array) -> Array:
    """An orthonormal basis of the vectors, less any part along a vertical branch: equal eigenvalues mix their modes."""
    if not len(vectors):
        return vectors
    vectors, along = (
        vectors / np.sqrt(metric.mode_gram(vectors, vectors).diagonal())[:, None],
        _vertical(metric, tangent),
    )
    return metric.orthonormal_modes(vectors - metric.mode_gram(vectors, along) @ along)


def find_neutral(
    system: System, metric: Metric, u: Array, tangent: Array, modes: Modes, phase_conditions: Array
) -> tuple[Modes, Array]:
    """Mark the modes that phase conditions must hold, and give those for the next step.

    A symmetry's mode lies along a known generator. Other modes are held if they were held and are still weak, or if
    their eigenvalue has twice been zero. These keep their signs, so that only a symmetry hides an instability.
    """
    values, vectors = modes.values, modes.spectrum.vectors
    if not len(values):
        return modes, phase_conditions
    size, extent = abs(values), abs(values).max()
    known = generators(system, metric, u)
    by_generator = np.zeros(len(values), bool)
    if len(known):
        share = shares(metric, vectors, known) * (size <= NEARLY_NEUTRAL * modes.rate)
        # Modes of one eigenvalue mix freely, so count the share of all of them together.
        aligned = np.argsort(-share)[: int(share.sum() + 1 - ALIGNED)]
        by_generator[aligned[np.argsort(size[aligned])][: len(known)]] = True
    lasting = (size <= modes.spectrum.errors) & (abs(modes.past[:, 0]) <= 10 * modes.spectrum.errors)
    tiny = size <= np.maximum(STILL_NEUTRAL * extent, modes.spectrum.errors)
    if (others := len(phase_conditions) - by_generator.sum()) > 0:
        share = shares(metric, vectors, phase_conditions) * (tiny | (modes.neutral & modes.weak)) * ~by_generator
        lasting[np.argsort(-share)[: min(others, int(share.sum() + 0.5))]] = True
    lasting &= ~by_generator
    if lasting.any():
        lasting &= ~along_tangent(metric, tangent, modes, lasting | by_generator | tiny)
    neutral, signed = by_generator | lasting, lasting & has_sign(modes)
    unstable = np.where(signed, values.real > 0, modes.faded_unstable) & ~by_generator
    had_sign = signed | modes.weak | (lasting & (abs(modes.past) > STILL_NEUTRAL * extent).any(axis=1) & ~modes.neutral)
    marked = replace(modes, neutral=neutral, faded_unstable=unstable, weak=had_sign & ~by_generator)
    exact = len(known) == by_generator.sum() and not lasting.any()
    return marked, known if exact else held_directions(metric, tangent, vectors[neutral])


def slice_kernel(system: System, metric: Metric, u: Array, kernel: Array, held: Array) -> tuple[Array, Array]:
    """Split an orthonormal kernel into a slice that meets every orbit of the symmetries that fix `u`, and the rest.

    `held` are the directions in which the other symmetries move `u`.
    """
    count = len(all_generators(system, u)) if len(kernel) > 1 else 0
    if not count:
        return kernel, kernel[:0]
    layout = system.layout
    # A pattern centred on a node is an exact solution on a grid too; the noise serves when that node sees nothing.
    first = min(layout.comm.allgather(layout.natural.min(initial=np.iinfo(layout.natural.dtype).max)))
    centred = total(layout, kernel @ (layout.natural == first))
    typical = np.sqrt(total(layout, (kernel**2) @ layout.weight))
    if count_motions(system, u) > 2 or abs(centred).max() < 0.1 * typical.max():
        centred = total(layout, kernel @ seeded_noise(layout, 1))
    mode = centred @ kernel / np.linalg.norm(centred)
    moved = _moved_by_isotropy(system, metric, u, mode, held) if len(held) else generators(system, metric, mode)
    if not len(moved):
        return kernel, kernel[:0]
    # Beside a symmetry's zero eigenvalue, a kernel's modes are only defined up to that symmetry's directions.
    across = metric.orthonormal_modes(kernel - metric.mode_gram(kernel, held) @ held) if len(held) else kernel
    _, cosines, turn = np.linalg.svd(metric.mode_gram(moved, across))
    count = int((cosines**2 > ALIGNED).sum())
    return (turn[count:] @ across, turn[:count] @ across) if 0 < count < len(across) else (kernel, kernel[:0])


def _moved_by_isotropy(system: System, metric: Metric, u: Array, mode: Array, held: Array) -> Array:
    """How a mode is moved by the combinations of generators that leave `u` alone, such as a roll's screw motion."""
    of_state, of_mode = np.array(all_generators(system, u)), np.array(all_generators(system, mode))
    fixing = len(of_state) - len(generators(system, metric, u))
    combinations = np.linalg.eigh(metric.mode_gram(of_state, of_state))[1][:, :fixing].T
    moved = metric.orthonormal_modes(combinations @ of_mode, DEPENDENT_MOTIONS)
    moved = moved - metric.mode_gram(moved, held) @ held
    return metric.orthonormal_modes(moved[metric.mode_gram(moved, moved).diagonal() > 1 - ALIGNED])
