"""A system without a domain: each unknown is one number. The first rank holds them all."""

from collections.abc import Sequence

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.spaces import Piece, PlainSpace
from ahtbd_hpc.core.system import Hints, Jacobian, Layout
from ahtbd_hpc.discretization.kernels import Kernel, Values, uniform_values
from ahtbd_hpc.discretization.start_checks import checked_start
from ahtbd_hpc.model.expressions.derivatives import derivative
from ahtbd_hpc.model.problem import Problem
from ahtbd_hpc.model.symbols import Expr
from ahtbd_hpc.model.weak_form import is_symmetric


class AlgebraicSystem:
    def __init__(self, problem: Problem, comm: MPI.Intracomm) -> None:
        self.problem = problem
        size = len(problem.names)
        own = np.arange(size if comm.rank == 0 else 0)
        self.layout = Layout(comm, size, problem.names, own, np.ones(len(own)), own)
        self.hints = Hints(symmetric=is_symmetric(problem))
        self.spaces = dict.fromkeys(problem.names, PlainSpace())
        self._unknowns = problem.symbols.values + problem.symbols.scalars
        equations = [equation.source for equation in problem.equations[: len(own)]]
        self._equations, self._residual = equations, Kernel(equations)
        self._by_parameter: dict[str, Kernel] = {}
        position = {symbol: index for index, symbol in enumerate(self._unknowns)}
        pattern = [
            sorted({row} | {position[symbol] for symbol in equation.free_symbols if symbol in position})
            for row, equation in enumerate(equations)
        ]
        slopes = [derivative(equations[row], self._unknowns[column]) for row in own for column in pattern[row]]
        self._places = np.array([row * size + column for row in own for column in pattern[row]], dtype=int)
        self._jacobian = _SymbolicMatrix(self.layout, pattern, slopes)
        self._mass = _SymbolicMatrix(self.layout, [[row] for row in own], [problem.equations[row].mass for row in own])
        self._mass_varies = any(equation.mass.free_symbols for equation in problem.equations)
        if not self._mass_varies:
            self._mass.filled({})
        self._measures = Kernel(problem.measures.values())
        self._stop = Kernel([] if problem.stop is None else [problem.stop])

    def residual(self, u: Array, parameters: Parameters) -> Array:
        return np.array(self._residual(self._values(u, parameters)), dtype=float)

    def jacobian(self, u: Array, parameters: Parameters) -> Jacobian:
        return Jacobian(self._jacobian.filled(self._values(u, parameters)))

    def parameter_derivative(self, u: Array, parameters: Parameters, name: str) -> Array:
        return np.array(self._parameter_kernel(name)(self._values(u, parameters)), dtype=float)

    def mass(self, u: Array, parameters: Parameters) -> PETSc.Mat:
        return self._mass.filled(self._values(u, parameters)) if self._mass_varies else self._mass.matrix

    def start(self, parameters: Parameters) -> Array:
        guesses = Kernel(self.problem.start)(uniform_values(self.problem, parameters))
        return checked_start(self.problem, self, np.array(guesses, dtype=float)[self.layout.natural], parameters)

    def measures(self, u: Array, parameters: Parameters) -> dict[str, float]:
        values = self._values(self._on_every_rank(u), parameters)
        return dict(zip(self.problem.measures, map(float, self._measures(values))))

    def stops(self, u: Array, parameters: Parameters) -> bool:
        return self.problem.stop is not None and any(self._stop(self._values(self._on_every_rank(u), parameters)))

    def expand(self, u: Array, parameters: Parameters | None) -> Piece:
        return Piece(self.layout.natural, u.copy(), self.layout.size)

    def residuals_at(self, states: Array, parameters: Parameters) -> Array:
        """F for each row of `states`, as an orbit needs it. This and the next two methods serve one rank only."""
        return self._for_each(self._residual, states, parameters)

    def derivatives_at(self, states: Array, parameters: Parameters, name: str) -> tuple[Array, Array]:
        """The dense Jacobian and dF/d`name` for each row of `states`."""
        count, size = states.shape
        jacobians = np.zeros((count, size * size))
        jacobians[:, self._places] = self._for_each(self._jacobian.kernel, states, parameters)
        return jacobians.reshape(count, size, size), self._for_each(self._parameter_kernel(name), states, parameters)

    def measures_at(self, states: Array, parameters: Parameters) -> dict[str, Array]:
        return dict(zip(self.problem.measures, self._for_each(self._measures, states, parameters).T))

    def _for_each(self, kernel: Kernel, states: Array, parameters: Parameters) -> Array:
        outputs = kernel(self._values(states.T, parameters))
        table = np.empty((len(states), len(outputs)))
        for column, output in enumerate(outputs):
            table[:, column] = output
        return table

    def _parameter_kernel(self, name: str) -> Kernel:
        if name not in self._by_parameter:
            symbol = self.problem.symbols.parameters[name]
            self._by_parameter[name] = Kernel(derivative(equation, symbol) for equation in self._equations)
        return self._by_parameter[name]

    def _values(self, u: Array, parameters: Parameters) -> Values:
        values = uniform_values(self.problem, parameters)
        values.update(zip(self._unknowns, u))
        return values

    def _on_every_rank(self, u: Array) -> Array:
        return u if self.layout.comm.size == 1 else self.layout.comm.bcast(u)


class _SymbolicMatrix:
    """A matrix whose entries are expressions. `pattern` has the columns of each of this rank's rows."""

    def __init__(self, layout: Layout, pattern: Sequence[Sequence[int]], entries: Sequence[Expr]) -> None:
        self.kernel = Kernel(entries)
        self._starts = np.cumsum([0, *map(len, pattern)]).astype(PETSc.IntType)
        self._columns = np.array([column for row in pattern for column in row], dtype=PETSc.IntType)
        sizes = (len(pattern), layout.size)
        self.matrix = PETSc.Mat().createAIJ((sizes, sizes), csr=(self._starts, self._columns), comm=layout.comm)
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def filled(self, values: Values) -> PETSc.Mat:
        self.matrix.setValuesCSR(self._starts, self._columns, np.array(self.kernel(values), dtype=float))
        self.matrix.assemble()
        return self.matrix
