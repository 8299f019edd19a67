"""Integrals, extrema and point values over the grid."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.grid.axes import Region, indices, outer_product, overlap, shifted, within
from ahtbd_hpc.discretization.grid.block import NodeBlock
from ahtbd_hpc.discretization.grid.samples import AtNodes, GridState
from ahtbd_hpc.discretization.kernels import Kernel, Values
from ahtbd_hpc.model.expressions.derivatives import derivative
from ahtbd_hpc.model.problem import SIDES, Reduction
from ahtbd_hpc.model.symbols import Expr


def reduce_on(block: NodeBlock, state: GridState, reduction: Reduction, kernel: Kernel, uniform: Values) -> float:
    """Collective. Integrals use the trapezoidal rule, extrema the nodes, and point values linear interpolation."""
    state = replace(state, uniform=uniform)
    if reduction.kind == "integral":
        return integral(block, state, kernel, reduction.boundary)
    if reduction.kind == "at":
        parts = [weight * np.sum(kernel(AtNodes(state, node))[0]) for node, weight in _round(block, reduction.point)]
        return _summed(block, sum(parts))
    extreme = np.max if reduction.kind == "max" else np.min
    own = [float(extreme(kernel(AtNodes(state, slab))[0])) for slab in block.slabs]
    # Gathered, because MPI's own maximum may drop a NaN.
    return float(extreme(np.concatenate(block.numbering.comm.allgather([extreme(own)] if own else []))))


def integral(block: NodeBlock, state: GridState, kernel: Kernel, side: str | None) -> float:
    """Collective. Over the box, or over one of its sides."""
    parts = (kernel(AtNodes(state, region))[0] * weights for region, weights in _quadrature(block, side))
    return _summed(block, sum(part.sum() for part in parts))


class IntegralGradient:
    """The derivative of an integral by the fields' nodal values."""

    def __init__(self, block: NodeBlock, reduction: Reduction, symbols: Sequence[Expr]) -> None:
        self._block, self._symbols, self._side = block, symbols, reduction.boundary
        self._kernel = Kernel(derivative(reduction.operand, symbol) for symbol in symbols)

    def __call__(self, state: GridState) -> Array:
        block, padded = self._block, self._block.new_padded()
        for region, weights in _quadrature(block, self._side):
            for symbol, slope in zip(self._symbols, self._kernel(AtNodes(state, region))):
                (field, axis), weighted = state.meanings[symbol], slope * weights
                if axis is None:
                    padded[(*within(region, block.padded), field)] += weighted
                    continue
                for sign in (-1, 1):
                    neighbours = within(shifted(region, axis, sign, sign), block.padded)
                    padded[(*neighbours, field)] += weighted * (sign * 0.5 / block.axes[axis].step)
        return block.pad_transposed(padded)


def _quadrature(block: NodeBlock, side: str | None) -> list[tuple[Region, Array]]:
    """This rank's nodes in the box or on a side, in pieces, with the volume or the area that each stands for."""
    if side is None:
        return [(slab, block.volumes[within(slab, block.owned)]) for slab in block.slabs]
    wall = block.wall(*SIDES[side])
    return [(wall, block.wall_areas(*SIDES[side]))] if all(wall) else []


def _round(block: NodeBlock, point: Sequence[float]) -> Iterator[tuple[Region, float]]:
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


def _summed(block: NodeBlock, value: float) -> float:
    comm, total = block.numbering.comm, np.empty(1)
    comm.Allreduce(np.array([value], dtype=float), total)
    return float(total[0])
