"""The balance of each node's cell: the fields' rows of the residual, or of one of its derivatives.

This is the vertex-centred finite-volume method. A node's cell reaches half way to its neighbours, and its row is
volume * source + coefficient * (the sum over its faces of area * outward flux). Inside the box, that is the
second-order central difference times the volume.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import symengine

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.grid.axes import within
from ahtbd_hpc.discretization.grid.block import NodeBlock
from ahtbd_hpc.discretization.grid.samples import AtNodes, GridState
from ahtbd_hpc.discretization.kernels import Kernel
from ahtbd_hpc.model.expressions.derivatives import derivative, is_zero
from ahtbd_hpc.model.problem import Box, Problem
from ahtbd_hpc.model.symbols import Expr, Vector, divergence_symbol


@dataclass(frozen=True)
class BalanceTerms:
    """`rates` are the fields' right-hand sides, with a symbol for each divergence; `fluxes` says what those are.

    `inflows` are keyed by the field, the axis and the end.
    """

    rates: Sequence[Expr]
    fluxes: Mapping[Expr, Vector]
    inflows: Mapping[tuple[int, int, int], Expr]

    @classmethod
    def of(cls, problem: Problem, box: Box) -> "BalanceTerms":
        rates, symbol_of = [], dict[Vector, Expr]()
        for equation in problem.equations[: len(problem.fields)]:
            for term in equation.divergences:
                symbol_of.setdefault(term.flux, divergence_symbol(len(symbol_of)))
            divergences = (term.coefficient * symbol_of[term.flux] for term in equation.divergences)
            rates.append(symengine.Add(equation.source, *divergences))
        inflows = {
            (field, *box.sides[part.name]): inflow
            for part in problem.boundaries
            for field, inflow in part.inflow.items()
            if not is_zero(inflow)
        }
        return cls(rates, {symbol: flux for flux, symbol in symbol_of.items()}, inflows)

    def varied(self, vary: Callable[[Expr], Expr]) -> "BalanceTerms":
        """The terms of a derivative. `vary` differentiates an expression, holding the divergences fixed."""
        fluxes, rates = dict(self.fluxes), [vary(rate) for rate in self.rates]
        for symbol, flux in self.fluxes.items():
            if not all(map(is_zero, change := tuple(map(vary, flux)))):
                fluxes[new := divergence_symbol(len(fluxes))] = change
                rates = [varied + derivative(rate, symbol) * new for varied, rate in zip(rates, self.rates)]
        inflows = {key: change for key, inflow in self.inflows.items() if not is_zero(change := vary(inflow))}
        return BalanceTerms(rates, fluxes, inflows)

    def flux_kernels(self) -> dict[Expr, dict[int, Kernel]]:
        return {
            symbol: {axis: Kernel([part]) for axis, part in enumerate(flux) if not is_zero(part)}
            for symbol, flux in self.fluxes.items()
        }


class Balance:
    def __init__(self, block: NodeBlock, terms: BalanceTerms) -> None:
        self._block = block
        self._rates, self._fluxes = Kernel(terms.rates), terms.flux_kernels()
        self._inflows = [
            (field, wall, Kernel([inflow]), block.wall_areas(axis, end))
            for (field, axis, end), inflow in terms.inflows.items()
            if all(wall := block.wall(axis, end))
        ]

    def write(self, state: GridState, nodal: Array) -> None:
        """Each rate times its cell's volume, plus each inflow times its area. Fixed nodes get unused values."""
        block = self._block
        for slab in block.slabs:
            where = within(slab, block.owned)
            for field, rate in enumerate(self._rates(AtNodes(state, slab, self._fluxes))):
                np.multiply(rate, block.volumes[where], out=nodal[(*where, field)])
        for field, wall, kernel, areas in self._inflows:
            nodal[(*within(wall, block.owned), field)] += kernel(AtNodes(state, wall))[0] * areas
