"""Travelling and rotating waves, as steady states in a frame that moves with them.

A wave solves F(u) + Σ c_j M g_j(u) = 0, where g_j are the generators of continuous symmetries and c_j its speeds. With
the speeds that make this residual least, it is a system in u alone (the freezing method: Beyn and Thümmler, SIAM J.
Appl. Dyn. Syst. 3, 2004). At rest, a drift bifurcation is a Jordan block with the symmetry's zero eigenvalue. In this
system it is an ordinary pitchfork.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import total
from ahtbd_hpc.continuation.tracking.symmetries.internal import rotations_of
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import PATTERN, all_generators
from ahtbd_hpc.continuation.tracking.symmetries.probing import probed_matrix
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.system import Jacobian, System

PARAMETER_STEP = 1e-5  # of the parameter's size, for a central difference of M g


class MovingFrame:
    """A `System`. `active` are the generators that move the pattern, by their places in `all_generators`.

    `rate` is a typical eigenvalue and `size` the length of each M g, both from when the frame was entered.
    """

    def __init__(self, system: System, saved: Mapping[str, Any], earlier: "MovingFrame | None" = None) -> None:
        self.at_rest, self.layout = system, system.layout
        self.hints, self.rotations = replace(system.hints, symmetric=False), rotations_of(system)
        self.active, self.rate, self.size = list(saved["active"]), float(saved["rate"]), np.array(saved["size"])
        self._matrices: dict[int, PETSc.Mat] = earlier._matrices if earlier else {}

    def saved(self) -> dict[str, Any]:
        return {"active": self.active, "rate": self.rate, "size": self.size.tolist()}

    def mass(self, u: Array, parameters: Parameters) -> PETSc.Mat:
        return self.at_rest.mass(u, parameters)

    def speeds(self, u: Array, parameters: Parameters) -> Array:
        residual = self.at_rest.residual(u, parameters)
        return self._fit(self._pushes(u, parameters), residual)

    def push_sizes(self, u: Array, parameters: Parameters) -> Array:
        return np.sqrt(total(self.layout, (self._pushes(u, parameters) ** 2).sum(axis=1)))

    def residual(self, u: Array, parameters: Parameters) -> Array:
        residual = self.at_rest.residual(u, parameters)
        pushes = self._pushes(u, parameters)
        return residual + self._fit(pushes, residual) @ pushes

    def jacobian(self, u: Array, parameters: Parameters) -> Jacobian:
        """J + Σ c_j M dg_j/du, less its part along the M g_j. Terms that vanish on solutions are left out."""
        speeds, pushes = self.speeds(u, parameters), self._pushes(u, parameters)
        mass = self.mass(u, parameters)
        terms = [mass.matMult(self._matrix(index)) for index in self.active]
        for term, speed in zip(terms, speeds):
            term.scale(speed)
        plain, sparse = self.at_rest.jacobian(u, parameters), terms[0]
        for term in (*terms[1:], plain.sparse):
            sparse.axpy(1.0, term, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        rows = np.array([_multiply(sparse, push, transpose=True) for push in pushes])
        if len(plain.left):
            rows += total(self.layout, pushes @ np.array(plain.left).T) @ np.array(plain.right)
        return Jacobian(sparse, [*plain.left, *pushes], [*plain.right, *(-self._inverse_gram(pushes) @ rows)])

    def parameter_derivative(self, u: Array, parameters: Parameters, name: str) -> Array:
        step = PARAMETER_STEP * (abs(parameters[name]) or 1.0)
        ahead, behind = (self._pushes(u, {**parameters, name: parameters[name] + way * step}) for way in (1, -1))
        slope = self.speeds(u, parameters) @ (ahead - behind) / (2 * step)
        slope += self.at_rest.parameter_derivative(u, parameters, name)
        pushes = self._pushes(u, parameters)
        return slope + self._fit(pushes, slope) @ pushes

    def _pushes(self, u: Array, parameters: Parameters) -> Array:
        mass, moves = self.mass(u, parameters), all_generators(self.at_rest, u)
        return np.array([_multiply(mass, moves[index]) for index in self.active])

    def _fit(self, pushes: Array, residual: Array) -> Array:
        return -self._inverse_gram(pushes) @ total(self.layout, pushes @ residual)

    def _inverse_gram(self, pushes: Array) -> Array:
        """A generator that no longer moves the pattern has no speed."""
        gram = total(self.layout, pushes @ pushes.T) / np.outer(self.size, self.size)
        if not np.isfinite(gram).all():
            return np.full_like(gram, np.nan)
        squares, turn = np.linalg.eigh(gram)
        kept = turn[:, squares > PATTERN**2] / self.size[:, None]
        return kept / squares[squares > PATTERN**2] @ kept.T

    def _matrix(self, index: int) -> PETSc.Mat:
        if index not in self._matrices:
            offset = all_generators(self.at_rest, np.zeros(len(self.layout.weight)))[index]  # from boundary values
            self._matrices[index] = probed_matrix(
                self.layout, lambda x: all_generators(self.at_rest, x)[index] - offset
            )
        return self._matrices[index]


def _multiply(matrix: PETSc.Mat, x: Array, transpose: bool = False) -> Array:
    given, image = matrix.createVecs()
    given.array_w[:] = x
    (matrix.multTranspose if transpose else matrix.mult)(given, image)
    return image.array_r.copy()
