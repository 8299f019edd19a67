"""Reference cells: their nodes, facets, children, shape functions and quadrature."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import skfem
from skfem.quadrature import get_quadrature

from ahtbd_hpc.core.arrays import Array


@dataclass(frozen=True, eq=False)
class ReferenceCell:
    """Sets of corners are written as words of digits: "01 12" is two edges. Nodes are in meshio's order."""

    names: tuple[str, str]  # meshio's cell types of degree 1 and 2
    elements: tuple[type[skfem.Element], ...]  # scikit-fem's of degree 1 and 2
    corners: Array
    midpoints: str  # the corners whose mean is each further node of degree 2
    facet_corners: str
    # Each child's corners, as nodes of degree 2. A cube's children are its scaled copies and need no list.
    child_corners: str = ""

    @property
    def dimension(self) -> int:
        return self.corners.shape[1]

    @property
    def simplex(self) -> bool:
        return len(self.corners) == self.dimension + 1

    @property
    def centre(self) -> Array:
        return self.corners.mean(axis=0)

    @cached_property
    def supports(self) -> list[list[int]]:
        """For each node of degree 2, the corners of the vertex, edge, face or cell that it is the middle of."""
        return [[corner] for corner in range(len(self.corners))] + _words(self.midpoints)

    @cached_property
    def facets(self) -> list[list[int]]:
        """Each facet's corners, in their order round it."""
        return _words(self.facet_corners)

    @cached_property
    def facet_centres(self) -> Array:
        return np.array([self.corners[facet].mean(axis=0) for facet in self.facets])

    @cached_property
    def volume(self) -> float:
        return float(self.quadrature(2)[1].sum())

    def nodes(self, degree: int) -> Array:
        return self.corners if degree == 1 else np.array([self.corners[s].mean(axis=0) for s in self.supports])

    def node_at(self, points: Array, degree: int) -> Array:
        """The index of the node at each point."""
        return _nearest(points, self.nodes(degree))

    def facet_nodes(self, degree: int) -> list[list[int]]:
        supports = self.supports[: len(self.nodes(degree))]
        return [[n for n, s in enumerate(supports) if set(s) <= set(facet)] for facet in self.facets]

    @cached_property
    def normals(self) -> Array:
        """The facets' outward unit normals."""
        away = self.facet_centres - self.centre
        for normal, facet in zip(away, self.facets):
            tangents = (self.corners[facet[1:]] - self.corners[facet[0]]).T
            if tangents.size:
                normal -= tangents @ np.linalg.pinv(tangents) @ normal
        return away / np.linalg.norm(away, axis=1, keepdims=True)

    def outside(self, points: Array) -> Array:
        """How far each point lies beyond the farthest facet; negative inside."""
        offsets = np.sum(self.normals * self.facet_centres, axis=1)
        return (points @ self.normals.T - offsets).max(axis=-1)

    @cached_property
    def children(self) -> Array:
        """(child, corner) -> node of degree 2, for a uniform refinement."""
        if self.child_corners:
            return np.array(_words(self.child_corners))
        return np.array([self.node_at((self.corners + corner) / 2, 2) for corner in self.corners])

    @cached_property
    def child_facets(self) -> Array:
        """(child, facet) -> the parent's facet that holds it, or -1."""
        holders = [set(nodes) for nodes in self.facet_nodes(2)]
        return np.array(
            [
                [
                    next((k for k, nodes in enumerate(holders) if set(child[facet]) <= nodes), -1)
                    for facet in self.facets
                ]
                for child in self.children
            ]
        )

    def embed(self, corners: Array, degree: int) -> Array:
        """The nodes of a cell with these corners."""
        return self.values(self.nodes(degree), 1) @ corners

    def child_values(self, degree: int) -> Array:
        """(child, child's node, parent's node) -> the parent's shape function there."""
        return np.array([self.values(self.embed(self.nodes(2)[child], degree), degree) for child in self.children])

    def values(self, points: Array, degree: int) -> Array:
        """(point, node) -> the shape function."""
        return self.tabulate(points, degree)[0]

    def tabulate(self, points: Array, degree: int) -> Array:
        """(k, point, node) -> the shape function for k = 0, then its derivative along each reference axis."""
        element = self.elements[degree - 1]()
        order = _nearest(self.nodes(degree), element.doflocs)
        return np.stack([np.vstack(element.lbasis(points.T, int(node))) for node in order], axis=-1)

    def quadrature(self, order: int) -> tuple[Array, Array]:
        """Points and weights. The weights are positive, so that mass matrices are definite."""
        while (rule := get_quadrature(self.elements[0].refdom, order))[1].min() <= 0:
            order += 1
        return rule[0].T, rule[1]

    def facet_quadrature(self, facet: int, order: int) -> tuple[Array, Array]:
        """Points in this cell, and weights that sum to the facet's area."""
        corners = self.corners[self.facets[facet]]
        if self.dimension == 1:
            return corners, np.ones(1)
        side = reference_cell(self.dimension - 1, len(corners))
        points, weights = side.quadrature(order)
        table = side.tabulate(points, 1)
        tangents = table[1:, 0] @ corners
        return table[0] @ corners, weights * np.sqrt(np.linalg.det(tangents @ tangents.T))


class Prism(ReferenceCell):
    """A triangle times a line. Its shape functions, quadrature and children are products of theirs."""

    @cached_property
    def children(self) -> Array:
        heights, bases = LINE.nodes(2)[LINE.children], TRIANGLE.nodes(2)[TRIANGLE.children]
        return np.array([self.node_at(_stacked(base, height), 2) for height in heights for base in bases])

    def tabulate(self, points: Array, degree: int) -> Array:
        nodes = self.nodes(degree)
        base = TRIANGLE.tabulate(points[:, :2], degree)[..., TRIANGLE.node_at(nodes[:, :2], degree)]
        height = LINE.tabulate(points[:, 2:], degree)[..., LINE.node_at(nodes[:, 2:], degree)]
        return np.concatenate([base * height[0], base[:1] * height[1]])

    def quadrature(self, order: int) -> tuple[Array, Array]:
        (base, areas), (heights, lengths) = TRIANGLE.quadrature(order), LINE.quadrature(order)
        return _stacked(base, heights), np.outer(lengths, areas).ravel()


def _stacked(base: Array, heights: Array) -> Array:
    """The points of a plane, at one height after the other."""
    return np.array([[*point, *height] for height in heights for point in base])


def _words(text: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in text.split()]


def _nearest(points: Array, targets: Array) -> Array:
    return np.linalg.norm(points[:, None] - targets, axis=-1).argmin(axis=1)


def _simplex(dimension: int) -> Array:
    return np.vstack([np.zeros(dimension), np.eye(dimension)])


_SQUARE = [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0)]

POINT = ReferenceCell(("vertex", "vertex"), (), _simplex(0), "", "")  # only ever a line's facet
# A cube's facets are in the order xmin, xmax, ymin, ...
LINE = ReferenceCell(("line", "line3"), (skfem.ElementLineP1, skfem.ElementLineP2), _simplex(1), "01", "0 1")
QUADRILATERAL = ReferenceCell(
    ("quad", "quad9"), (skfem.ElementQuad1, skfem.ElementQuad2), np.array(_SQUARE), "01 12 23 30 0123", "03 12 01 32"
)
HEXAHEDRON = ReferenceCell(
    ("hexahedron", "hexahedron27"),
    (skfem.ElementHex1, skfem.ElementHex2),
    np.array([(*corner, z) for z, corner in itertools.product((0.0, 1.0), _SQUARE)]),
    "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
    "0374 1265 0154 3267 0123 4567",
)
TRIANGLE = ReferenceCell(
    ("triangle", "triangle6"),
    (skfem.ElementTriP1, skfem.ElementTriP2),
    _simplex(2),
    "01 12 20",
    "01 12 20",
    "035 314 542 453",
)
# Bey's refinement (Computing 55, 1995) cuts from the middle of edge 02 to that of edge 13. With its order of the
# children's corners, any number of refinements gives at most three shapes. Two children have their corners 0 and 2
# exchanged here, which keeps that cut and makes them right-handed.
TETRAHEDRON = ReferenceCell(
    ("tetra", "tetra10"),
    (skfem.ElementTetP1, skfem.ElementTetP2),
    _simplex(3),
    midpoints="01 12 02 03 13 23",
    facet_corners="012 013 023 123",
    child_corners="0467 4158 6529 7893 4678 5648 6789 8569",
)
PRISM = Prism(
    ("wedge", "wedge18"),
    (),
    _stacked(_simplex(2), _simplex(1)),
    midpoints="01 12 20 34 45 53 03 14 25 0143 1254 2035",
    facet_corners="012 345 0143 1254 2035",
)
CELLS = (LINE, TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON, PRISM)


@cache
def reference_cell(dimension: int, corners: int) -> ReferenceCell:
    return next(cell for cell in (POINT, *CELLS) if cell.corners.shape == (corners, dimension))
