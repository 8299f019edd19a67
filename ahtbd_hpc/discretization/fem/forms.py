"""Integrals of symbolic coefficients against one or two shape functions, cell by cell."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.fem.mesh import INTERIOR
from ahtbd_hpc.discretization.fem.patches import FieldState, Patch, PatchSample
from ahtbd_hpc.discretization.kernels import Kernel
from ahtbd_hpc.model.expressions.derivatives import is_zero
from ahtbd_hpc.model.symbols import Expr, is_pointwise

# The test function's field, then the trial function's if there is one.
Block: TypeAlias = tuple[int, ...]
# (region, block, the jet of each function) -> coefficient
Terms: TypeAlias = Mapping[tuple[int, Block, tuple[int, ...]], Expr]


class Form:
    """A sum of integrals. Nothing here communicates: the results are this rank's contributions."""

    def __init__(self, terms: Terms, regions: Mapping[int, Sequence[Patch]]) -> None:
        terms = {key: coefficient for key, coefficient in terms.items() if not is_zero(coefficient)}
        self.blocks = sorted({block for _, block, _ in terms})
        self._regions = regions
        self._parts = []
        for region in sorted({key[0] for key in terms} | {INTERIOR}):
            keys = [key for key in terms if key[0] == region]
            self._parts.append((region, [key[1:] for key in keys], Kernel(terms[key] for key in keys)))
        self._inputs = [symbol for _, _, kernel in self._parts for symbol in kernel.inputs]
        self._products: dict[Any, Array] = {}

    def dependence(self, state: FieldState) -> tuple[float, ...] | None:
        """The numbers that decide the form's value, or None if fields do too."""
        if any(symbol in state.jets for symbol in self._inputs):
            return None
        return tuple(state.uniform[symbol] for symbol in self._inputs if not is_pointwise(symbol))

    def vector(self, state: FieldState) -> list[Array]:
        """A form in one function, as nodal values."""
        on_cells = {block: [np.empty(c.shape) for c in state.nodes[block[0]].of_cells] for block in self.blocks}
        self.integrate(state, on_cells)
        return [
            nodes.summed(on_cells[field,]) if (field,) in on_cells else np.zeros(nodes.count)
            for field, nodes in enumerate(state.nodes)
        ]

    def integrate(self, state: FieldState, on_cells: Mapping[Block, Sequence[Array]]) -> None:
        """Fill each block's arrays, one for each type of cell: (cell, test node), or (cell, pair of nodes)."""
        for block in set(self.blocks) - {block for block, _ in self._parts[0][1]}:
            for values in on_cells[block]:
                values.fill(0)
        for region, keys, kernel in self._parts:
            for patch in self._regions[region] if keys else ():
                for block, weights in _on_reference(patch, keys, kernel(PatchSample(state, patch))).items():
                    table = self._product(patch, [state.nodes[field].degree for field in block], tuple(weights))
                    columns = list(weights.values())
                    joined = columns[0] if len(columns) == 1 else np.hstack(columns)
                    if region == INTERIOR:
                        np.matmul(joined, table, out=on_cells[block][patch.index][patch.cells])
                    else:
                        on_cells[block][patch.index][patch.cells] += joined @ table

    def _product(self, patch: Patch, degrees: Sequence[int], jets: tuple[tuple[int, ...], ...]) -> Array:
        """(jets and point, nodes) -> the product of the shape functions' reference jets."""
        key = (patch.rule, *degrees, jets)
        if key not in self._products:
            tables = [[patch.rule.table(degree, jet) for degree, jet in zip(degrees, choice)] for choice in jets]
            self._products[key] = np.vstack(
                [t[0] if len(t) == 1 else (t[0][:, :, None] * t[1][:, None, :]).reshape(len(t[0]), -1) for t in tables]
            )
        return self._products[key]


def _on_reference(
    patch: Patch, keys: Sequence[tuple[Block, tuple[int, ...]]], coefficients: Sequence[Any]
) -> dict[Block, dict[tuple[int, ...], Array]]:
    """The weights of the reference cell's jets, for each block."""
    weights: dict[Block, dict[tuple[int, ...], Array]] = defaultdict(dict)
    for (block, jets), coefficient in zip(keys, coefficients):
        found = weights[block]
        for reference, weight in _pulled_back(patch, jets, coefficient * patch.measure):
            found[reference] = found[reference] + weight if reference in found else weight
    return weights


def _pulled_back(patch: Patch, jets: tuple[int, ...], weight: Array) -> Iterator[tuple[tuple[int, ...], Array]]:
    if not jets:
        yield (), weight
        return
    for first, factor in patch.chain_of(jets[0]):
        for rest, product in _pulled_back(patch, jets[1:], weight if factor is None else weight * factor):
            yield (first, *rest), product
