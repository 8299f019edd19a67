"""Finding a point in a distributed mesh."""

from collections.abc import Sequence

import numpy as np

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.geometry import locate
from ahtbd_hpc.discretization.fem.mesh import ElementMesh
from ahtbd_hpc.discretization.fem.patches import Patch, Rule

# A point of a curved boundary lies a little outside the cells that approximate it: this share of a cell of the
# file is allowed, and the nearest cell's polynomial is continued there.
BEYOND_CELL = 0.1
ON_FACET = 1e-9  # in reference coordinates; of the cells that hold a point within this, the lowest in number is taken


def point_patches(
    mesh: ElementMesh, coordinates: Sequence[float], refinements: int, comm: MPI.Intracomm, place: str
) -> list[Patch]:
    """Collective. The point as a patch on one rank, and nothing on the others. `place` begins an error message."""
    point, offers = np.array(coordinates), {}
    allowed = ON_FACET if mesh.lattice else BEYOND_CELL * 2**refinements
    for index, block in enumerate(mesh.blocks):
        low, high = block.geometry.min(axis=1), block.geometry.max(axis=1)
        margin = (0.5 + allowed) * (high - low).max(axis=1, keepdims=True)
        cells = np.flatnonzero(((low - margin <= point) & (point <= high + margin)).all(axis=1))
        places, outside = locate(block, cells, np.tile(point, (len(cells), 1)))
        outside = np.maximum(outside, ON_FACET)
        for k in np.lexsort((block.numbers[cells], outside))[:1]:
            offers[outside[k], block.numbers[cells[k]]] = Patch(mesh, index, cells[[k]], Rule(block.cell, places[[k]]))
    nearest = min(comm.allgather(min([*offers, (np.inf, 0)])))
    if nearest[0] > allowed:
        raise InputError(f"{place}: the point ({', '.join(f'{x:g}' for x in point)}) lies outside the domain")
    return [offers[nearest]] if nearest in offers else []
