"""The derivative of the residual by one number: a parameter, a scalar, or the value of an integral."""

from dataclasses import replace

import numpy as np
import symengine

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.grid.balance import Balance, BalanceTerms
from ahtbd_hpc.discretization.grid.block import NodeBlock
from ahtbd_hpc.discretization.grid.reductions import integral
from ahtbd_hpc.discretization.grid.samples import GridState, meanings_of
from ahtbd_hpc.discretization.grid.walls import WallValues
from ahtbd_hpc.discretization.kernels import Kernel
from ahtbd_hpc.model.expressions.derivatives import derivative, is_zero
from ahtbd_hpc.model.problem import Box, Problem
from ahtbd_hpc.model.symbols import ONE, Expr, Symbols, reduction_symbol


class GridSensitivity:
    """The unknowns are held, but the fixed boundary values and the integrals follow the number.

    The rates at which the fixed values move are further fields, which vanish at all other nodes.
    """

    def __init__(self, problem: Problem, box: Box, block: NodeBlock, terms: BalanceTerms, symbol: Expr) -> None:
        self._block, count = block, block.fields
        doubled = Symbols.numbered(problem.dimension, 2 * count, 0, ())
        self._meanings = meanings_of(doubled)
        rates = {symbol: ONE}
        moving = {f for part in problem.boundaries for f, value in part.fixed.items() if symbol in value.free_symbols}
        for field in sorted(moving):
            rates[doubled.values[field]] = doubled.values[count + field]
            rates.update(zip(doubled.gradients[field], doubled.gradients[count + field]))
        self._fixed = WallValues(problem, box, block, lambda value: derivative(value, symbol)) if moving else None

        def vary(expression: Expr) -> Expr:
            return symengine.Add(*(derivative(expression, other) * rate for other, rate in rates.items()))

        self._integrals = []
        for index, reduction in enumerate(problem.integrals):
            if not is_zero(change := vary(reduction.operand)):
                rates[reduction.symbol] = reduction_symbol(len(problem.reductions) + index)
                self._integrals.append((rates[reduction.symbol], Kernel([change]), reduction.boundary))
        self._balance = Balance(block, terms.varied(vary))
        self._scalars = Kernel(vary(equation.source) for equation in problem.equations[count:])

    def __call__(self, state: GridState, scratch: Array) -> Array:
        """Collective. `scratch` is a nodal array."""
        block, fields = self._block, list(state.fields)
        if self._fixed is not None:
            moved, padded = block.new_nodal(), block.new_padded()
            self._fixed.write(replace(state, inset=frozenset()), moved)
            block.pad(moved, padded)
            fields += list(np.moveaxis(padded, -1, 0))
        state = replace(state, meanings=self._meanings, fields=fields, uniform=dict(state.uniform))
        for symbol, kernel, side in self._integrals:
            state.uniform[symbol] = integral(block, state, kernel, side)
        self._balance.write(state, scratch)
        return block.extract(scratch, self._scalars(state.uniform))
