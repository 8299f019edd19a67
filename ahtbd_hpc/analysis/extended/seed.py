"""A stored special point, made ready for its extended system."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from ahtbd_hpc.analysis.extended.condition import Condition, Frame, State
from ahtbd_hpc.analysis.extended.hopf import Hopf
from ahtbd_hpc.analysis.extended.system import Extended
from ahtbd_hpc.analysis.extended.zero import BranchPoint, Fold
from ahtbd_hpc.continuation.branch_points.lyapunov_schmidt import LyapunovSchmidt
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.metric import Metric, field_sizes
from ahtbd_hpc.continuation.tracking.scales import term_sizes
from ahtbd_hpc.continuation.tracking.symmetries.internal import rotations_of, with_rotations
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import find_neutral, generators
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.system import Discretization

KINDS = {"fold": "fold", "branch": "branch point", "hopf": "Hopf point"}
NOISE_SHARE = 1e-6  # of a field's scale: states and modes are not computed more closely


@dataclass(frozen=True)
class Seed:
    """A fold, branch point or Hopf point with its critical modes, as the guess for an extended system."""

    kind: str
    state: State
    modes: Array
    scales: Array  # of the fields, as on the branch where the point was found
    multiplicity: int = 1  # of a branch point's zero eigenvalue, or of a Hopf pair
    frequency: float = 0.0
    pinned: bool = False  # a continuous symmetry moves the solution
    measures: Mapping[str, float] = field(default_factory=dict)  # as stored

    def travels(self, system: Discretization) -> bool:
        """Whether this is a travelling wave. Its speeds are the stored measures that the system itself lacks."""
        own = system.measures(self.state.u, self.state.parameters)
        return any(abs(value) > 0 for name, value in self.measures.items() if name not in own)


def completed(curve: Curve, seed: Seed) -> Seed:
    """The seed with what a result file does not hold: its symmetry, the whole kernel, and scales for zero fields.

    Raises `SolveFailed` for a travelling wave, which is no solution of F = 0.
    """
    if seed.travels(cast(Discretization, curve.system)):
        raise SolveFailed("it lies on a branch of travelling waves")
    _add_rotations(curve, seed)
    system, u = curve.system, seed.state.u
    z = np.append(u, seed.state.parameters[curve.settings.parameter])
    curve.metric = metric = Metric(curve.layout, curve.settings.width, seed.scales)
    modes, phase_conditions = find_neutral(
        system, metric, u, np.zeros_like(z), curve.modes(z, None), curve.no_phase_conditions
    )
    vectors = seed.modes
    if seed.kind == "branch" and len(vectors) < seed.multiplicity:  # only one mode of each orbit was stored
        vectors = modes.spectrum.vectors[np.argsort(abs(modes.values))[: seed.multiplicity + len(phase_conditions)]]
        vectors = metric.orthonormal_modes(vectors)
        vectors = metric.orthonormal_modes(vectors - metric.mode_gram(vectors, phase_conditions) @ phase_conditions)[
            -seed.multiplicity :
        ]
    others = np.sort(abs(modes.values))[len(vectors) + len(phase_conditions) :]
    rate = seed.frequency or (float(others[0]) if len(others) else 0.0)
    if metric.silent.any():
        kernel = vectors / np.sqrt(metric.mode_gram(vectors, vectors).diagonal())[:, None]
        LyapunovSchmidt(curve, z, kernel, phase_conditions).adopt_scales(float(abs(modes.values).max()))
        if seed.kind == "hopf":
            curve.metric = metric.with_scales(_in_proportion(curve.metric, metric.silent, vectors))
    curve.linearize(z)
    scales = np.maximum(curve.metric.scales, _with_drivers(curve, _without_idle_fields(curve.metric, u, vectors), rate))
    return replace(seed, modes=vectors, scales=scales, pinned=bool(len(phase_conditions)))


def _add_rotations(curve: Curve, seed: Seed) -> None:
    """Let the curve's system know of symmetries among its fields, such as the phase of a complex field."""
    if rotations_of(curve.system) is None:
        system = cast(Discretization, curve.system)
        curve.system = with_rotations(system, curve.solver, seed.state.parameters, curve.settings)


def _without_idle_fields(metric: Metric, u: Array, modes: Array) -> Array:
    """The scales, with zero for fields that neither the state nor a mode has. Rounding noise may have set those."""
    in_modes = np.max([field_sizes(metric.layout, mode) for mode in modes], axis=0)
    shares = np.divide(in_modes, metric.scales, out=np.zeros_like(in_modes), where=~metric.silent)
    idle = (field_sizes(metric.layout, u) <= NOISE_SHARE * metric.scales) & (shares < NOISE_SHARE * shares.max())
    return np.where(idle, 0.0, metric.scales)


def _in_proportion(metric: Metric, were_silent: Array, plane: Array) -> Array:
    """The metric's scales, with the new ones in the proportion of the fields' sizes in a Hopf mode.

    The oscillation passes from field to field, so the field that turns nonlinear first sets the amplitude of all.
    """
    sizes = np.hypot(*(field_sizes(metric.layout, part) for part in plane))
    new, scales = were_silent & ~metric.silent & (sizes > 0), metric.scales.copy()
    scales[new] = sizes[new] * (scales[new] / sizes[new]).min(initial=np.inf)
    return scales


def _with_drivers(curve: Curve, scales: Array, rate: float) -> Array:
    """Scale each silent field that drives another, as a velocity does, by what moves that one at a typical rate.

    The left critical mode lives in such fields, and is compared with the right one.
    """
    layout, scales = curve.layout, scales.copy()
    if scales.all():
        return scales
    ones = np.ones(len(layout.weight))
    couplings, masses = term_sizes(layout, curve.solver, ones), field_sizes(layout, curve.solver.apply_mass(ones))
    for _ in scales:
        reach = rate * masses * scales
        strongest = (couplings[reach > 0] / reach[reach > 0, None]).max(axis=0, initial=0.0)
        waking = (scales == 0) & (strongest > 0)
        scales[waking] = 1 / strongest[waking]
    return scales


def phase_conditions_at(curve: Curve, seed: Seed, u: Array) -> Array:
    return generators(curve.system, curve.metric, u) if seed.pinned else curve.no_phase_conditions


def extend(curve: Curve, seed: Seed, widths: dict[str, float], origin: float | None = None) -> Extended:
    """The extended system in these free parameters, anchored at the seed. Raises `SolveFailed`."""
    state = seed.state
    if seed.pinned:
        _add_rotations(curve, seed)
    curve.metric = Metric(curve.layout, curve.settings.width, seed.scales)
    frame = Frame(curve, widths, phase_conditions_at(curve, seed, state.u))
    condition: Condition
    if seed.kind == "hopf":
        condition = Hopf(frame, state, seed.modes, seed.frequency)
    else:
        condition = (Fold if seed.kind == "fold" else BranchPoint)(frame, state, seed.modes)
    extended = Extended(condition, state.parameters[frame.names[0]] if origin is None else origin)
    extended.anchor(state)
    return extended
