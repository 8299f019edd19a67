"""The equations of one implicit time step, as a `System` that the ordinary solvers can work on."""

from dataclasses import replace

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.system import Jacobian, System
from ahtbd_hpc.solvers.algebra.petsc_shell import VecAdapter, collect_garbage

SHIFT = "time step's shift"  # among the parameters, where no user's name can have a space


class ImplicitStep:
    """F(u) - shift M (u - base) = 0, with the Jacobian J - shift M.

    This is an implicit Euler step of length 1/shift from `base`. A step of any backward differentiation formula has
    the same Jacobian. The change of M with u is left out of it, which slows Newton's method but moves no solution.
    """

    def __init__(self, system: System) -> None:
        self.system, self.layout = system, system.layout
        # The user's preconditioner is one for J alone.
        self.hints = replace(system.hints, preconditioner=None, symmetries=None, time_step=True)
        self.base = np.zeros(len(self.layout.field))
        self._adapter: VecAdapter | None = None

    def residual(self, u: Array, parameters: Parameters) -> Array:
        return -self.defect(u, parameters[SHIFT] * (u - self.base), _own(parameters))

    def defect(self, u: Array, rate: Array, parameters: Parameters) -> Array:
        """M du/dt - F, given du/dt and the system's own parameters."""
        return self.multiply(self.system.mass(u, parameters), rate) - self.system.residual(u, parameters)

    def multiply(self, matrix: PETSc.Mat, x: Array, transpose: bool = False) -> Array:
        self._adapter = self._adapter or VecAdapter(matrix)
        return self._adapter.multiply(matrix, x, transpose)

    def jacobian(self, u: Array, parameters: Parameters) -> Jacobian:
        jacobian = self.system.jacobian(u, _own(parameters))
        collect_garbage(self.layout.comm)  # the earlier matrices that the solver has let go of
        matrix = jacobian.sparse.copy()
        matrix.axpy(-parameters[SHIFT], self.mass(u, parameters))
        return replace(jacobian, sparse=matrix)

    def parameter_derivative(self, u: Array, parameters: Parameters, name: str) -> Array:
        return self.system.parameter_derivative(u, _own(parameters), name)

    def mass(self, u: Array, parameters: Parameters) -> PETSc.Mat:
        return self.system.mass(u, _own(parameters))


def _own(parameters: Parameters) -> dict[str, float]:
    return {name: value for name, value in parameters.items() if name != SHIFT}
