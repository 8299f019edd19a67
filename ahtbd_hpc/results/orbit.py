"""A stored periodic orbit."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.stored_arrays import Fields, StoredArrays


@dataclass(frozen=True, eq=False)
class OrbitRecord:
    """What the tables hold of an orbit. `phases` and `series` are empty when its states were not stored."""

    period: float
    minimum: Mapping[str, float]
    maximum: Mapping[str, float]
    phases: Array
    series: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class PeriodicOrbit:
    """One period of an oscillation, as a list of states. They stay in the file until they are asked for."""

    period: float
    phases: Array = field(repr=False)  # of each state: rising shares of the period, from 0 and below 1, often uneven
    series: Mapping[str, Array] = field(repr=False)  # each measure's value at each phase
    _vectors: StoredArrays = field(repr=False)
    _row: int = field(repr=False)

    def __len__(self) -> int:
        return len(self.phases)

    @property
    def times(self) -> Array:
        return self.period * self.phases

    def state(self, position: int) -> Fields:
        """An array for each field, as `SpecialPoint.solution`. Positions count from 0, and -1 is the last."""
        return self._vectors.fields(self._row + range(len(self))[position])

    def states(self) -> Fields:
        """All states at once: each field's array has a first axis for the phases."""
        states = [self.state(position) for position in range(len(self))]
        return {name: np.stack([state[name] for state in states]) for name in states[0]}
