"""The distinct solutions that a search has found."""

from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.continuation.disconnected.deflation import Equations
from ahtbd_hpc.continuation.tracking.curve import EXACT_TOLERANCE
from ahtbd_hpc.continuation.tracking.metric import field_sizes, field_sums, total
from ahtbd_hpc.continuation.tracking.modes import follow
from ahtbd_hpc.continuation.tracking.symmetries.internal import rotations_of
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import STILL_NEUTRAL, find_neutral, has_sign
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.solvers.interface import Constraints

SAME = 1e-4  # of a solution's distance from the start: rounding leaves a triple root this uncertain
# A mesh has a symmetry only roughly. The moments need only tell mirror images apart, which share their eigenvalues.
SAME_SPECTRUM, SAME_MOMENTS = 1e-2, 5e-2
STEADY = 1e-3  # of the spectrum's extent: a held pattern that would move faster is a travelling wave
POLISH_ITERATIONS = 50  # enough for the slow approach to a singular solution


@dataclass(frozen=True)
class Root:
    u: Array
    eigenvalues: Array
    declared: int  # zero eigenvalues that the system's declared symmetries explain
    undeclared: int  # and the others

    @property
    def isolated(self) -> bool:
        return not self.declared + self.undeclared


class DistinctRoots:
    """One representative for each orbit of a continuous symmetry. `finest` is the least length that matters."""

    def __init__(self, equations: Equations, base: Array, finest: float) -> None:
        self.equations, self.base, self.finest = equations, base, finest
        self.found: list[Root] = []

    @property
    def states(self) -> list[Array]:
        return [root.u for root in self.found]

    def add_known(self, u: Array) -> None:
        try:
            self.found.append(self._describe(u, exact=True)[0])
        except SolveFailed:
            self.found.append(Root(u, np.zeros(0, complex), 0, 0))

    def admit(self, u: Array) -> int:
        """Polish a state near a solution, and give that solution's index, old or new. Raises `SolveFailed`."""
        if (index := self._index_of(u)) is not None:
            return index
        root, phase_conditions, neutral = self._describe(u)
        if not root.undeclared and (index := self._copy_of(root)) is not None:
            return index
        extent = abs(root.eigenvalues).max(initial=0.0)
        try:
            u = self._polish(u, phase_conditions, extent)
            if root.undeclared:  # only now can a small eigenvalue be told from a zero one
                root = self._describe(u, exact=True)[0]
        except SolveFailed:
            if not root.undeclared:
                raise
            u = self._polish(u, neutral, extent)
        if (index := self._copy_of(root)) is not None:
            return index
        if (index := self._index_of(u)) is not None:
            return index
        self.found.append(Root(u, root.eigenvalues, root.declared, root.undeclared))
        return len(self.found) - 1

    def _copy_of(self, root: Root) -> int | None:
        return next((index for index, other in enumerate(self.found) if self._same_orbit(root, other)), None)

    def order(self, u: Array) -> tuple[float, ...]:
        """Nearest to the start first. Mirror images are ranked alike on any number of ranks."""
        layout, offset = self.equations.metric.layout, self._scaled(u - self.base)
        size = self.equations.length(u - self.base) or 1.0
        tilts = total(layout, np.array([layout.weight @ offset, layout.weight @ (offset * seeded_noise(layout, 0))]))
        return float(f"{size:.5g}"), *(-tilts / size).round(6)

    def _scaled(self, u: Array) -> Array:
        metric = self.equations.metric
        return u / metric.scales[metric.layout.field]

    def _index_of(self, u: Array) -> int | None:
        *distances, reach = self.equations.distances(u, [*self.states, self.base])
        return int(np.argmin(distances)) if min(distances, default=np.inf) <= SAME * max(reach, self.finest) else None

    def _describe(self, u: Array, exact: bool = False) -> tuple[Root, Array, Array]:
        """Also the directions of the declared symmetries, and those of all zero eigenvalues."""
        equations, metric = self.equations, self.equations.metric
        equations.linearize(u)
        modes, none = follow(metric, None, equations.solver.spectrum()), np.empty((0, len(u)))
        modes, phase_conditions = find_neutral(equations.system, metric, u, np.zeros(len(u) + 1), modes, none)
        sizes = abs(modes.values)
        others = (sizes < STILL_NEUTRAL * sizes.max(initial=0.0)) & ~modes.neutral & ~(exact & has_sign(modes))
        neutral = metric.orthonormal_modes(modes.spectrum.vectors[others | modes.neutral])
        return Root(u, modes.values, int(modes.neutral.sum()), int(others.sum())), phase_conditions, neutral

    def _same_orbit(self, one: Root, other: Root) -> bool:
        """Any symmetry keeps the eigenvalues. One that moves the domain keeps each field's moments too."""
        if one.isolated or (other.isolated and not one.undeclared) or not len(other.eigenvalues):
            return False
        count = min(len(one.eigenvalues), len(other.eigenvalues))
        first, second = one.eigenvalues[:count].real, other.eigenvalues[:count].real
        if abs(first - second).max() > SAME_SPECTRUM * abs(first).max():
            return False
        if one.undeclared:
            return True
        first, second = self._moments(one.u), self._moments(other.u)
        return bool((abs(first - second).max(axis=1) <= SAME_MOMENTS * first[1].max() ** (np.arange(1, 4) / 2)).all())

    def _moments(self, u: Array) -> Array:
        rotations = rotations_of(self.equations.system)
        layout, scaled = self.equations.metric.layout, self._scaled(rotations.invariant(u) if rotations else u)
        return np.array([field_sums(layout, layout.weight * scaled**power) for power in (1, 2, 3)])

    def _polish(self, u: Array, phase_conditions: Array, extent: float) -> Array:
        equations, metric = self.equations, self.equations.metric
        border, size = equations.phase_border(phase_conditions), max(equations.length(u), self.finest)
        found = equations.solver.correct(
            u,
            equations.parameters,
            Constraints([], border.columns, border.rows, border.corner),
            lambda du, _: equations.length(du) / size,
            tolerance=EXACT_TOLERANCE,
            max_iterations=POLISH_ITERATIONS,
        )
        if np.linalg.norm(found.y) > STEADY * extent * size:
            raise SolveFailed("the pattern is not steady")
        # What the iteration leaves of a field that is zero must not be taken for its scale.
        vanished = field_sizes(metric.layout, found.u) < 10 * EXACT_TOLERANCE * size * metric.scales
        return np.where(vanished[metric.layout.field], 0.0, found.u)
