"""The Jacobian of the cells' balances, as a list of couplings between a node and its neighbours."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ahtbd_hpc.discretization.grid.axes import Axis, Region, overlap, with_span
from ahtbd_hpc.discretization.grid.balance import BalanceTerms
from ahtbd_hpc.discretization.grid.block import NodeBlock
from ahtbd_hpc.discretization.grid.samples import Meanings
from ahtbd_hpc.model.expressions.derivatives import derivative, is_zero
from ahtbd_hpc.model.symbols import ONE, Expr


@dataclass(frozen=True)
class StencilTerm:
    """Adds weight * `at_node` * `at_face` * measure to the entries that tie field `row`, at each node of `region`,
    to field `column` at that node plus `offset`.

    The measure is the cell's volume, or with a `normal` axis the area of its faces across that. `at_face` is taken
    on the face below the node (`upper` = 0) or above it (1).
    """

    row: int
    column: int
    region: Region
    offset: tuple[int, ...]
    weight: float
    at_node: Expr
    at_face: Expr = ONE
    normal: int | None = None
    upper: int = 0


def couplings(block: NodeBlock, terms: BalanceTerms, meanings: Meanings) -> list[StencilTerm]:
    """Those between unknowns, for this rank's rows. None of them is zero by its form."""
    found: list[StencilTerm] = []
    for row, rate in enumerate(terms.rates):
        base = StencilTerm(row, row, block.numbering.own_free(row), (0,) * len(block.axes), 1.0, ONE)
        for symbol in sorted(rate.free_symbols.intersection(terms.fluxes), key=str):
            for normal, flux in enumerate(terms.fluxes[symbol]):
                face = replace(base, at_node=derivative(rate, symbol), normal=normal)
                for column, axis, slope in _dependences(flux, meanings):
                    found += _through_faces(replace(face, column=column, at_face=slope), normal, axis, block.axes)
        nodal = [(base, rate)] + [
            (replace(base, region=overlap(base.region, block.wall(axis, end)), normal=axis), inflow)
            for (field, axis, end), inflow in terms.inflows.items()
            if field == row
        ]
        for coupling, expression in nodal:
            for column, axis, slope in _dependences(expression, meanings):
                found += _differenced(replace(coupling, column=column, at_node=slope), axis, block.axes)
    between_unknowns = (_without_fixed_columns(coupling, block) for coupling in found)
    return [coupling for coupling in between_unknowns if all(coupling.region)]


def _dependences(expression: Expr, meanings: Meanings) -> Iterator[tuple[int, int | None, Expr]]:
    """The derivative by each field's value (the axis is None) and by each of its slopes."""
    for symbol in sorted(expression.free_symbols.intersection(meanings), key=str):
        field, axis = meanings[symbol]
        if field is not None and not is_zero(slope := derivative(expression, symbol)):
            yield field, axis, slope


def _through_faces(base: StencilTerm, normal: int, axis: int | None, axes: Sequence[Axis]) -> Iterator[StencilTerm]:
    across = axes[normal]
    for upper, outward in enumerate((-1, 1)):
        has_face = range(across.nodes) if across.periodic else range(1 - upper, across.nodes - upper)
        face = replace(base, upper=upper)
        if axis == normal:
            yield _moved(face, normal, has_face, 0, -1 / across.step)
            yield _moved(face, normal, has_face, outward, 1 / across.step)
        else:
            for offset in (0, outward):
                yield from _differenced(_moved(face, normal, has_face, offset, outward / 2), axis, axes)


def _differenced(base: StencilTerm, index: int | None, axes: Sequence[Axis]) -> Iterator[StencilTerm]:
    """Through the nodal slope along an axis: central, and one-sided at walls."""
    if index is None:
        yield base
        return
    axis = axes[index]
    for end, sign in enumerate((1, -1)):
        interior = range(axis.nodes) if axis.periodic else range(1, axis.cells)
        yield _moved(base, index, interior, sign, sign * 0.5 / axis.step)
        for distance, weight in enumerate(() if axis.periodic else (-1.5, 2.0, -0.5)):
            yield _moved(base, index, axis.wall(end), sign * distance, sign * weight / axis.step)


def _moved(base: StencilTerm, axis: int, span: range, offset: int, weight: float) -> StencilTerm:
    return replace(
        base,
        region=overlap(base.region, with_span(base.region, axis, span)),
        offset=tuple(old + offset * (other == axis) for other, old in enumerate(base.offset)),
        weight=base.weight * weight,
    )


def _without_fixed_columns(coupling: StencilTerm, block: NodeBlock) -> StencilTerm:
    reach = tuple(
        free if axis.periodic else range(free.start - offset, free.stop - offset)
        for axis, free, offset in zip(block.axes, block.numbering.free[coupling.column], coupling.offset)
    )
    return replace(coupling, region=overlap(coupling.region, reach))
