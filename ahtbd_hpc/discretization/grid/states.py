"""From a vector of unknowns to the fields on this rank's nodes and their ghosts."""

from dataclasses import replace
from functools import partial

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.discretization.grid.block import NodeBlock
from ahtbd_hpc.discretization.grid.reductions import reduce_on
from ahtbd_hpc.discretization.grid.samples import GridState, meanings_of
from ahtbd_hpc.discretization.grid.walls import WallValues, singular_walls
from ahtbd_hpc.discretization.kernels import Values, uniform_values
from ahtbd_hpc.discretization.measures import Reduce, Reductions
from ahtbd_hpc.model.problem import Box, Problem
from ahtbd_hpc.model.symbols import Symbols


class GridStates:
    """Every method is collective. What it gives is valid until the next call."""

    def __init__(self, problem: Problem, box: Box, block: NodeBlock) -> None:
        self._problem, self._block = problem, block
        self._meanings = meanings_of(problem.symbols)
        self._fixed, self._integrals = WallValues(problem, box, block), Reductions(problem, problem.expressions)
        self._inset = singular_walls(problem, box, block.axes)
        self._nodal, self._padded = block.new_nodal(), block.new_padded()
        self._fields = list(np.moveaxis(self._padded, -1, 0))
        self._fixed_for: list[float] | None = None

    def scalars(self, u: Array) -> Array:
        numbering = self._block.numbering
        values = u[numbering.own_nodal :].astype(float) if numbering.own_scalars else np.empty(numbering.scalars)
        if numbering.scalars:
            numbering.comm.Bcast(values, root=numbering.comm.size - 1)
        return values

    def bare(self, uniform: Values) -> GridState:
        """For expressions that hold no field."""
        return GridState(self._block.axes, self._block.padded, self._meanings, self._fields, uniform)

    def nodal(self, u: Array, parameters: Parameters | None) -> tuple[Array, GridState]:
        """The values at this rank's nodes. The fixed ones are zero for a mode, which has no parameters."""
        if parameters is None:
            nodal, state = self._block.new_nodal(), self.bare({})
        else:
            nodal, state = self._nodal, self.bare(uniform_values(self._problem, parameters, self.scalars(u)))
            if (key := self._fixed.key(state)) != self._fixed_for:
                self._fixed.write(state, nodal)
                self._fixed_for = key
        self._block.insert(u, nodal)
        return nodal, state

    def padded(self, u: Array, parameters: Parameters | None) -> GridState:
        """With the fields, but not the integrals."""
        nodal, state = self.nodal(u, parameters)
        self._block.pad(nodal, self._padded)
        return GridState(state.axes, state.padded, state.meanings, state.fields, state.uniform, self._inset)

    def complete(self, u: Array, parameters: Parameters) -> GridState:
        """With all that the equations need."""
        state = self.padded(u, parameters)
        state.uniform.update(self._integrals.added_to(state.uniform, self.reducer(state)))
        return state

    def with_variation(self, state: GridState, nodal: Array) -> GridState:
        """With more fields after the state's own, such as those of a mode."""
        padded, dimension = self._block.new_padded(), len(self._block.axes)
        self._block.pad(nodal, padded)
        meanings = meanings_of(Symbols.numbered(dimension, 2 * self._block.fields, 0, ()))
        return replace(state, meanings=meanings, fields=[*state.fields, *np.moveaxis(padded, -1, 0)])

    def reducer(self, state: GridState) -> Reduce:
        return partial(reduce_on, self._block, state)
