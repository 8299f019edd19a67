"""Integrals, extrema and point values over the grid."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.grid.axes import Region, indices, outer_product, overlap, shifted, within
from ahtbd_hpc.discretization.grid.block import Block
from ahtbd_hpc.discretization.grid.samples import AtNodes, State
from ahtbd_hpc.discretization.kernels import Kernel, Values
from ahtbd_hpc.model.expressions.derivatives import derivative
from ahtbd_hpc.model.problem import Reduction
from ahtbd_hpc.model.symbols import Expr


def reduce_on(block: Block, state: State, reduction: Reduction, kernel: Kernel, uniform: Values) -> float:
    """Collective. Integrals use the trapezoidal rule, extrema the nodes, and point values linear interpolation."""
    state = replace(state, uniform=uniform)
    if reduction.kind == "integral":
        return integral(block, state, kernel)
    if reduction.kind == "at":
        parts = [weight * np.sum(kernel(AtNodes(state, node))[0]) for node, weight in _round(block, reduction.point)]
        return _summed(block, sum(parts))
    extreme = np.max if reduction.kind == "max" else np.min
    own = [float(extreme(kernel(AtNodes(state, slab))[0])) for slab in block.slabs]
    # Gathered, because MPI's own maximum may drop a NaN.
    return float(extreme(np.concatenate(block.numbering.comm.allgather([extreme(own)] if own else []))))


def integral(block: Block, state: State, kernel: Kernel) -> float:
    parts = (kernel(AtNodes(state, slab))[0] * block.volumes[within(slab, block.owned)] for slab in block.slabs)
    return _summed(block, sum(part.sum() for part in parts))


class IntegralGradient:
    """The derivative of an integral by the fields' nodal values."""

    def __init__(self, block: Block, integrand: Expr, symbols: Sequence[Expr]) -> None:
        self._block, self._symbols = block, symbols
        self._kernel = Kernel(derivative(integrand, symbol) for symbol in symbols)

    def __call__(self, state: State) -> Array:
        block, padded = self._block, self._block.new_padded()
        for symbol, slope in zip(self._symbols, self._kernel(AtNodes(state, block.owned))):
            (field, axis), weighted = state.meanings[symbol], slope * block.volumes
            if axis is None:
                padded[(*within(block.owned, block.padded), field)] += weighted
                continue
            for sign in (-1, 1):
                neighbours = within(shifted(block.owned, axis, sign, sign), block.padded)
                padded[(*neighbours, field)] += weighted * (sign * 0.5 / block.axes[axis].step)
        return block.pad_transposed(padded)


def _round(block: Block, point: Sequence[float]) -> Iterator[tuple[Region, float]]:
    """This rank's nodes among the corners of the cell that holds a point, with their weights."""
    corners, shares = [], []
    for axis, coordinate in zip(block.axes, point):
        position = float(np.clip((coordinate - axis.low) / axis.step, 0, axis.cells))
        corners.append(indices(range(int(position), int(position) + 2)) % axis.nodes)
        shares.append(np.array([1 - position % 1, position % 1]))
    for choice, weight in np.ndenumerate(outer_product(shares)):
        node = tuple(range(corner[side], corner[side] + 1) for corner, side in zip(corners, choice))
        if weight and all(overlap(node, block.owned)):
            yield node, float(weight)


def _summed(block: Block, value: float) -> float:
    comm, total = block.numbering.comm, np.empty(1)
    comm.Allreduce(np.array([value], dtype=float), total)
    return float(total[0])
