"""The problem whose orbits are sought."""

from dataclasses import dataclass
from functools import cached_property

from ahtbd_hpc.continuation.tracking.symmetries.internal import rotations_of, with_rotations
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import all_generators
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization, System
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers import make_solver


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
        return bool(self.system.hints.symmetries or rotations_of(self._symmetric))

    def generators(self, u: Array) -> list[Array]:
        """Collective. The rate at which each of them changes `u`."""
        return all_generators(self._symmetric, u)

    @cached_property
    def _symmetric(self) -> System:
        return with_rotations(self.system, make_solver(self.system, self.work), self.parameters, self.settings)
