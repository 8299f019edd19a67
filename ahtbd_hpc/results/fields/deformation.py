"""A body moved by its displacement."""

from dataclasses import dataclass, replace

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.spaces import GridSpace
from ahtbd_hpc.results.fields.cells import grid_mesh, skin
from ahtbd_hpc.results.fields.slices import dimension
from ahtbd_hpc.results.stored_arrays import Mesh, StoredSpace

MODE_SIZE = 0.1  # a mode has no size of its own, so it is drawn to move the body by this share of its length


@dataclass(frozen=True)
class DeformedBody:
    mesh: Mesh
    origin: Array  # for each point of `mesh`, the node of the field's own space
    at_rest: Mesh
    factor: float

    def outline(self) -> Array:
        """The two ends of each piece of a flat body's boundary, at rest."""
        edges = np.sort(skin(self.at_rest)[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
        edges, counts = np.unique(edges, axis=0, return_counts=True)
        return self.at_rest.points[edges[counts == 1]]


def deformed(space: StoredSpace, displacement: Array, factor: float | None) -> DeformedBody:
    """`factor` magnifies the displacement; None chooses one for a mode. A third component lifts a plate into space."""
    if dimension(space) < 2:
        raise InputError("only a body of two or three dimensions can be drawn deformed")
    mesh, origin = grid_mesh(space) if isinstance(space, GridSpace) else (space, np.arange(len(displacement)))
    assert isinstance(mesh, Mesh)
    if not np.isfinite(displacement).all():
        raise InputError("the displacement is not finite everywhere")
    if factor is None:
        greatest = np.linalg.norm(displacement, axis=1).max()
        factor = MODE_SIZE * np.ptp(mesh.points, axis=0).max() / greatest if greatest else 1.0
    columns = max(mesh.points.shape[1], displacement.shape[1])
    points, shift = (np.pad(each, ((0, 0), (0, columns - each.shape[1]))) for each in (mesh.points, displacement))
    moved = replace(mesh, points=points + factor * shift[origin])
    return DeformedBody(moved, origin, replace(mesh, points=points), float(factor))
