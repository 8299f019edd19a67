"""What both kinds of user's system share: defaults, differences and guards."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.spaces import GridSpace, Piece
from ahtbd_hpc.core.system import Hints, Jacobian, Layout
from ahtbd_hpc.discretization.user.differences import DifferenceJacobian
from ahtbd_hpc.discretization.user.exchange import summed
from ahtbd_hpc.discretization.user.layout import make_spaces
from ahtbd_hpc.discretization.user.matrices import RefilledMatrix, identity_rows, multiply
from ahtbd_hpc.discretization.user.slopes import FieldGroups, find_slope
from ahtbd_hpc.discretization.user.validation import as_parameters

ASYMMETRY = 1e-7  # of a matrix called symmetric, relative to its size: above the error of differences


class UserSystem(ABC):
    """A `Discretization` that knows its parameters' starting values. Subclasses call the user's own functions,
    and fall back on the defaults here for those that were not given.
    """

    derivatives_given: bool

    def __init__(
        self,
        layout: Layout,
        start: Array,
        parameters: Parameters,
        pattern: sp.csr_matrix | None,
        grid: Sequence[ArrayLike] | None,
        symmetric: bool,
        preconditioner: Callable[[Array, Parameters], Callable[[Array], Array]] | None,
    ) -> None:
        if layout.comm.allreduce(not np.isfinite(start).all()):
            raise InputError("`start` holds NaN or infinity")
        self.layout = layout
        self.parameters = as_parameters(parameters)
        self.spaces = make_spaces(layout, grid)
        dimension = max(len(space.axes) if isinstance(space, GridSpace) else 0 for space in self.spaces.values())
        self.hints = Hints(symmetric=bool(symmetric), dimension=dimension, preconditioner=preconditioner)
        self._start, self._pattern = start, pattern
        self._groups = FieldGroups(layout)
        self._differences: DifferenceJacobian | None = None
        self._constant_mass: PETSc.Mat | None = None

    @abstractmethod
    def residual(self, u: Array, parameters: Parameters) -> Array: ...

    def start(self, parameters: Parameters) -> Array:
        return self._start.copy()

    def jacobian(self, u: Array, parameters: Parameters) -> Jacobian:
        return Jacobian(self._as_promised(self._jacobian_matrix(u, parameters), "Jacobian"))

    def _jacobian_matrix(self, u: Array, parameters: Parameters) -> PETSc.Mat:
        if self._differences is None:
            self._differences = DifferenceJacobian(self._groups, self._start, self._pattern)
        return self._differences(lambda state: self.residual(state, parameters), u)

    def parameter_derivative(self, u: Array, parameters: Parameters, name: str) -> Array:
        def shifted(step: float) -> Array:
            return self.residual(u, {**parameters, name: parameters[name] + step})

        return find_slope(shifted, self._groups, parameters[name], self.parameters[name]).values

    def mass(self, u: Array, parameters: Parameters) -> PETSc.Mat:
        if self._constant_mass is None:
            self._constant_mass = RefilledMatrix(self.layout).fill(identity_rows(self.layout))
        return self._constant_mass

    def measures(self, u: Array, parameters: Parameters) -> dict[str, float]:
        """Each field's root mean square; the value itself for a field of one unknown."""
        layout, single = self.layout, np.array([space.size == 1 for space in self.spaces.values()])
        terms = layout.weight * np.where(single[layout.field], u, u * u)
        sums = summed(layout.comm, np.bincount(layout.field, terms, len(single)))
        return dict(zip(layout.names, np.where(single, sums, np.sqrt(abs(sums))).tolist()))

    def stops(self, u: Array, parameters: Parameters) -> bool:
        return False

    def expand(self, u: Array, parameters: Parameters | None) -> Piece:
        return Piece(self.layout.natural, u, self.layout.size)

    def _as_promised(self, matrix: PETSc.Mat, what: str) -> PETSc.Mat:
        """A false promise of symmetry would give wrong eigenvalues and hide Hopf points."""
        if self.hints.symmetric:
            groups = self._groups
            direction = groups.direction(3)
            product, mirrored = multiply(matrix, direction), multiply(matrix, direction, transpose=True)
            with np.errstate(all="ignore"):
                gap, size = groups.largest(product - mirrored), groups.largest(product).max()
            if (gap > ASYMMETRY * size).any():
                raise InputError(f"`symmetric` is set, but the {what} is not symmetric; leave `symmetric` out")
        return matrix

    def _checked_mass(self, matrix: PETSc.Mat) -> PETSc.Mat:
        if self.hints.symmetric:
            diagonal = matrix.getDiagonal()
            smallest = diagonal.min()[1]
            diagonal.destroy()
            if smallest <= 0:
                raise InputError("`symmetric` needs a positive definite mass matrix; leave `symmetric` out")
        return self._as_promised(matrix, "mass matrix")
