"""The problem whose orbits are sought."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ahtbd_hpc.continuation.tracking.symmetries.internal import FieldRotations, rotations_of, with_rotations
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers import make_solver
from ahtbd_hpc.solvers.algebra.vectors import Vectors

COMMUTING = 1e-6  # of the equations' terms: above the error of a Jacobian by differences


@dataclass(frozen=True)
class OrbitProblem:
    system: Discretization
    parameters: Parameters
    settings: Settings
    work: Work

    def at(self, p: float) -> dict[str, float]:
        return {**self.parameters, self.settings.parameter: float(p)}

    @property
    def has_symmetries(self) -> bool:
        """Collective. Whether there are continuous ones, of the domain or among the fields."""
        return bool(self.system.hints.symmetries or self._rotations[1])

    def generators(self, u: Array) -> list[Array]:
        """Collective. The rate at which each of them changes `u`."""
        (rotations, kept), of_domain = self._rotations, self.system.hints.symmetries
        turned = rotations(u) if rotations and kept else []
        return [*(of_domain(u) if of_domain else ()), *(turned[index] for index in kept)]

    @cached_property
    def _rotations(self) -> tuple[FieldRotations | None, list[int]]:
        """Those that carry steady states to steady states, and which of them also commute with the motion."""
        system, solver = self.system, make_solver(self.system, self.work)
        rotations = rotations_of(with_rotations(system, solver, self.parameters, self.settings))
        if rotations is None:
            return None, []
        vectors, start = Vectors(system.layout), system.start(self.parameters)
        u = (vectors.max(np.array([abs(start).max(initial=0)]))[0] or 1.0) * (0.6 + 0.4 * vectors.noise(0))
        solver.linearize(u, self.parameters)
        turned, kept = rotations(u), []
        for apply, value in (
            (solver.apply, system.residual(u, self.parameters)),
            (solver.apply_mass, solver.apply_mass(u)),
        ):
            misfits = [vectors.norms(apply(move) - image) for move, image in zip(turned, rotations(value))]
            kept.append({index for index, misfit in enumerate(misfits) if misfit <= COMMUTING * vectors.norms(value)})
        return rotations, sorted(kept[0] & kept[1])
