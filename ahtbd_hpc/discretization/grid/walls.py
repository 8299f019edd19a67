"""The sides of the box: where values are fixed and to what, and where the equations are singular."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.grid.axes import Axis, Region, overlap, shape_of, within
from ahtbd_hpc.discretization.grid.block import NodeBlock
from ahtbd_hpc.discretization.grid.samples import AtNodes, GridState
from ahtbd_hpc.discretization.kernels import Kernel, uniform_values
from ahtbd_hpc.model.problem import Box, Problem
from ahtbd_hpc.model.symbols import Expr

_ORDINARY = 0.7310585786  # a value at which no usual expression is singular


def free_regions(problem: Problem, box: Box, axes: Sequence[Axis]) -> list[Region]:
    """For each field, the nodes at which it is not fixed."""
    fixed = {(field, *box.sides[part.name]) for part in problem.boundaries for field in part.fixed}
    return [
        tuple(range(int((field, a, 0) in fixed), axis.nodes - ((field, a, 1) in fixed)) for a, axis in enumerate(axes))
        for field in range(len(problem.fields))
    ]


def singular_walls(problem: Problem, box: Box, axes: Sequence[Axis]) -> frozenset[tuple[int, int]]:
    """The walls on which the equations are infinite, as 1/x is at the centre of a disk in polar coordinates."""
    equations = problem.equations[: len(problem.fields)]
    parts = [part for equation in equations for part in (*equation.expressions, equation.mass)]
    kernel = Kernel(part for part in parts if part.free_symbols.intersection(problem.symbols.coordinates))

    def finite(axis: int, index: float) -> Array:
        values = defaultdict(lambda: _ORDINARY, uniform_values(problem, problem.parameters))
        for other, symbol in enumerate(problem.symbols.coordinates):
            values[symbol] = axes[other].position(np.array(index if other == axis else _ORDINARY * axes[other].cells))
        return np.isfinite(kernel(values))

    return frozenset(
        (axis, end)
        for axis, end in box.sides.values()
        if np.any(finite(axis, abs(end * axes[axis].cells - 0.25)) & ~finite(axis, end * axes[axis].cells))
    )


class WallValues:
    """The fixed boundary values, each passed through `transform` first.

    Where sides meet, a named one overrides `all`, and equals share the node evenly, so that no axis is favoured.
    """

    def __init__(
        self, problem: Problem, box: Box, block: NodeBlock, transform: Callable[[Expr], Expr] = lambda e: e
    ) -> None:
        sides = [
            (field, wall, part.named, value)
            for part in problem.boundaries
            for field, value in part.fixed.items()
            if all(wall := block.wall(*box.sides[part.name]))
        ]
        self._sides = []
        for field, wall, named, value in sides:
            rivals, overridden = np.zeros(shape_of(wall)), np.zeros(shape_of(wall), dtype=bool)
            for other_field, other_wall, other_named, _ in sides:
                if other_field == field and all(shared := overlap(wall, other_wall)):
                    rivals[within(shared, wall)] += other_named == named
                    overridden[within(shared, wall)] |= other_named > named
            where = (*within(wall, block.owned), field)
            self._sides.append((where, wall, Kernel([transform(value)]), rivals, overridden))
        self._inputs = {symbol for side in self._sides for symbol in side[2].inputs}.difference(
            problem.symbols.coordinates
        )

    def key(self, state: GridState) -> list[float]:
        """What the values depend on."""
        return [state.uniform[symbol] for symbol in self._inputs]

    def write(self, state: GridState, nodal: Array) -> None:
        for where, *_ in self._sides:
            nodal[where] = 0
        for where, wall, kernel, rivals, overridden in self._sides:
            nodal[where] += np.where(overridden, 0, kernel(AtNodes(state, wall))[0] / rivals)
