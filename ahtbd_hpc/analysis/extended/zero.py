"""Folds and branch points: zero eigenvalues, measured by a bordered Jacobian that stays regular."""

from typing import Any

import numpy as np

from ahtbd_hpc.analysis.extended.condition import CROSSING, Condition, Frame, State
from ahtbd_hpc.continuation.tracking.metric import total
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed

VECTOR_TOLERANCE = 1e-7  # the test function's error is the product of the left and the right vector's


class ZeroEigenvalue(Condition):
    """g = w J v, where [[J, b], [c, 0]] (v, -g) = (0, 1), and w solves the transposed system.

    With several modes, g is the trace of that matrix. This is the test function of Griewank and Reddien,
    Characterization and computation of generalized turning points, SIAM J. Numer. Anal. 21 (1984).
    """

    def __init__(self, frame: Frame, state: State, kernel: Array) -> None:
        super().__init__(frame)
        self._symmetric = frame.system.hints.symmetric
        self.right = kernel
        self._solved: dict[Any, tuple[Array, Array]] = {}
        frame.linearize(state)
        self._choose_border(None)

    def _choose_border(self, left: Array | None) -> None:
        frame = self.frame
        solver, metric = frame.solver, frame.metric
        # Near to the vectors that it replaces, so that the tests keep their signs.
        squares, turn = np.linalg.eigh(metric.mode_gram(self.right, self.right))
        self.right = (turn / squares**0.5) @ turn.T @ self.right
        columns = np.array([solver.apply_mass(v) for v in self.right])
        rows = self.right * metric.mode_weights
        if self._symmetric:
            rows = columns = np.linalg.solve(total(frame.layout, columns @ self.right.T), columns)
        elif left is not None and len(left) == 1:
            # M v would do, but at a Bogdanov-Takens point it lies in the range of J.
            lifted = self._lifted(left[0])
            columns = solver.apply_mass(lifted)[None]
        self._border = frame.border(columns, rows)
        self._columns = columns
        spare = np.zeros(len(self._border.rows))
        self._solved = {(j, False): (v, spare) for j, v in enumerate(self.right)}
        if left is not None:
            self.left = np.linalg.solve(total(frame.layout, left @ columns.T), left)
            self._solved |= {(j, True): (w, spare) for j, w in enumerate(self.left)}
        self._anchored = dict(self._solved)

    def _lifted(self, w: Array) -> Array:
        """The left vector as a unit vector among the unknowns."""
        metric = self.frame.metric
        lifted = self.frame.solver.apply_mass(w, transpose=True) / metric.mode_weights
        return lifted / metric.mode_gram(lifted[None], lifted[None])[0, 0] ** 0.5

    def _solve(self, key: Any, rhs: Array, unit: int | None, transpose: bool = False) -> Array:
        border_rhs = (np.arange(len(self._border.rows)) == unit).astype(float)
        self._solved[key] = self.frame.solver.solve(
            rhs, self._border, border_rhs, tolerance=VECTOR_TOLERANCE, transpose=transpose, guess=self._solved.get(key)
        )
        return self._solved[key][0]

    def values(self, state: State) -> Array:
        frame, modes = self.frame, range(len(self.right))
        frame.linearize(state)
        zero = np.zeros(frame.local)
        self.right = np.array([self._solve((j, False), zero, j) for j in modes])
        self.left = self.right if self._symmetric else np.array([self._solve((j, True), zero, j, True) for j in modes])
        self._block = total(frame.layout, self.left @ np.array([frame.solver.apply(v) for v in self.right]).T)
        return np.array([np.trace(self._block)])

    def gradients(self, state: State) -> Array:
        frame = self.frame
        return np.sum([frame.curvature(state, w[None], frame.direction(v)) for w, v in zip(self.left, self.right)], 0)

    def anchor(self, state: State, heading: Array | None) -> None:
        self.frame.linearize(state)
        self._choose_border(self.left)

    def retreat(self) -> None:
        self._solved = dict(self._anchored)

    def tests(self, state: State) -> dict[str, float]:
        """A second zero eigenvalue in a Jordan chain makes w M v vanish."""
        if self._symmetric or len(self.right) > 1:
            return {}
        self.frame.linearize(state)
        both = np.array([self._lifted(self.left[0]), self.right[0]])
        gram = self.frame.metric.mode_gram(both, both)
        return {"bogdanov-takens": float(gram[0, 1] / gram[1, 1] ** 0.5)}

    def eigenvalues(self) -> list[complex]:
        return [0j] * len(self.right)


class Fold(ZeroEigenvalue):
    """One zero eigenvalue, at which the branch turns."""

    _normal: Array | None = None  # of the curve in the plane of the parameters, always to the same side

    def _parameter_effects(self, state: State) -> Array:
        frame = self.frame
        return frame.widths * total(frame.layout, frame.slopes(state) @ self.left[0])

    def anchor(self, state: State, heading: Array | None) -> None:
        super().anchor(state, heading)
        effects = self._parameter_effects(state)
        side = 1.0 if self._normal is None else np.copysign(1.0, effects @ self._normal)
        self._normal = side * effects / (np.linalg.norm(effects) or 1.0)

    def tests(self, state: State) -> dict[str, float]:
        """At a cusp the quadratic coefficient w F''(v, v) vanishes. At a branch point w dF/dp does, for each p."""
        frame, v = self.frame, self.frame.direction(self.right[0])
        frame.linearize(state)
        size = total(frame.layout, self.left[0] @ frame.solver.apply_mass(self._lifted(self.left[0])))
        quadratic = frame.read(self.gradients(state)[0], v)
        driven = self._parameter_effects(state) @ self._normal / size
        return {"cusp": float(quadratic / size / frame.length(v) ** 2), CROSSING: float(driven)} | super().tests(state)


class BranchPoint(ZeroEigenvalue):
    """Also w dF/dp = 0, with F + gap b = 0 in place of F = 0. This is regular with or without a symmetry.

    The point persists exactly where the gap stays zero. In two parameters, p is the direction across the curve,
    which keeps the system regular where the curve turns.
    """

    def __init__(self, frame: Frame, state: State, kernel: Array) -> None:
        super().__init__(frame, state, kernel)
        self._across = frame.widths * np.eye(len(frame.names))[0]
        self.forces, self._rate = self._columns, 0.0

    def values(self, state: State) -> Array:
        frame, trace = self.frame, super().values(state)
        push = self._across @ frame.slopes(state)
        response = self._solve("response", -push, None)
        self._onward = np.append(response, self._across)
        return np.append(trace, total(frame.layout, self.left @ (frame.solver.apply(response) + push)))

    def gradients(self, state: State) -> Array:
        return np.vstack([super().gradients(state), self.frame.curvature(state, self.left, self._onward)])

    def anchor(self, state: State, heading: Array | None) -> None:
        frame, response = self.frame, self._solved["response"]
        super().anchor(state, heading)
        # With forces of the size of the second derivatives, the gap is a squared distance in the metric.
        row, directions = super().gradients(state)[0], [self._onward, *map(frame.direction, self.right)]
        self._rate = max(abs(float(frame.read(row, d))) / frame.length(d) for d in directions)
        if not self._rate > 0:
            raise SolveFailed("its eigenvalue does not change with the state or the parameter")
        self.forces = self._rate * self._columns
        self._solved["response"] = self._anchored["response"] = response
        if heading is not None and heading.any():
            along = heading / frame.widths
            self._across = np.array([along[1], -along[0]]) / np.linalg.norm(along) * frame.widths

    def details(self) -> dict[str, Any]:
        return {"kernel": len(self.right)}

    def splitting(self) -> float:
        size = len(self._block)
        return float(np.linalg.norm(self._block - np.trace(self._block) / size * np.eye(size), 2)) / self._rate
