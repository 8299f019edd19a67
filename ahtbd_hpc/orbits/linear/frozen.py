"""An approximate inverse of one interval's equations, with the Jacobian frozen at its mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.system import Hints, Jacobian, Layout
from ahtbd_hpc.orbits.collocation.equations import OrbitEquations
from ahtbd_hpc.solvers import make_solver
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.eigen.shift_invert import FactoredResolvent

# Up to these sizes, by the dimension of the domain, the shifted matrices are factored. An orbit solves with each
# hundreds of times, so factors pay for longer than they do for steady states.
FACTORED_LIMIT = {1: np.inf, 2: 500_000, 3: 30_000}
ITERATED_TOLERANCE = 1e-6  # the Krylov methods outside take these solves for exact


class FrozenInverse:
    """With one J and one M at all nodes, the equations J X - M D X / h = R split in the eigenvectors of Radau's
    matrix D, into one complex system of the steady size for each conjugate pair (Butcher, BIT 16, 1976).

    `pencils` are those of all the nodes that this inverse serves, and `state` is one of their states.
    """

    def __init__(
        self, equations: OrbitEquations, pencils: Sequence[Pencil], duration: float, state: Array, p: float
    ) -> None:
        values, vectors = np.linalg.eig(equations.space.scheme.slopes)
        upper = values.imag > 0
        self._split, self._merge = np.linalg.inv(vectors)[upper], 2 * vectors[:, upper]
        mean, middle = pencils[0].sparse.copy(), pencils[len(pencils) // 2]
        for pencil in pencils[1:]:
            mean.axpy(1.0, pencil.sparse, PETSc.Mat.Structure.UNKNOWN)
        mean.scale(1 / len(pencils))
        shifts, work, layout = values[upper] / duration, equations.work, middle.vectors.layout
        self._resolvents: list[FactoredResolvent] = []
        self._solves: list[Callable[[Array], Array]] = []
        if layout.size <= FACTORED_LIMIT[middle.vectors.dimension]:
            frozen = Pencil(middle.vectors, mean, middle.mass, middle.left, middle.right)
            self._resolvents = [FactoredResolvent(frozen, shift, work, []) for shift in shifts]
            self._solves = [resolvent.solve for resolvent in self._resolvents]
            return
        jacobian, hints = Jacobian(mean, list(middle.left), list(middle.right)), equations.system.hints
        system = _LinearSystem(layout, replace(hints, symmetric=False), jacobian, middle.mass.matrix)
        for shift in shifts:  # a solver keeps the preconditioner of one shift only
            solver = make_solver(system, work)
            solver.linearize(state, equations.parameters(p))
            self._solves.append(partial(solver.solve_shifted, shift, tolerance=ITERATED_TOLERANCE))

    def apply(self, rhs: Array) -> Array:
        parts = np.array([solve(part) for solve, part in zip(self._solves, self._split @ rhs)])
        return np.ascontiguousarray((self._merge @ parts).real)

    def destroy(self) -> None:
        for resolvent in self._resolvents:
            resolvent.destroy()


@dataclass(frozen=True)
class _LinearSystem:
    """M du/dt = J u, for the steady solvers with their multigrid."""

    layout: Layout
    hints: Hints
    frozen: Jacobian
    frozen_mass: PETSc.Mat

    def residual(self, u: Array, parameters: Parameters) -> Array:
        raise NotImplementedError("only linear solves are asked of a frozen system")

    def parameter_derivative(self, u: Array, parameters: Parameters, name: str) -> Array:
        return np.zeros_like(u)

    def jacobian(self, u: Array, parameters: Parameters) -> Jacobian:
        return self.frozen

    def mass(self, u: Array, parameters: Parameters) -> PETSc.Mat:
        return self.frozen_mass
