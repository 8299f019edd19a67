"""A user's system written with NumPy and SciPy."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import failing_together
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.discretization.user.base import UserSystem
from ahtbd_hpc.discretization.user.layout import Fields, as_weights, label_fields, make_layout
from ahtbd_hpc.discretization.user.matrices import RefilledMatrix
from ahtbd_hpc.discretization.user.validation import as_matrix, as_numbers, as_vector, require_functions


class NumpySystem(UserSystem):
    """M du/dt = residual(u, p), where u is the whole vector of unknowns and p maps parameter names to values.

    On several ranks the solves are shared, but every rank holds the whole of u and calls every function on it, so the
    functions must give each rank the same answer, and get no faster. `PetscSystem` distributes them too.

    Args:
        residual: `residual(u, p)` gives a vector like u.
        start: A guess at a solution.
        parameters: Starting values by name.
        jacobian: `jacobian(u, p)` gives a SciPy sparse matrix or a 2D array. Default: coloured differences.
        sparsity: A matrix with the Jacobian's entries, which saves differences the search for them.
        parameter_derivative: `parameter_derivative(u, p, name)` gives a vector. Default: differences.
        mass: A matrix, the vector of a diagonal, or `mass(u, p)` giving either. Default: the identity.
        preconditioner: `preconditioner(u, p)` gives a function that applies an approximate inverse of the Jacobian.
        measures: `measures(u, p)` gives numbers by name. Default: each field's root mean square.
        stop: A branch ends where `stop(u, p)` is true.
        fields: Indices or slices by name, which cover u. Name the parts whose units differ. Default: one field "u".
        weights: Each unknown's share of the domain, for norms. Default: equal shares.
        grid: One to three coordinate axes, on which fields of that size (in C order) are drawn.
        symmetric: The Jacobian and the mass matrix are symmetric, and the mass matrix is positive definite.
        comm: The ranks that share the solves. Default: all.
    """

    def __init__(
        self,
        residual: Callable[[Array, Parameters], ArrayLike],
        start: ArrayLike,
        parameters: Parameters,
        *,
        jacobian: Callable[[Array, Parameters], Any] | None = None,
        sparsity: Any = None,
        parameter_derivative: Callable[[Array, Parameters, str], ArrayLike] | None = None,
        mass: Any = None,
        preconditioner: Callable[[Array, Parameters], Callable[[Array], ArrayLike]] | None = None,
        measures: Callable[[Array, Parameters], Mapping[str, float]] | None = None,
        stop: Callable[[Array, Parameters], bool] | None = None,
        fields: Fields | None = None,
        weights: ArrayLike | None = None,
        grid: Sequence[ArrayLike] | None = None,
        symmetric: bool = False,
        comm: MPI.Intracomm | None = None,
    ) -> None:
        require_functions(residual=residual, jacobian=jacobian, parameter_derivative=parameter_derivative)
        require_functions(preconditioner=preconditioner, measures=measures, stop=stop)
        self._residual, self._jacobian, self._derivative = residual, jacobian, parameter_derivative
        self._mass, self._preconditioner, self._measures, self._stop = mass, preconditioner, measures, stop
        comm = MPI.COMM_WORLD if comm is None else comm
        with failing_together(comm):
            guess = as_vector(start, None, "`start`")
            size = len(guess)
            edges = -(-size * np.arange(comm.size + 1) // comm.size)
            self._counts, self._own = np.diff(edges), slice(edges[comm.rank], edges[comm.rank + 1])
            names, field = label_fields(fields, size)
            layout = make_layout(comm, names, field[self._own], as_weights(weights, size)[self._own])
            pattern = None
            if sparsity is not None:
                pattern = as_matrix(sparsity if sp.issparse(sparsity) else sp.csr_matrix(sparsity), size, "`sparsity`")
                pattern = pattern[self._own]
            inverse = self._approximate_inverse if preconditioner else None
            super().__init__(layout, guess[self._own], parameters, pattern, grid, symmetric, inverse)
            self.derivatives_given = jacobian is not None or parameter_derivative is not None
            self._jacobian_store, self._mass_store = RefilledMatrix(layout), RefilledMatrix(layout)
            with np.errstate(all="ignore"):  # unguarded, so that a mistake in the function shows as itself
                self._vector(residual(guess.copy(), dict(self.parameters)), "what `residual` returns")
            if mass is not None and not callable(mass):
                self._constant_mass = self._mass_matrix(mass)

    def residual(self, u: Array, parameters: Parameters) -> Array:
        value = self._call(self._residual, u, parameters, failed=self._not_a_vector)
        return self._vector(value, "what `residual` returns")

    def _jacobian_matrix(self, u: Array, parameters: Parameters) -> PETSc.Mat:
        if self._jacobian is None:
            return super()._jacobian_matrix(u, parameters)
        value = self._call(self._jacobian, u, parameters, failed=lambda: sp.diags(self._not_a_vector()))
        return self._jacobian_store.fill(as_matrix(value, self.layout.size, "what `jacobian` returns")[self._own])

    def parameter_derivative(self, u: Array, parameters: Parameters, name: str) -> Array:
        if self._derivative is None:
            return super().parameter_derivative(u, parameters, name)
        value = self._call(self._derivative, u, parameters, name, failed=self._not_a_vector)
        return self._vector(value, "what `parameter_derivative` returns")

    def mass(self, u: Array, parameters: Parameters) -> PETSc.Mat:
        if not callable(self._mass):
            return super().mass(u, parameters)
        return self._mass_matrix(self._call(self._mass, u, parameters, failed=self._not_a_vector))

    def measures(self, u: Array, parameters: Parameters) -> dict[str, float]:
        if self._measures is None:
            return super().measures(u, parameters)
        return as_numbers(self._measures(self._whole(u), dict(parameters)), "what `measures` returns")

    def stops(self, u: Array, parameters: Parameters) -> bool:
        if self._stop is None:
            return False
        return bool(as_vector(self._stop(self._whole(u), dict(parameters)), 1, "what `stop` returns")[0])

    def _approximate_inverse(self, u: Array, parameters: Parameters) -> Callable[[Array], Array]:
        assert self._preconditioner is not None
        inverse = self._preconditioner(self._whole(u), dict(parameters))
        if not callable(inverse):
            raise InputError(f"`preconditioner` must return a function of a vector, not a {type(inverse).__name__}")
        return lambda x: self._vector(inverse(self._whole(x)), "what the preconditioner returns")

    def _mass_matrix(self, value: Any) -> PETSc.Mat:
        if not sp.issparse(value) and np.ndim(value) == 1:
            value = sp.diags(as_vector(value, self.layout.size, "`mass`"))
        return self._checked_mass(self._mass_store.fill(as_matrix(value, self.layout.size, "`mass`")[self._own]))

    def _call(
        self, function: Callable[..., Any], u: Array, parameters: Parameters, *more: str, failed: Callable[[], Any]
    ) -> Any:
        """Trial states may leave a function's domain, where `math` raises and NumPy gives NaN."""
        try:
            with np.errstate(all="ignore"):
                return function(self._whole(u), dict(parameters), *more)
        except (ArithmeticError, np.linalg.LinAlgError):
            return failed()
        except ValueError as error:
            if str(error).startswith(("math domain error", "expected a ")):  # the wording changed in Python 3.14
                return failed()
            raise

    def _not_a_vector(self) -> Array:
        return np.full(self.layout.size, np.nan)

    def _whole(self, part: Array) -> Array:
        if len(self._counts) == 1:
            return np.array(part, dtype=float)
        whole = np.empty(self.layout.size)
        self.layout.comm.Allgatherv(np.ascontiguousarray(part, dtype=float), (whole, self._counts))
        return whole

    def _vector(self, value: Any, what: str) -> Array:
        return as_vector(value, self.layout.size, what)[self._own]
