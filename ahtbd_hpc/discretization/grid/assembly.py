"""Fills a matrix from couplings. Those that do not change along a branch are added up only once."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.discretization.grid.axes import Region, outer_product, shape_of, shifted, within
from ahtbd_hpc.discretization.grid.block import NodeBlock
from ahtbd_hpc.discretization.grid.pattern import Pattern, Slot
from ahtbd_hpc.discretization.grid.samples import AtNodes, GridState
from ahtbd_hpc.discretization.grid.stencils import StencilTerm
from ahtbd_hpc.discretization.kernels import Kernel
from ahtbd_hpc.model.symbols import Expr


class StencilMatrix:
    """`lasting` are the symbols that seldom change: the coordinates, and parameters other than the branch's."""

    def __init__(
        self,
        block: NodeBlock,
        couplings: Sequence[StencilTerm],
        fluxes: Mapping[Expr, Mapping[int, Kernel]],
        lasting: Collection[Expr],
    ) -> None:
        self._block, self._fluxes = block, fluxes
        regions: dict[Slot, list[Region]] = defaultdict(list)
        for field in range(block.fields):
            if all(free := block.numbering.own_free(field)):
                regions[field, field, (0,) * len(free)].append(free)
        groups: dict[bool, list[StencilTerm]] = {False: [], True: []}
        self._lasting_inputs: set[Expr] = set()
        for coupling in couplings:
            regions[coupling.row, coupling.column, coupling.offset].append(coupling.region)
            inputs = coupling.at_node.free_symbols | coupling.at_face.free_symbols
            groups[is_lasting := inputs.issubset(lasting)].append(coupling)
            self._lasting_inputs |= inputs if is_lasting else set()
        self._pattern = Pattern(block, regions)
        self._lasting, self._changing = _Sums(block, groups[True]), _Sums(block, groups[False])
        # NumPy indexes fastest with its own integers.
        self._positions = {slot: self._pattern.positions[slot].astype(np.intp) for slot in self._changing.slots}
        self._bases: dict[Slot, Array] = {}
        self._key: list[Any] | None = None

    def filled(self, state: GridState, scalar_diagonal: Sequence[float] | Array) -> PETSc.Mat:
        entries, samples = self._pattern.entries, AtNodes(state, self._block.owned, self._fluxes)
        if (key := [state.uniform.get(symbol) for symbol in self._lasting_inputs]) != self._key:
            self._key = key
            for slot, values in self._lasting.sums(samples, {}):
                if slot in self._positions:
                    self._bases[slot] = values
                else:
                    entries[self._pattern.positions[slot]] = values
        for slot, values in self._changing.sums(samples, self._bases):
            entries[self._positions[slot]] = values
        entries[self._pattern.scalar_positions] = scalar_diagonal[: self._block.numbering.own_scalars]
        self._pattern.matrix.assemble()
        return self._pattern.matrix


class _Sums:
    def __init__(self, block: NodeBlock, couplings: Sequence[StencilTerm]) -> None:
        self._block = block
        self.slots: dict[Slot, list[tuple[StencilTerm, Any]]] = defaultdict(list)
        # The expressions to evaluate at the nodes (None), and on the faces across each axis.
        self._expressions: dict[int | None, dict[Expr, None]] = defaultdict(dict)
        for coupling in couplings:
            self.slots[coupling.row, coupling.column, coupling.offset].append((coupling, self._measure(coupling)))
            self._expressions[None][coupling.at_node] = self._expressions[coupling.normal][coupling.at_face] = None
        self._kernels = {place: Kernel(expressions) for place, expressions in self._expressions.items()}

    def _measure(self, coupling: StencilTerm) -> Any:
        """The volumes or the areas times the weight; of length 1 along each axis where they are all the same."""
        widths = [axis.widths(span) for axis, span in zip(self._block.axes, coupling.region)]
        widths = [np.ones(1) if axis == coupling.normal else width for axis, width in enumerate(widths)]
        if all((width == width[0]).all() for width in widths):
            return float(outer_product([width[:1] for width in widths]).item()) * coupling.weight
        if coupling.normal is None and coupling.weight == 1:
            return self._block.volumes[within(coupling.region, self._block.owned)]
        return outer_product([width[:1] if (width == width[0]).all() else width for width in widths]) * coupling.weight

    def sums(self, samples: AtNodes, bases: Mapping[Slot, Array]) -> Iterator[tuple[Slot, Array]]:
        """For each slot, its base plus its couplings, at the nodes where its row's field is free."""
        owned = self._block.owned
        values = {
            place: dict(zip(self._expressions[place], kernel(samples if place is None else samples.faces(place))))
            for place, kernel in self._kernels.items()
        }
        for slot, couplings in self.slots.items():
            free = self._block.numbering.own_free(slot[0])
            total = bases[slot].copy() if slot in bases else np.zeros(shape_of(free))
            for coupling, measure in couplings:
                region, normal = coupling.region, coupling.normal
                term = measure * _part(values[None][coupling.at_node], region, owned)
                if normal is not None:
                    faces = shifted(region, normal, coupling.upper, coupling.upper)
                    term = term * _part(values[normal][coupling.at_face], faces, owned)
                total[within(region, free)] += term
            yield slot, total


def _part(values: Any, region: Region, outer: Region) -> Any:
    """Like `values[within(region, outer)]`, for values that may broadcast."""
    if not np.ndim(values):
        return values
    return values[tuple(slice(None) if n == 1 else part for n, part in zip(values.shape, within(region, outer)))]
