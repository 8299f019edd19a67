"""Circles and spheres in a curved mesh. New nodes are put on them, so the error of the file's shape goes too."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.mesh import INTERIOR, ElementMesh, joined, shaped

ON_SPHERE = 1e-9  # of the radius: a mesher puts nodes on the true shape to rounding
SAME_SPHERE = 1e-6  # of the mesh's size; a fit to one facet loses digits
# Any three nodes lie on a circle, so this many different facets must agree on it.
FEWEST_FACETS = 3
LARGEST_RADIUS = 1e3  # in sizes of the mesh; beyond it a facet is flat


@dataclass(frozen=True)
class Spheres:
    """Each row of `shapes` is a centre and a radius. Facets find theirs by mark, and a surface's cells by kind."""

    shapes: Array
    of_marks: Mapping[int, int]
    of_kinds: Mapping[int, int]

    def rounded(self, mesh: ElementMesh, comm: MPI.Intracomm) -> ElementMesh:
        """Collective. With those facets' and cells' nodes moved onto their spheres, in every cell that has them."""
        if not len(self.shapes):
            return mesh
        of_cells, directory = mesh.number_nodes(2, comm)
        sphere = np.full(len(directory.number), -1)
        for block, nodes in zip(mesh.blocks, of_cells):
            for kind, index in self.of_kinds.items():
                sphere[nodes[block.kinds == kind]] = index
        for block, nodes in zip(mesh.blocks, of_cells):
            of_facets = _looked_up(self.of_marks, block.marks)
            for indices, on_facet in zip(of_facets.T, block.cell.facet_nodes(2)):
                np.maximum.at(sphere, nodes[indices >= 0][:, on_facet], indices[indices >= 0, None])
        sphere, blocks = directory.maximum(sphere), []
        for block, nodes in zip(mesh.blocks, of_cells):
            points, moved = block.points(2), sphere[nodes] >= 0
            centres, radii = np.split(self.shapes[sphere[nodes][moved]], [-1], axis=1)
            outward = points[moved] - centres
            points[moved] = centres + outward * radii / np.linalg.norm(outward, axis=1, keepdims=True)
            blocks.append(replace(block, geometry=points))
        return replace(mesh, blocks=tuple(blocks))


def find_spheres(mesh: ElementMesh) -> tuple[ElementMesh, Spheres]:
    """`mesh` is whole and as its file has it. Facets and cells on a sphere get marks and kinds of their own."""
    none = Spheres(np.empty((0, mesh.axes + 1)), {}, {})
    if all(block.geometry_degree == 1 for block in mesh.blocks):
        return mesh, none
    points = [block.points(2) for block in mesh.blocks]
    size = np.ptp(np.concatenate([part.reshape(-1, mesh.axes) for part in points]), axis=0).max()
    fits = [_fitted(part, size) if mesh.embedded else np.full((len(part), mesh.axes + 1), np.nan) for part in points]
    cell_shapes, of_cells = _agreed(np.concatenate(fits), 1, size)
    fits = [
        np.stack([_fitted(part[:, nodes], size) for nodes in block.cell.facet_nodes(2)], axis=1)
        for block, part in zip(mesh.blocks, points)
    ]
    facet_fits, marks = joined(fits).reshape(-1, mesh.axes + 1), joined([block.marks for block in mesh.blocks])
    # An inner facet is listed twice, and has half a vote each time.
    facet_shapes, of_facets = _agreed(facet_fits, np.where(np.isin(marks, list(mesh.exterior)), 1, 0.5), size)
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
    return marked, Spheres(np.concatenate([cell_shapes, facet_shapes]), of_marks, of_kinds)


def _fitted(points: Array, size: float) -> Array:
    """For each row of points, the centre and radius of the smallest sphere through them, or NaN."""
    origin = points.mean(axis=1, keepdims=True)
    offsets = points - origin
    squares = (offsets**2).sum(axis=2, keepdims=True)
    centre = (np.linalg.pinv(2 * offsets, ON_SPHERE) @ (squares - squares.mean(axis=1, keepdims=True))).swapaxes(1, 2)
    radii = np.linalg.norm(offsets - centre, axis=2)
    fits = (np.ptp(radii, axis=1) < ON_SPHERE * radii[:, 0]) & (radii[:, 0] < LARGEST_RADIUS * size)
    return np.where(fits[:, None], np.column_stack([(origin + centre)[:, 0], radii[:, 0]]), np.nan)


def _agreed(fits: Array, votes: Array | float, size: float) -> tuple[Array, Array]:
    """The spheres that enough rows agree on, and for each row its sphere or -1."""
    rows, sphere = np.flatnonzero(np.isfinite(fits[:, 0])), np.full(len(fits), -1)
    _, first, same = np.unique(np.rint(fits[rows] / (SAME_SPHERE * size)) + 0.0, True, True, axis=0)
    kept = np.bincount(same.ravel(), np.broadcast_to(votes, len(fits))[rows], len(first)) >= FEWEST_FACETS
    sphere[rows] = np.where(kept, np.cumsum(kept) - 1, -1)[same.ravel()]
    return fits[rows[first[kept]]], sphere


def _set_apart(labels: Array, sphere: Array) -> tuple[Array, dict[int, int], dict[int, int]]:
    """New labels for the items on spheres; for each new label the old one, and its sphere."""
    pairs, which = np.unique(np.column_stack([labels, sphere])[sphere >= 0], return_inverse=True, axis=0)
    new, labels = labels.max() + 1 + np.arange(len(pairs)), labels.copy()
    labels[sphere >= 0] = new[which.ravel()]
    origins, spheres = (dict(zip(new.tolist(), column.tolist())) for column in pairs.T)
    return labels, origins, spheres


def _looked_up(table: Mapping[int, int], labels: Array) -> Array:
    values = np.full(max([labels.max(initial=0), *table]) + 1, -1)
    values[list(table)] = list(table.values())
    return values[labels]
