"""Points in a chunk of cells, and the fields' values there. Arrays over points are (cell, point).

A "jet" of a function is its value (0) or its derivative along an axis (1 + axis). Its second derivatives, which only
streamline stabilisation needs, follow in the order of `axis_pairs`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.fem.geometry import cofactors, jacobians
from ahtbd_hpc.discretization.fem.mesh import INTERIOR, ElementMesh
from ahtbd_hpc.discretization.fem.nodes import Nodes
from ahtbd_hpc.discretization.fem.reference import ReferenceCell
from ahtbd_hpc.discretization.kernels import Values
from ahtbd_hpc.model.symbols import Expr

POINTS_AT_ONCE = 2**15  # a kernel's arrays stay in the cache, and Python's share of the time is small
STRAIGHT = 1e-10  # a Jacobian that varies less within each cell varies by rounding, and is stored once for the cell


def axis_pairs(dimension: int) -> list[tuple[int, ...]]:
    return list(combinations_with_replacement(range(dimension), 2))


class Rule:
    """Points of the reference cell, with weights for an integral over it, or over one of its facets."""

    def __init__(
        self, cell: ReferenceCell, points: Array, weights: Array | None = None, facet: int | None = None
    ) -> None:
        self.cell, self.points = cell, points
        self.weights = np.ones(len(points)) if weights is None else weights
        self.normal = None if facet is None else cell.normals[facet]
        self.tables = {degree: cell.tabulate(points, degree) for degree in (1, 2)}

    def table(self, degree: int, jet: int) -> Array:
        """(point, node) -> a jet of each shape function."""
        known = self.tables[degree]
        return known[jet] if jet < len(known) else self._second_tables[degree][jet - len(known)]

    @cached_property
    def _second_tables(self) -> dict[int, list[Array]]:
        """Shape functions are at most quadratic in each coordinate, so a central difference of any width is exact."""
        cell, steps = self.cell, np.eye(self.cell.dimension) / 2
        return {
            degree: [
                (cell.tabulate(self.points + steps[r], degree) - cell.tabulate(self.points - steps[r], degree))[1 + s]
                for r, s in axis_pairs(cell.dimension)
            ]
            for degree in self.tables
        }


class Patch:
    """A rule's points in some cells of the mesh's block number `index`."""

    def __init__(self, mesh: ElementMesh, index: int, cells: slice | Array, rule: Rule) -> None:
        self.mesh, self.index, self.block, self.cells, self.rule = mesh, index, mesh.blocks[index], cells, rule
        self.shape = (len(self.block.numbers[cells]), len(rule.weights))

    def coordinate(self, axis: int) -> Array:
        nodes = np.ascontiguousarray(self.block.geometry[self.cells, :, axis])
        return nodes @ self.rule.tables[self.block.geometry_degree][0].T

    def inside(self, material: str) -> Array:
        """1 in the material's cells, and 0 in the others."""
        return np.isin(self.block.kinds[self.cells], list(self.mesh.materials[material]))[:, None].astype(float)

    def normal(self, axis: int) -> Array:
        """A component of a facet's outward unit normal. On a surface it lies in the tangent plane."""
        if self.rule.normal is None:
            return np.full(self.shape, np.nan)
        normal = np.tensordot(self.rule.normal, self._mapping[0], (0, 1))
        return normal[axis] / np.linalg.norm(normal, axis=0)

    def projector(self, row: int, column: int) -> Array:
        """An entry of the projector onto the tangent plane: the tangential derivative of one coordinate."""
        return (self._mapping[0][row] * self._jacobian()[column]).sum(axis=0)

    def _jacobian(self) -> Array:
        jacobian = jacobians(self.rule.tables[self.block.geometry_degree], self.block.geometry[self.cells])
        first = jacobian[..., :1]
        return first if (np.abs(jacobian - first) <= STRAIGHT * np.abs(first).max(axis=0)).all() else jacobian

    @cached_property
    def _mapping(self) -> tuple[Array, Array]:
        cofactor, determinant = cofactors(self._jacobian())
        normal = self.rule.normal
        stretch = determinant if normal is None else np.linalg.norm(np.tensordot(normal, cofactor, (0, 1)), axis=0)
        with np.errstate(all="ignore"):  # a valid curved cell may be flat in a corner
            return cofactor / determinant, stretch * self.rule.weights

    @property
    def measure(self) -> Array:
        """The volume or area that each point stands for."""
        return self._mapping[1]

    @cached_property
    def chain(self) -> list[list[tuple[int, Any]]]:
        """For each jet, the reference cell's jets that it is a sum of, with their factors. No sum is empty."""
        inverse = self._mapping[0]
        slopes = [[(1 + r, factor) for r, factor in enumerate(axis) if factor.any()] for axis in inverse]
        return [[(0, None)], *(terms or [(1, axis[0])] for terms, axis in zip(slopes, inverse))]

    def chain_of(self, jet: int) -> list[tuple[int, Any]]:
        """As `chain`, for second derivatives too."""
        return self.chain[jet] if jet < len(self.chain) else self._second_chain[jet - len(self.chain)]

    @cached_property
    def _second_chain(self) -> list[list[tuple[int, Any]]]:
        """With K = d(reference)/dx, u_ab is the sum over r and s of K_ar K_bs (u_rs - x_rs . grad u)."""
        inverse, dimension = self._mapping[0], self.rule.cell.dimension
        pairs = dict(enumerate(axis_pairs(dimension), 1 + dimension))
        nodes = self.block.geometry[self.cells]
        nodes = np.moveaxis(nodes - nodes[:, :1], 2, 0)
        curved = inverse.shape[-1] > 1 or self.shape[1] == 1  # else the map is affine, and x_rs vanishes
        bends = {jet: nodes @ self.rule.table(self.block.geometry_degree, jet).T for jet in pairs if curved}
        chains = []
        for a, b in axis_pairs(len(inverse)):
            factors = {
                jet: inverse[a, r] * inverse[b, s] + (r != s) * inverse[a, s] * inverse[b, r]
                for jet, (r, s) in pairs.items()
            }
            bend = sum(factors[jet] * values for jet, values in bends.items())
            factors |= {1 + r: -(bend * inverse[:, r]).sum(axis=0) for r in range(dimension) if curved}
            chains.append([term for term in factors.items() if term[1].any()] or list(factors.items())[:1])
        return chains


def cell_patches(mesh: ElementMesh, rule_for: Callable[[ReferenceCell], Rule]) -> list[Patch]:
    patches = []
    for index, block in enumerate(mesh.blocks):
        rule = rule_for(block.cell)
        size = POINTS_AT_ONCE // len(rule.weights)
        patches += [Patch(mesh, index, slice(start, start + size), rule) for start in range(0, len(block.kinds), size)]
    return patches


def node_patches(mesh: ElementMesh, degree: int) -> list[Patch]:
    """With the nodes as points."""
    return cell_patches(mesh, lambda cell: Rule(cell, cell.nodes(degree)))


class Regions(dict[int, list[Patch]]):
    """The quadrature patches of the cells (`INTERIOR`), and of the facets with each other mark."""

    def __init__(self, mesh: ElementMesh, order: int) -> None:
        self._mesh, self._order = mesh, order
        self[INTERIOR] = cell_patches(mesh, lambda cell: Rule(cell, *cell.quadrature(order)))

    def __missing__(self, mark: int) -> list[Patch]:
        self[mark] = [
            Patch(self._mesh, index, cells, Rule(block.cell, *block.cell.facet_quadrature(facet, self._order), facet))
            for index, block in enumerate(self._mesh.blocks)
            for facet, marks in enumerate(block.marks.T)
            if len(cells := np.flatnonzero(marks == mark))
        ]
        return self[mark]


@dataclass(frozen=True)
class FieldState:
    """All that a kernel may ask for. `jets` tells which jet of which entry of `nodal` a symbol is.

    `nodal` has the fields, and may then have a variation of each. `local` gives the symbols that depend on the
    place alone: coordinates, materials, normals.
    """

    uniform: Values
    nodal: Sequence[Array]
    nodes: Sequence[Nodes]
    jets: Mapping[Expr, tuple[int, int]]
    local: Mapping[Expr, Callable[[Patch], Array]]


class PatchSample(dict[Expr, Any]):
    """The values of a state's symbols on a patch, each computed when it is first asked for."""

    def __init__(self, state: FieldState, patch: Patch) -> None:
        super().__init__(state.uniform)
        self._state, self._patch = state, patch
        self._on_cells: dict[int, Array] = {}
        self._on_reference: dict[tuple[int, int], Array] = {}

    def __missing__(self, symbol: Expr) -> Array:
        state = self._state
        self[symbol] = self.jet(*state.jets[symbol]) if symbol in state.jets else state.local[symbol](self._patch)
        return self[symbol]

    def jet(self, field: int, jet: int) -> Array:
        if jet == 0:
            return self._reference_jet(field, 0)
        return reduce(np.add, (factor * self._reference_jet(field, r) for r, factor in self._patch.chain_of(jet)))

    def _reference_jet(self, field: int, jet: int) -> Array:
        nodes = self._state.nodes[field % len(self._state.nodes)]
        if field not in self._on_cells:
            self._on_cells[field] = self._state.nodal[field].take(nodes.of_cells[self._patch.index][self._patch.cells])
        if (field, jet) not in self._on_reference:
            self._on_reference[field, jet] = self._on_cells[field] @ self._patch.rule.table(nodes.degree, jet).T
        return self._on_reference[field, jet]
