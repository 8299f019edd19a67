"""A user's system written as distributed petsc4py callbacks."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import failing_together
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.petsc_arrays import local_rows
from ahtbd_hpc.discretization.user.base import UserSystem
from ahtbd_hpc.discretization.user.exchange import refused_together
from ahtbd_hpc.discretization.user.layout import Fields, as_weights, label_fields, make_layout
from ahtbd_hpc.discretization.user.matrices import RefilledMatrix, identity_rows, pattern_of
from ahtbd_hpc.discretization.user.validation import as_numbers, as_vector, require_functions


class PetscSystem(UserSystem):
    """M du/dt = F(u, p), on the communicator and with the parallel layout of `start`. Every call is collective.

    Callbacks get duplicates of `start`, with its ghosts and DM. Ghost values are theirs to update. Vectors and
    matrices to fill arrive zeroed, and are assembled afterwards.

    Args:
        residual: `residual(u, p, out)` fills the vector `out`.
        start: A guess at a solution.
        parameters: Starting values by name.
        jacobian: `jacobian(u, p, matrix)` fills `matrix`. Default: coloured differences.
        matrix: The preallocated matrix for `jacobian`. Without `jacobian`, its entries are the pattern to colour.
        parameter_derivative: `parameter_derivative(u, p, name, out)` fills `out`. Default: differences.
        mass: An assembled matrix, or `mass(u, p)` giving one. Default: the identity.
        preconditioner: `preconditioner(u, p)` gives `apply(x, out)`, an approximate inverse of the Jacobian.
        measures: `measures(u, p)` gives numbers by name; those of the first rank count.
        stop: A branch ends where `stop(u, p)` is true on any rank.
        fields: Indices or slices into this rank's entries, by name. Default: one field "u".
        weights: The share of the domain of each entry of this rank, for norms. Default: equal shares.
        numbering: For each entry of this rank, a global index that is the same on any number of ranks. Results are
            stored in that order. Default: a DMDA's natural order, or else the vector's own.
        grid: One to three coordinate axes, on which fields of that size (in C order) are drawn.
        symmetric: The Jacobian and the mass matrix are symmetric, and the mass matrix is positive definite.
    """

    def __init__(
        self,
        residual: Callable[[PETSc.Vec, Parameters, PETSc.Vec], object],
        start: PETSc.Vec,
        parameters: Parameters,
        *,
        jacobian: Callable[[PETSc.Vec, Parameters, PETSc.Mat], object] | None = None,
        matrix: PETSc.Mat | None = None,
        parameter_derivative: Callable[[PETSc.Vec, Parameters, str, PETSc.Vec], object] | None = None,
        mass: PETSc.Mat | Callable[[PETSc.Vec, Parameters], PETSc.Mat] | None = None,
        preconditioner: Callable[[PETSc.Vec, Parameters], Callable[[PETSc.Vec, PETSc.Vec], object]] | None = None,
        measures: Callable[[PETSc.Vec, Parameters], Mapping[str, float]] | None = None,
        stop: Callable[[PETSc.Vec, Parameters], bool] | None = None,
        fields: Fields | None = None,
        weights: ArrayLike | None = None,
        numbering: ArrayLike | None = None,
        grid: Sequence[ArrayLike] | None = None,
        symmetric: bool = False,
    ) -> None:
        require_functions(residual=residual, jacobian=jacobian, parameter_derivative=parameter_derivative)
        require_functions(preconditioner=preconditioner, measures=measures, stop=stop)
        if not isinstance(start, PETSc.Vec):
            raise InputError(f"`start` must be a PETSc.Vec, not a {type(start).__name__}; for arrays use NumpySystem")
        if jacobian is not None and matrix is None:
            raise InputError("`jacobian` needs `matrix`, the preallocated PETSc.Mat that it fills")
        self._residual, self._jacobian, self._derivative = residual, jacobian, parameter_derivative
        self._mass, self._preconditioner, self._measures, self._stop = mass, preconditioner, measures, stop
        self._u, self._x, self._out = start.duplicate(), start.duplicate(), start.duplicate()
        comm, count = start.comm.tompi4py(), start.getLocalSize()
        with failing_together(comm):
            order = _natural_order(start) if numbering is None else numbering
            with refused_together(comm):
                names, field = label_fields(fields, count)
                shares = as_weights(weights, count)
                indices = None if order is None else as_vector(order, count, "`numbering`")
            self.layout = make_layout(comm, names, field, shares, indices)
            self._matrix = matrix if matrix is None else self._fitting(matrix, "`matrix`")
            pattern = local_rows(matrix) if jacobian is None and matrix is not None and matrix.assembled else None
            inverse = self._approximate_inverse if preconditioner else None
            super().__init__(self.layout, start.array_r.copy(), parameters, pattern, grid, symmetric, inverse)
            self.derivatives_given = jacobian is not None or parameter_derivative is not None
            self._jacobian_store, self._mass_store = RefilledMatrix(self.layout), RefilledMatrix(self.layout)
            self._matrix_serves: bool | None = None
            self.residual(self._start, self.parameters)
            if mass is not None and (isinstance(mass, PETSc.Mat) or not callable(mass)):
                self._mass, self._constant_mass = None, self._mass_matrix(mass)

    def residual(self, u: Array, parameters: Parameters) -> Array:
        return self._filled("`residual`", self._residual, self._state(u), dict(parameters))

    def _jacobian_matrix(self, u: Array, parameters: Parameters) -> PETSc.Mat:
        matrix = self._matrix
        if self._jacobian is None or matrix is None:
            return super()._jacobian_matrix(u, parameters)
        if matrix.assembled:
            matrix.zeroEntries()
        with np.errstate(all="ignore"):
            _require_filled("`jacobian`", self._jacobian(self._state(u), dict(parameters), matrix), matrix)
        matrix.assemble()
        if self._matrix_serves is None:
            diagonal = pattern_of(local_rows(matrix)).multiply(identity_rows(self.layout)).nnz
            plain = matrix.getType() in ("seqaij", "mpiaij")
            self._matrix_serves = plain and self.layout.comm.allreduce(diagonal) == self.layout.size
        return matrix if self._matrix_serves else self._jacobian_store.fill(local_rows(matrix))

    def parameter_derivative(self, u: Array, parameters: Parameters, name: str) -> Array:
        if self._derivative is None:
            return super().parameter_derivative(u, parameters, name)
        return self._filled("`parameter_derivative`", self._derivative, self._state(u), dict(parameters), name)

    def mass(self, u: Array, parameters: Parameters) -> PETSc.Mat:
        if self._mass is None:
            return super().mass(u, parameters)
        return self._mass_matrix(self._mass(self._state(u), dict(parameters)))

    def measures(self, u: Array, parameters: Parameters) -> dict[str, float]:
        if self._measures is None:
            return super().measures(u, parameters)
        values = self.layout.comm.bcast(self._measures(self._state(u), dict(parameters)))
        return as_numbers(values, "what `measures` returns")

    def stops(self, u: Array, parameters: Parameters) -> bool:
        if self._stop is None:
            return False
        return bool(self.layout.comm.allreduce(bool(self._stop(self._state(u), dict(parameters)))))

    def _approximate_inverse(self, u: Array, parameters: Parameters) -> Callable[[Array], Array]:
        assert self._preconditioner is not None
        inverse = self._preconditioner(self._state(u), dict(parameters))
        if not callable(inverse):
            raise InputError(f"`preconditioner` must return a function of (x, out), not a {type(inverse).__name__}")

        def apply(x: Array) -> Array:
            self._x.array[:] = x
            return self._filled("the preconditioner", inverse, self._x)

        return apply

    def _state(self, u: Array) -> PETSc.Vec:
        self._u.array[:] = u
        return self._u

    def _filled(self, what: str, function: Callable[..., object], *arguments: object) -> Array:
        with self._out.localForm() as with_ghosts:
            (with_ghosts or self._out).set(0.0)
        with np.errstate(all="ignore"):
            _require_filled(what, function(*arguments, self._out), self._out)
        self._out.assemble()
        return self._out.array_r.copy()

    def _mass_matrix(self, matrix: Any) -> PETSc.Mat:
        if not self._fitting(matrix, "`mass`").assembled:
            raise InputError("`mass` is not assembled; call its assemble()")
        return self._checked_mass(self._mass_store.fill(local_rows(matrix)))

    def _fitting(self, matrix: Any, what: str) -> PETSc.Mat:
        sizes = self._u.getSizes()
        with refused_together(self.layout.comm):
            if not isinstance(matrix, PETSc.Mat):
                raise InputError(f"{what} must be a PETSc.Mat, not a {type(matrix).__name__}")
            if any(kind in matrix.getType() for kind in ("shell", "python", "nest", "sbaij", "mffd")):
                raise InputError(f"{what} has type {matrix.getType()}, but must store all its entries; use AIJ")
            if matrix.getSizes() != (sizes, sizes):
                raise InputError(f"{what} has (local, global) sizes {matrix.getSizes()}, but `start` has {sizes}")
        return matrix


def _require_filled(what: str, returned: object, target: PETSc.Object) -> None:
    if isinstance(returned, np.ndarray) or (isinstance(returned, PETSc.Vec | PETSc.Mat) and returned != target):
        raise InputError(f"{what} returned a new {type(returned).__name__}, but must fill its last argument")


def _natural_order(vector: PETSc.Vec) -> Array | None:
    """A DMDA numbers its nodes rank by rank. This is C order over (x, y, z, component) instead."""
    dm = vector.query("__PETSc_dm")  # petsc4py 3.18's getDM() frees the DM that it returns
    if not isinstance(dm, PETSc.DMDA):
        return None
    ranges = [*dm.getRanges()[::-1], (0, dm.getDof())]  # as the local array lies in memory
    *nodes, component = np.meshgrid(*(np.arange(*pair) for pair in ranges), indexing="ij")
    return np.ravel_multi_index((*nodes[::-1], component), (*dm.getSizes(), dm.getDof())).ravel()
