"""Circles, spheres and cylinders in a curved mesh. New nodes are put on them, which mends the file's own shape.

A shape is a row of a centre, a radius, and the coordinates that count in the distance from that centre. So a
cylinder must run along a coordinate axis.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.mesh import INTERIOR, ElementMesh, joined, shaped

ON_SHAPE = 1e-9  # of the radius: a mesher puts nodes on the true shape to rounding
SAME_SHAPE = 1e-6  # of the mesh's size; a fit to one facet loses digits
FEWEST_FACETS = 3  # that must agree on a shape, since any three nodes lie on a circle
LARGEST_RADIUS = 1e3  # in sizes of the mesh; beyond it a facet is flat


@dataclass(frozen=True)
class RoundParts:
    """Facets find their row of `shapes` by their mark, and a surface's cells by their kind."""

    shapes: Array
    of_marks: Mapping[int, int]
    of_kinds: Mapping[int, int]

    def rounded(self, mesh: ElementMesh, comm: MPI.Intracomm) -> ElementMesh:
        """Collective. With those facets' and cells' nodes moved onto their shapes, in every cell that has them."""
        if not len(self.shapes):
            return mesh
        of_cells, directory = mesh.number_nodes(2, comm)
        shape = np.full(len(directory.number), -1)
        for block, nodes in zip(mesh.blocks, of_cells):
            for kind, index in self.of_kinds.items():
                shape[nodes[block.kinds == kind]] = index
        for block, nodes in zip(mesh.blocks, of_cells):
            of_facets = _looked_up(self.of_marks, block.marks)
            for indices, on_facet in zip(of_facets.T, block.cell.facet_nodes(2)):
                np.maximum.at(shape, nodes[indices >= 0][:, on_facet], indices[indices >= 0, None])
        shape, blocks = directory.maximum(shape), []
        for block, nodes in zip(mesh.blocks, of_cells):
            points, moved = block.points(2), shape[nodes] >= 0
            centres, radii, counted = np.split(self.shapes[shape[nodes][moved]], [mesh.axes, mesh.axes + 1], axis=1)
            outward = (points[moved] - centres) * counted
            points[moved] += outward * (radii / np.linalg.norm(outward, axis=1, keepdims=True) - 1)
            blocks.append(replace(block, geometry=points))
        return replace(mesh, blocks=tuple(blocks))


def find_round_parts(mesh: ElementMesh) -> tuple[ElementMesh, RoundParts]:
    """`mesh` is whole and as its file has it. Facets and cells on a shape get marks and kinds of their own."""
    if all(block.geometry_degree == 1 for block in mesh.blocks):
        return mesh, RoundParts(np.empty((0, 2 * mesh.axes + 1)), {}, {})
    points = [block.points(2) for block in mesh.blocks]
    size = np.ptp(np.concatenate([part.reshape(-1, mesh.axes) for part in points]), axis=0).max()
    width = 3 * mesh.axes + 1
    fits = [_fitted(part, size) if mesh.embedded else np.full((len(part), width), np.nan) for part in points]
    cell_shapes, of_cells = _agreed(np.concatenate(fits), mesh.axes, size)
    fits = [
        np.stack([_fitted(part[:, nodes], size) for nodes in block.cell.facet_nodes(2)], axis=1)
        for block, part in zip(mesh.blocks, points)
    ]
    facet_shapes, of_facets = _agreed(joined(fits).reshape(-1, width), mesh.axes, size)
    marks = joined([block.marks for block in mesh.blocks])
    if mesh.embedded:  # a surface's inner edges follow its cells
        of_facets[marks == INTERIOR] = -1
    kinds, kind_origins, of_kinds = _set_apart(joined([block.kinds for block in mesh.blocks]), of_cells)
    marks, origins, of_marks = _set_apart(marks, np.where(of_facets < 0, -1, len(cell_shapes) + of_facets))

    def widened(labels: frozenset[int], sources: Mapping[int, int] = origins) -> frozenset[int]:
        return labels | {new for new, old in sources.items() if old in labels}

    by_block = shaped(marks, [block.marks.shape for block in mesh.blocks])
    marked = replace(
        mesh,
        blocks=tuple(replace(b, marks=part, kinds=kinds[b.numbers]) for b, part in zip(mesh.blocks, by_block)),
        groups={name: widened(labels) for name, labels in mesh.groups.items()},
        materials={name: widened(labels, kind_origins) for name, labels in mesh.materials.items()},
        exterior=widened(mesh.exterior),
        tied=widened(mesh.tied),
    )
    return marked, RoundParts(np.concatenate([cell_shapes, facet_shapes]), of_marks, of_kinds)


def _fitted(points: Array, size: float) -> Array:
    """For each row of points, a shape through them and then their middle across it; or NaN."""
    count, nodes, axes = points.shape
    fits = np.full((count, 3 * axes + 1), np.nan)
    for counted in [np.ones(axes), *(1 - np.eye(axes) if axes == 3 and nodes > 3 else ())]:
        middle = (points * counted).mean(axis=1, keepdims=True)
        offsets = points * counted - middle
        squares = (offsets**2).sum(axis=2, keepdims=True)
        centre = (np.linalg.pinv(2 * offsets, ON_SHAPE) @ (squares - squares.mean(axis=1, keepdims=True)))[..., 0]
        radii = np.linalg.norm(offsets - centre[:, None], axis=2)
        found = (np.ptp(radii, axis=1) < ON_SHAPE * radii[:, 0]) & (radii[:, 0] < LARGEST_RADIUS * size)
        rows = np.column_stack([middle[:, 0] + centre, radii[:, 0], np.tile(counted, (count, 1)), middle[:, 0]])
        fits[found] = rows[found]
    return fits


def _agreed(fits: Array, axes: int, size: float) -> tuple[Array, Array]:
    """The shapes on which enough facets at different places agree, and for each row of `fits` its shape or -1."""
    rows, shape = np.flatnonzero(np.isfinite(fits[:, 0])), np.full(len(fits), -1)
    units = np.repeat([SAME_SHAPE * size, 1, SAME_SHAPE * size], [axes + 1, axes, axes])
    keys = np.rint(fits[rows] / units).astype(np.int64)
    _, first, same = np.unique(keys[:, :-axes], return_index=True, return_inverse=True, axis=0)
    voters = np.unique(keys, return_index=True, axis=0)[1]
    kept = np.bincount(same.ravel()[voters], minlength=len(first)) >= FEWEST_FACETS
    shape[rows] = np.where(kept, np.cumsum(kept) - 1, -1)[same.ravel()]
    return fits[rows[first[kept]], :-axes], shape


def _set_apart(labels: Array, shape: Array) -> tuple[Array, dict[int, int], dict[int, int]]:
    """New labels for the items on shapes; for each new label the old one, and its shape."""
    pairs, which = np.unique(np.column_stack([labels, shape])[shape >= 0], return_inverse=True, axis=0)
    new, labels = labels.max() + 1 + np.arange(len(pairs)), labels.copy()
    labels[shape >= 0] = new[which.ravel()]
    origins, shapes = (dict(zip(new.tolist(), column.tolist())) for column in pairs.T)
    return labels, origins, shapes


def _looked_up(table: Mapping[int, int], labels: Array) -> Array:
    values = np.full(max([labels.max(initial=0), *table]) + 1, -1)
    values[list(table)] = list(table.values())
    return values[labels]
