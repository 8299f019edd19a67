"""Hopf points: the trace of the Jacobian on the critical plane vanishes."""

from typing import Any

import numpy as np

from ahtbd_hpc.analysis.extended.condition import Condition, Frame, State
from ahtbd_hpc.continuation.detection.hopf_pair import OFFSET, Pair, first_pair, mass_varies, settle
from ahtbd_hpc.continuation.detection.lyapunov import criticality_of
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.metric import total
from ahtbd_hpc.core.arrays import Array

NUDGE = 1e-2  # of a parameter's range: enough for the mass matrix to show that it depends on it
RESPONSE_TOLERANCE = 1e-7  # of a solve for du/dp, which only steers Newton's method


class Hopf(Condition):
    """g = trace B, where J V = M V B on the real plane V of the critical pair, and B is 2 by 2.

    Its determinant is the squared frequency. Unlike the eigenvalues, both are smooth through a Bogdanov-Takens point.
    """

    def __init__(self, frame: Frame, state: State, plane: Array, frequency: float) -> None:
        super().__init__(frame)
        moves = dict(zip(frame.names, NUDGE * frame.widths))
        self._mass_varies = mass_varies(frame.solver, frame.metric, state.u, state.parameters, moves)
        self._least_frequency = OFFSET * frequency
        self._take(first_pair(frame.solver, frame.metric, plane, frequency))
        self._anchored = self.pair

    def _take(self, pair: Pair) -> None:
        self.pair, self.right, self.left = pair, pair.right, pair.left

    @property
    def frequency(self) -> float:
        return max(self.pair.squared_frequency, 0.0) ** 0.5

    def values(self, state: State) -> Array:
        frame = self.frame
        frame.linearize(state)
        self._take(settle(frame.solver, frame.metric, self.right, self.left, self._least_frequency))
        return np.array([np.trace(self.pair.block)])

    def gradients(self, state: State) -> Array:
        frame = self.frame
        inertia = self._mass_gradient(state) if self._mass_varies else 0.0
        rows = [frame.curvature(state, w[None], frame.direction(v)) for w, v in zip(self.left, self.right)]
        return rows[0] + rows[1] - inertia

    def _mass_gradient(self, state: State) -> Array:
        """What a varying M takes from the gradient: that of trace(W M V B), with W the left plane.

        It is found only along the solutions of F = 0, one direction for each parameter, since no other matters.
        """
        frame = self.frame
        basis: list[Array] = []
        frame.linearize(state)
        none = np.empty((0, frame.local))
        for slope, axis in zip(frame.slopes(state), np.eye(len(frame.names))):
            response = frame.solver.solve(-slope, frame.border(none, none), tolerance=RESPONSE_TOLERANCE)[0]
            direction = np.append(response, axis)
            for other in basis:
                direction -= frame.read(frame.dual(other), direction) * other
            basis.append(direction / frame.length(direction))
        row, velocities = np.zeros_like(basis[0]), self.pair.block.T @ self.right
        for direction in basis:
            for near, weight in frame.neighbours(state, direction):
                frame.linearize(near)
                product = sum(w @ frame.solver.apply_mass(x) for w, x in zip(self.left, velocities))
                row += weight * total(frame.layout, np.array(product)) * frame.dual(direction)
        return row

    def anchor(self, state: State, heading: Array | None) -> None:
        self._anchored = self.pair

    def retreat(self) -> None:
        self._take(self._anchored)

    def tests(self, state: State) -> dict[str, float]:
        return {"bogdanov-takens": self.pair.squared_frequency}

    def eigenvalues(self) -> list[complex]:
        """Beyond a Bogdanov-Takens point they are real."""
        value = 1j * self.frequency or complex(abs(self.pair.squared_frequency) ** 0.5)
        return [value, -value]

    def criticality(self, state: State) -> dict[str, Any]:
        """At the state of the latest values: the details that `criticality_of` gives. Raises `SolveFailed`."""
        frame = self.frame
        curve = Curve(frame.system, frame.solver, state.parameters, frame.curve.settings, frame.work)
        curve.metric = frame.metric
        z = np.append(state.u, state.parameters[frame.names[0]])
        return criticality_of(curve, z, self.pair, frame.phase_conditions)

    def modes(self) -> Array:
        if self.frequency <= self._least_frequency:
            return self.right
        q = self.pair.eigenvectors()[0]
        return np.array([q.real, q.imag])

    def details(self) -> dict[str, Any]:
        return {"frequency": self.frequency}
