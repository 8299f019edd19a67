"""From a vector of unknowns to the fields on a rank's cells, with their fixed values and integrals."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.discretization.fem.nodes import Nodes
from ahtbd_hpc.discretization.fem.patches import FieldState, Patch, Rule, node_patches
from ahtbd_hpc.discretization.fem.reductions import Reducer
from ahtbd_hpc.discretization.fem.streamline import metric_symbols
from ahtbd_hpc.discretization.fem.terms import jet_symbols
from ahtbd_hpc.discretization.fem.unknowns import Unknowns
from ahtbd_hpc.discretization.kernels import Kernel, Values, uniform_values
from ahtbd_hpc.discretization.measures import Reductions
from ahtbd_hpc.model.expressions.derivatives import derivative
from ahtbd_hpc.model.problem import Problem
from ahtbd_hpc.model.symbols import NORMAL, Expr, holds, is_pointwise


class DirichletValues:
    """The values on the fixed nodes, or their derivatives by the symbol `by`."""

    def __init__(self, problem: Problem, unknowns: Unknowns, by: Expr | None = None) -> None:
        self._parts = []
        for field, conditions in enumerate(unknowns.conditions):
            for index, (marks, value) in enumerate(conditions.fixed):
                if by is None or by in value.free_symbols:
                    nodes = np.flatnonzero(unknowns.fixed_by[field] == index)
                    kernel = Kernel([value if by is None else derivative(value, by)])
                    places = NodalPlaces(problem, unknowns.nodes[field], {})
                    if holds(value, NORMAL):
                        places.update(zip(problem.symbols.normal, nodal_normals(unknowns.nodes[field], marks)))
                    points = {s: places[s][nodes] for s in sorted(filter(is_pointwise, kernel.inputs), key=str)}
                    self._parts.append((field, nodes, points, kernel))
        self.fields = {part[0] for part in self._parts}

    def put_into(self, nodal: Sequence[Array], uniform: Values) -> None:
        for field, nodes, points, kernel in self._parts:
            nodal[field][nodes] = kernel(uniform | points)[0]


def nodal_normals(nodes: Nodes, marks: frozenset[int]) -> Array:
    """Collective. (axis, node) -> the direction of the sum of the normals of the marked facets round the node."""
    mesh = nodes.mesh
    sums = np.zeros((mesh.axes, nodes.count))
    for index, (block, of_cells) in enumerate(zip(mesh.blocks, nodes.of_cells)):
        for facet, own in enumerate(block.cell.facet_nodes(nodes.degree)):
            if len(cells := np.flatnonzero(np.isin(block.marks[:, facet], list(marks & mesh.exterior)))):
                patch = Patch(mesh, index, cells, Rule(block.cell, block.cell.nodes(nodes.degree)[own], facet=facet))
                for axis, total in enumerate(sums):
                    np.add.at(total, of_cells[cells][:, own], patch.normal(axis))
    sums = np.array([nodes.directory.sum(total) for total in sums])
    with np.errstate(invalid="ignore"):
        return sums / np.linalg.norm(sums, axis=0)


def local_values(problem: Problem) -> dict[Expr, Callable[[Patch], Array]]:
    """How a patch gives each symbol that depends on the place alone."""
    symbols = problem.symbols
    return {
        **{symbol: methodcaller("coordinate", axis) for axis, symbol in enumerate(symbols.coordinates)},
        **{symbol: methodcaller("normal", axis) for axis, symbol in enumerate(symbols.normal)},
        **{s: methodcaller("projector", i, j) for i, row in enumerate(symbols.projector) for j, s in enumerate(row)},
        **{symbol: methodcaller("inside", name) for symbol, name in problem.materials.items()},
        **metric_symbols(problem.dimension),
    }


class NodalPlaces(dict[Expr, Any]):
    """Values at nodes: the uniform ones, the coordinates, and each other symbol of the place when it is asked for."""

    def __init__(self, problem: Problem, nodes: Nodes, uniform: Values) -> None:
        super().__init__(uniform | dict(zip(problem.symbols.coordinates, nodes.points)))
        self._problem, self._nodes = problem, nodes

    def __missing__(self, symbol: Expr) -> Array:
        """Collective. A surface's projector is the mean over the cells round the node."""
        nodes, local = self._nodes, local_values(self._problem)[symbol]
        if symbol in self._problem.materials:
            return nodes.inside(self._problem.materials[symbol])
        values = [np.empty(cells.shape) for cells in nodes.of_cells]
        for patch in node_patches(nodes.mesh, nodes.degree):
            values[patch.index][patch.cells] = local(patch)
        return nodes.mean(values)


class FieldStates:
    """All methods are collective."""

    def __init__(self, problem: Problem, unknowns: Unknowns, reducer: Reducer) -> None:
        self._problem, self._unknowns, self._reducer = problem, unknowns, reducer
        self.latest_parameters = problem.parameters
        self._fixed = DirichletValues(problem, unknowns)
        self._integrals = Reductions(problem, problem.expressions)
        # After the fields come their variations, for derivatives along a change of the fixed values.
        self.jets = jet_symbols(problem.dimension, len(problem.fields))
        self.all_jets = jet_symbols(problem.dimension, 2 * len(problem.fields))
        self.local = local_values(problem)

    def fields(self, u: Array, parameters: Parameters | None) -> FieldState:
        """Without the integrals. A mode has no parameters, and is zero on the fixed nodes."""
        nodal, scalars = self._unknowns.nodal(u), self._unknowns.scalar_values(u)
        uniform = uniform_values(self._problem, self._problem.parameters if parameters is None else parameters, scalars)
        if parameters is not None:
            self._fixed.put_into(nodal, uniform)
        return FieldState(uniform, nodal, self._unknowns.nodes, self.all_jets, self.local)

    def complete(self, u: Array, parameters: Parameters) -> FieldState:
        self.latest_parameters = dict(parameters)
        state = self.fields(u, parameters)
        return replace(state, uniform=self._integrals.added_to(state.uniform, partial(self._reducer.reduce, state)))

    def start(self, parameters: Parameters) -> Array:
        problem, unknowns = self._problem, self._unknowns
        empty = self.fields(np.zeros(unknowns.count), parameters)
        uniform = Reductions(problem, problem.start).added_to(empty.uniform, partial(self._reducer.reduce, empty))
        nodal = [
            np.zeros(nodes.count) + Kernel([guess])(NodalPlaces(problem, nodes, uniform))[0]
            for nodes, guess in zip(unknowns.nodes, problem.start)
        ]
        return unknowns.picked(nodal, Kernel(problem.start[len(nodal) :])(uniform))
