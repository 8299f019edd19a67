"""The collocation equations F(u, p) - M(u, p) du/dt = 0 at all nodes of an orbit."""

from collections.abc import Callable, Mapping
from typing import Protocol, runtime_checkable

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.orbits.collocation.space import OrbitSpace
from ahtbd_hpc.solvers.algebra.pencil import Mass

NUDGE = 0.01  # of a value's size, or of 1: enough for any dependence of the mass matrix to show
DIFFERENCE = 1e-5  # the step of a central difference, in the metric: its two kinds of error are then alike


@runtime_checkable
class Vectorized(Protocol):
    """A small system on one rank that takes many states at once, one in each row."""

    def residuals_at(self, states: Array, parameters: Parameters) -> Array: ...

    def derivatives_at(self, states: Array, parameters: Parameters, name: str) -> tuple[Array, Array]: ...

    def measures_at(self, states: Array, parameters: Parameters) -> Mapping[str, Array]: ...


class OrbitEquations:
    """`sample` is any state near the orbits, at which to find out what the mass matrix depends on. Collective."""

    def __init__(
        self, system: Discretization, space: OrbitSpace, fixed: Parameters, name: str, sample: Array, work: Work
    ) -> None:
        self.system, self.space, self.name, self.work = system, space, name, work
        self._fixed = dict(fixed)
        self.vectorized = system if isinstance(system, Vectorized) and space.vectors.serial else None
        probe, p = space.vectors.probe, fixed[name]
        self._port = Mass(system.mass(sample, fixed), space.vectors).port
        moved = sample + NUDGE * (abs(sample) + 1) * (1 + probe / 2)
        here = self._times_mass(sample, p, probe)
        self.mass_follows_state, self.mass_follows_parameter = (
            not space.vectors.all(np.array_equal(self._times_mass(u, q, probe), here))
            for u, q in ((moved, p), (sample, p + NUDGE * (abs(p) + 1)))
        )
        self._latest: tuple[float, Mass] | None = None

    def parameters(self, p: float) -> dict[str, float]:
        return self._fixed | {self.name: float(p)}

    def mass(self, u: Array, p: float) -> Mass:
        """A copy, which outlasts the system's next assembly."""
        latest = self._latest
        if latest is None or self.mass_follows_state or (self.mass_follows_parameter and latest[0] != p):
            self._latest = latest = p, Mass(self.system.mass(u, self.parameters(p)).copy(), self.space.vectors)
        return latest[1]

    def times_mass(self, z: Array, x: Array) -> Array:
        """M x at each node of the orbit."""
        if self.mass_follows_state:
            return self._at_nodes(lambda u, row: self._times_mass(u, z[-1], row), z, x)
        mass = self.mass(self.space.rows(z)[0], z[-1])
        return mass.diagonal * x if mass.is_diagonal else self._at_nodes(lambda _, row: mass.apply(row), z, x)

    def residual(self, z: Array) -> Array:
        parameters, states = self.parameters(z[-1]), self.space.states(z)
        with self.work.timing("assembly"):
            if self.vectorized:
                forces = self.vectorized.residuals_at(self.space.rows(z), parameters).reshape(states.shape)
            else:
                forces = self._at_nodes(lambda u, _: self.system.residual(u, parameters), z, states)
            return forces - self.times_mass(z, self.space.velocities(z))

    def parameter_column(self, z: Array, width: float, known: Array | None = None) -> Array:
        """The residual's derivative by the parameter, whose range has this width. `known` may give dF/dp."""
        parameters, velocities = self.parameters(z[-1]), self.space.velocities(z)
        if known is None:
            known = self._at_nodes(
                lambda u, _: self.system.parameter_derivative(u, parameters, self.name), z, velocities
            )
        if not self.mass_follows_parameter:
            return known
        step = DIFFERENCE * min(width, abs(z[-1]) + DIFFERENCE * width)
        above, below = (self.times_mass(np.append(z[:-1], z[-1] + move), velocities) for move in (step, -step))
        return known - (above - below) / (2 * step)

    def inertia_change(self, u: Array, p: float, velocity: Array, x: Array, size: float) -> Array:
        """The derivative of M(u) velocity along `x`, whose length in the metric is `size`."""
        step = DIFFERENCE / (size or 1.0)
        return (self._times_mass(u + step * x, p, velocity) - self._times_mass(u - step * x, p, velocity)) / (2 * step)

    def measures(self, states: Array, p: float) -> Mapping[str, Array]:
        """Each measure's value at each row of `states`."""
        parameters = self.parameters(p)
        if self.vectorized:
            return self.vectorized.measures_at(states, parameters)
        rows = [self.system.measures(u, parameters) for u in states]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def stops(self, z: Array) -> bool:
        """Whether the user's `stop` condition holds at any time."""
        parameters = self.parameters(z[-1])
        return any(self.system.stops(u, parameters) for u in self.space.rows(z))

    def _times_mass(self, u: Array, p: float, x: Array) -> Array:
        return self._port.multiply(self.system.mass(u, self.parameters(p)), x)

    def _at_nodes(self, function: Callable[[Array, Array], Array], z: Array, x: Array) -> Array:
        states, values = self.space.states(z), np.empty_like(x)
        for node in np.ndindex(x.shape[:2]):
            values[node] = function(states[node], x[node])
        return values
