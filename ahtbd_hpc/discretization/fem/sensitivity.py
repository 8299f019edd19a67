"""Derivatives by numbers (parameters, scalars and integrals), and the dense parts of the Jacobian."""

from dataclasses import replace

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.fem.forms import Form, Terms
from ahtbd_hpc.discretization.fem.patches import FieldState, Regions
from ahtbd_hpc.discretization.fem.reductions import Reducer
from ahtbd_hpc.discretization.fem.states import DirichletValues, FieldStates
from ahtbd_hpc.discretization.fem.terms import differentiated
from ahtbd_hpc.discretization.fem.unknowns import Unknowns
from ahtbd_hpc.discretization.kernels import Kernel
from ahtbd_hpc.model.expressions.derivatives import derivative, is_zero
from ahtbd_hpc.model.expressions.functions import number
from ahtbd_hpc.model.problem import Problem, Reduction
from ahtbd_hpc.model.symbols import Expr


class Variations:
    """All methods are collective."""

    def __init__(
        self,
        problem: Problem,
        terms: Terms,
        unknowns: Unknowns,
        regions: Regions,
        reducer: Reducer,
        states: FieldStates,
    ) -> None:
        self._problem, self._terms, self._unknowns = problem, terms, unknowns
        self._regions, self._reducer, self._states = regions, reducer, states
        self._integrals = problem.integrals
        self._gradients = [Form(differentiated(self._as_terms(r), states.jets), regions) for r in self._integrals]
        self._compiled: dict[Expr, tuple[DirichletValues, Form, Kernel, list[Kernel | None]]] = {}

    def by_number(self, state: FieldState, symbol: Expr) -> Array:
        """The residual's derivative by a parameter or a scalar, which fixed values and integrals follow."""
        column, direct = self._partial(state, symbol)
        if direct.any():
            columns, chain = self._by_integrals(state)
            column += chain @ direct @ columns
        return column

    def dense_parts(self, state: FieldState) -> tuple[list[Array], list[Array], list[Array]]:
        """The derivatives by the scalars and by the integrals that hold fields, and those integrals' gradients."""
        by_scalars = [self.by_number(state, scalar) for scalar in self._problem.symbols.scalars]
        varying = [k for k, gradient in enumerate(self._gradients) if gradient.blocks]
        if not varying:
            return by_scalars, [], []
        columns, chain = self._by_integrals(state)
        gradients = [self._unknowns.summed(self._gradients[k].vector(state), [0] * len(by_scalars)) for k in varying]
        return by_scalars, list(chain.T[varying] @ columns), gradients

    def _as_terms(self, integral: Reduction) -> Terms:
        shares = self._reducer.shares(integral.boundary)
        return {(region, (), ()): integral.operand * number(share) for region, share in shares.items()}

    def _by_integrals(self, state: FieldState) -> tuple[Array, Array]:
        """The residual's derivative by each integral, and how each integral follows a change in each one within it."""
        columns, rates = zip(*(self._partial(state, integral.symbol) for integral in self._integrals))
        chain = np.eye(len(rates))
        for k, inner in enumerate(np.transpose(rates)):
            chain[k] += inner[:k] @ chain[:k]
        return np.array(columns), chain

    def _partial(self, state: FieldState, symbol: Expr) -> tuple[Array, Array]:
        """The derivatives of the residual and of each integral. Fixed values move with the symbol; integrals do not."""
        if symbol not in self._compiled:
            self._compiled[symbol] = self._compile(symbol)
        fixed, form, equations, operands = self._compiled[symbol]
        if fixed.fields:
            moved = [np.zeros_like(values) for values in state.nodal]
            fixed.put_into(moved, state.uniform)
            state = replace(state, nodal=[*state.nodal, *moved])
        column = self._unknowns.summed(form.vector(state), equations(state.uniform))
        pairs = zip(operands, self._integrals)
        return column, np.array([self._reducer.integral(state, k, r.boundary) if k else 0.0 for k, r in pairs])

    def _compile(self, symbol: Expr) -> tuple[DirichletValues, Form, Kernel, list[Kernel | None]]:
        fixed, fields = DirichletValues(self._problem, self._unknowns, symbol), len(self._problem.fields)
        named = {place: jet for jet, place in self._states.all_jets.items()}
        moving = [(named[f, k], named[f + fields, k]) for f, k in self._states.jets.values() if f in fixed.fields]

        def varied(expression: Expr) -> Expr:
            held = expression.free_symbols
            through = (derivative(expression, jet) * variation for jet, variation in moving if jet in held)
            return sum(through, derivative(expression, symbol))

        operands = [varied(integral.operand) for integral in self._integrals]
        return (
            fixed,
            Form({key: varied(coefficient) for key, coefficient in self._terms.items()}, self._regions),
            Kernel(derivative(equation.source, symbol) for equation in self._problem.equations[fields:]),
            [None if is_zero(operand) else Kernel([operand]) for operand in operands],
        )
