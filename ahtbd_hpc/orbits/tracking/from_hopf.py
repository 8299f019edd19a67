"""From a Hopf point to its first orbits: u + a Re(q exp(i w t)), for the critical mode q and a small amplitude a."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import field_sizes
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.orbits.checkpoint import from_parts
from ahtbd_hpc.orbits.collocation.adaptation import even_count, intervals_for_circle
from ahtbd_hpc.orbits.collocation.metric import excursions
from ahtbd_hpc.orbits.family import Family
from ahtbd_hpc.orbits.problem import OrbitProblem
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve
from ahtbd_hpc.orbits.tracking.departure import HEADROOM, Origin, nearness
from ahtbd_hpc.solvers import make_solver
from ahtbd_hpc.solvers.algebra.pencil import Mass
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.interface import Border

LASTING = 1.0  # a mode that decays by less than e to this power in a period is nearly neutral
CONSERVED = 1e-7  # of the frequency: a smaller eigenvalue belongs to a conservation law or a symmetry
MODE_TOLERANCE, LAW_TOLERANCE = 1e-7, 1e-10
TRAVELLING = 1e-2  # of the frequency: a pattern that moves faster is a wave, and not held back by the mesh alone
FIRST_SHARE = 0.01  # of the state's size: the first amplitude to try, if the Lyapunov coefficient gives none
BESIDE = 0.1  # a share of the range, and of the linear terms, that is small but shows
REACHES = 3.0 ** np.arange(20, -40, -1)
TRIAL_FLOOR = 1e-3  # of the liveliest field's scale: until an orbit confirms a smaller one, it may be noise
# A field that moves less than this share of the liveliest field, or of its own size, may show rounding errors only.
FAINT, ROUNDING = 1e-6, 1e-9


def hopf_family(problem: OrbitProblem, data: Mapping[str, Any], vectors: Sequence[Array]) -> tuple[Family, Array]:
    """From a Hopf point's memo. Also gives its complex critical modes, in rows. Raises `SolveFailed`."""
    u, values, frequency = vectors[0], from_parts(data["eigenvalues"]), data["frequency"]
    modes, laws = np.array([vectors[1] + 1j * vectors[2]]), []
    # Under a symmetry the zero eigenvalues are its own, and its generators hold the orbit in place.
    zeros = 0 if _patterned(problem, u, data) else int((abs(values) < CONSERVED * frequency).sum())
    if data["multiplicity"] > 1 or zeros:
        solver = make_solver(problem.system, problem.work)
        solver.linearize(u, problem.at(data["p"]))
        spectrum = solver.spectrum(None, MODE_TOLERANCE)
        critical = np.argsort(abs(spectrum.values - 1j * frequency))[: data["multiplicity"]]
        modes = np.array(
            [spectrum.vectors[i] + 1j * spectrum.vectors[i + 1] for i in critical if spectrum.values[i].imag > 0]
        )
        null = spectrum.vectors[np.argsort(abs(spectrum.values))[:zeros]]
        rows = list(null * problem.system.layout.weight)
        border = Border([solver.apply_mass(x) for x in null], rows, np.zeros((zeros, zeros)))
        for unit in np.eye(zeros):
            left = solver.solve(np.zeros_like(u), border, unit, tolerance=LAW_TOLERANCE, transpose=True)[0]
            laws.append(solver.apply_mass(left, transpose=True))
    growths = values.real * 2 * np.pi / frequency
    # Growth needs less care than turning, which a coarse mesh would damp.
    fastest = np.maximum(abs(values.imag), values.real / 2)[growths > -LASTING].max(initial=frequency)
    return Family(u, laws, float(fastest), float(growths.max(initial=0))), modes


def _patterned(problem: OrbitProblem, u: Array, data: Mapping[str, Any]) -> bool:
    """Whether a continuous symmetry moves the steady state. Raises `SolveFailed` if the state itself moves so."""
    system, parameters = problem.system, problem.at(data["p"])
    vectors = Vectors(system.layout)
    moves = [move for move in problem.generators(u) if vectors.norms(move) > FAINT * vectors.norms(u)]
    if moves and data.get("travels"):
        mass = Mass(system.mass(u, parameters), vectors)
        inertia = data["frequency"] * max(vectors.norms(mass.apply(move)) for move in moves)
        if vectors.norms(system.residual(u, parameters)) > TRAVELLING * inertia:
            raise SolveFailed("it lies on a travelling wave, whose modulation is periodic in a moving frame only")
    return bool(moves)


def at_rest(curve: OrbitCurve, u: Array, p: float, frequency: float, intervals: int) -> Array:
    states = np.broadcast_to(u, (intervals, curve.space.scheme.stages, len(u)))
    return curve.space.join(states, np.log(2 * np.pi / frequency / intervals), p)


def hopf_origin(curve: OrbitCurve, data: Mapping[str, Any], modes: Array, trials: int) -> tuple[Origin, list[Array]]:
    """The origin, and offsets to try from it: one, or `trials` mixtures of several modes."""
    space, u, layout = curve.space, curve.family.centre, curve.space.layout
    # Faster modes get the intervals that they need from the first step's new mesh.
    intervals = even_count(intervals_for_circle(space, curve.tolerance) * (1.1 if curve.solver.rigid else 1.5))
    base = at_rest(curve, u, data["p"], data["frequency"], intervals)
    turns = np.exp(1j * data["frequency"] * space.node_times(space.durations(base)))[..., None]
    sizes, shape = field_sizes(layout, u), field_sizes(layout, np.sqrt((abs(modes) ** 2).sum(axis=0)))
    if data.get("criticality") in ("supercritical", "subcritical") and data.get("lyapunov"):
        # The critical multiplier is 1 + 4 pi l |z|^2, on the orbit 2 Re(z q).
        amplitude = (0.6 * nearness(curve)[0] / np.pi / abs(data["lyapunov"])) ** 0.5
    else:
        amplitude = FIRST_SHARE * (float(np.linalg.norm(sizes)) or 1.0)
    offsets = []
    for seed in range(trials if len(modes) > 1 else 1):
        # Projections of seeded noise mix the modes alike, whichever basis the eigensolver gave.
        noise = (seeded_noise(layout, 2 * seed) + 1j * seeded_noise(layout, 2 * seed + 1)) * np.sqrt(layout.weight)
        gram = space.vectors.sum(modes.conj() * layout.weight @ modes.T)
        mode = np.linalg.solve(gram, space.vectors.sum(modes.conj() @ noise)) @ modes if len(modes) > 1 else modes[0]
        offsets.append(space.join((turns * mode).real * amplitude / np.linalg.norm(field_sizes(layout, abs(mode)))))

    def rescale(offset: Array, move: Array | None) -> None:
        guessed = shape * np.linalg.norm(excursions(space, space.states(offset))) / np.linalg.norm(shape)
        if move is None:
            floor = np.maximum(TRIAL_FLOOR * guessed.max(), ROUNDING**0.5 * sizes * (guessed == 0))
            curve.measure_with(HEADROOM * np.maximum(guessed, floor), base)
        else:
            curve.measure_with(_first_scales(excursions(space, space.states(move)), guessed, sizes), base)

    def reach(offset: Array) -> float:
        p = data["p"] + BESIDE * curve.settings.width
        return _linear_reach(curve, u, space.states(offset)[0, 0], p, data["frequency"])

    # A subcritical orbit has one unstable mode more than the steady state, and a supercritical one has none.
    more = {"supercritical": range(1), "subcritical": range(1, 2)}.get(data["criticality"], range(2 * len(modes)))
    unstable = range(data["unstable"] + more.start, data["unstable"] + more.stop)
    return Origin(base, unstable, len(modes) > 1, rescale, reach), offsets


@np.errstate(all="ignore")
def _linear_reach(curve: OrbitCurve, u: Array, move: Array, p: float, frequency: float) -> float:
    """The equations may be linear at the Hopf point alone, as van der Pol's are, so this looks at another `p`."""
    parameters, norms = curve.equations.parameters(p), curve.space.vectors.norms
    inertia = frequency * norms(curve.equations.mass(u, p).apply(move))
    for factor in REACHES:
        at_rest, once, twice = (curve.system.residual(u + times * factor * move, parameters) for times in range(3))
        if norms(twice - 2 * once + at_rest) < BESIDE * factor * inertia:
            return 1.0 if factor == REACHES[0] else float(factor)
    return 1.0


def _first_scales(moves: Array, guessed: Array, sizes: Array) -> Array:
    """A field at rest borrows the scale of the others. A faint one counts if it moves as the mode foretold."""
    moving = ((moves > FAINT * moves.max()) | (abs(moves - guessed) < guessed / 2)) & (moves > ROUNDING * sizes)
    moving |= moves == moves.max()
    scales = np.maximum(moves, guessed)
    return np.where(moving, scales, np.maximum(np.exp(np.log(scales[moving]).mean()), sizes))
