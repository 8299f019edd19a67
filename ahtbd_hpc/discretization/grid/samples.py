"""The values of the pointwise symbols at a region's nodes, or on the faces between them, computed on demand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.grid.axes import Axis, Region, along, indices, shape_of, shifted, within
from ahtbd_hpc.discretization.kernels import Kernel, Values
from ahtbd_hpc.model.symbols import Expr, Symbols

Meanings = dict[Expr, tuple[int | None, int | None]]  # the index of a field, and that of an axis


def meanings_of(symbols: Symbols) -> Meanings:
    meanings: Meanings = {symbol: (None, axis) for axis, symbol in enumerate(symbols.coordinates)}
    for index, (value, gradient) in enumerate(zip(symbols.values, symbols.gradients)):
        meanings |= {value: (index, None)} | {slope: (index, axis) for axis, slope in enumerate(gradient)}
    return meanings


@dataclass(frozen=True)
class GridState:
    """`fields` are padded arrays that cover `padded`. `inset` names the walls whose nodes take the coordinates of
    their half cells' centres."""

    axes: Sequence[Axis]
    padded: Region
    meanings: Meanings
    fields: Sequence[Array]
    uniform: Values
    inset: frozenset[tuple[int, int]] = field(default_factory=frozenset)

    def values(self, index: int, region: Region) -> Array:
        return self.fields[index][within(region, self.padded)]

    def slopes(self, index: int, axis: int, region: Region) -> Array:
        difference = self.values(index, shifted(region, axis, 1, 1)) - self.values(index, shifted(region, axis, -1, -1))
        difference *= 0.5 / self.axes[axis].step
        return difference


class AtNodes(dict[Expr, Any]):
    """`fluxes` gives, for the symbol of each divergence, the kernel of its flux along each axis that has one."""

    def __init__(
        self, state: GridState, region: Region, fluxes: Mapping[Expr, Mapping[int, Kernel]] | None = None
    ) -> None:
        super().__init__(state.uniform)
        self._state, self._region, self._fluxes = state, region, fluxes or {}
        self._faces: dict[int, AtFaces] = {}

    def faces(self, axis: int) -> "AtFaces":
        if axis not in self._faces:
            self._faces[axis] = AtFaces(self._state, self._region, axis)
        return self._faces[axis]

    def __missing__(self, symbol: Expr) -> Any:
        self[symbol] = value = self._divergence(symbol) if symbol in self._fluxes else self._sample(symbol)
        return value

    def _sample(self, symbol: Expr) -> Array:
        index, axis = self._state.meanings[symbol]
        if index is None:
            assert axis is not None
            return _coordinates(self._state, self._region, axis)
        return (
            self._state.values(index, self._region) if axis is None else self._state.slopes(index, axis, self._region)
        )

    def _divergence(self, symbol: Expr) -> Any:
        """The net outflow over the cell's width. Nothing crosses a wall here: the boundary's inflow comes on top."""
        total: Any = 0.0
        for number, (index, kernel) in enumerate(self._fluxes[symbol].items()):
            axis, span = self._state.axes[index], self._region[index]
            flux, shape = kernel(self.faces(index))[0], shape_of(shifted(self._region, index, 0, 1))
            flux = (flux if np.shape(flux) == shape else np.broadcast_to(flux, shape).copy()).swapaxes(0, index)
            outflow = flux[1:] - flux[:-1]
            if not axis.periodic and span.start == 0:
                outflow[0] = 2 * flux[1]
            if not axis.periodic and span.stop == axis.nodes:
                outflow[-1] = -2 * flux[-2]
            outflow *= 1 / axis.step
            outflow = outflow.swapaxes(0, index)
            total = np.add(total, outflow, out=total) if number else outflow
        return total


class AtFaces(dict[Expr, Any]):
    """The faces normal to one axis: one below each node, and one above the last. Those beyond a wall are unused."""

    def __init__(self, state: GridState, region: Region, normal: int) -> None:
        super().__init__(state.uniform)
        self._state, self._region, self._normal = state, region, normal

    def __missing__(self, symbol: Expr) -> Array:
        self[symbol] = value = self._sample(symbol)
        return value

    def _sample(self, symbol: Expr) -> Array:
        state, normal = self._state, self._normal
        index, axis = state.meanings[symbol]
        below, above = shifted(self._region, normal, -1, 0), shifted(self._region, normal, 0, 1)
        if index is None:
            assert axis is not None
            if axis != normal:
                return _coordinates(state, self._region, axis)
            return along(axis, len(above), state.axes[axis].position(indices(above[axis]) - 0.5))
        if axis == normal:
            value, scale = state.values(index, above) - state.values(index, below), 1 / state.axes[normal].step
        elif axis is None:
            value, scale = state.values(index, above) + state.values(index, below), 0.5
        else:
            value, scale = state.slopes(index, axis, above) + state.slopes(index, axis, below), 0.5
        value *= scale
        return value


def _coordinates(state: GridState, region: Region, axis: int) -> Array:
    index = indices(region[axis]).astype(float)
    for end in (0, 1):
        if (axis, end) in state.inset:
            index[index == end * state.axes[axis].cells] += 0.25 - 0.5 * end
    return along(axis, len(region), state.axes[axis].position(index))
