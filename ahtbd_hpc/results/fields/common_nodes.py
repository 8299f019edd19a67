"""Bring fields of different degrees onto the same nodes, so that they can be combined and viewed as one data set."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.spaces import GridSpace, PlainSpace
from ahtbd_hpc.results.display.diagram_data import SAME
from ahtbd_hpc.results.fields.cells import typed_blocks
from ahtbd_hpc.results.fields.resample import closed_axes, resample
from ahtbd_hpc.results.stored_arrays import Mesh, StoredSpace

Lift = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class CommonNodes:
    """The finest space on a domain, with the map from each field's stored values to a flat array on its nodes."""

    space: StoredSpace
    fields: dict[str, Lift] = field(default_factory=dict)


def common_nodes(spaces: Mapping[str, StoredSpace]) -> tuple[list[CommonNodes], list[str]]:
    """The nodes of each domain, of which there is usually one, and the unknowns that are single numbers."""
    scalars = [name for name, space in spaces.items() if isinstance(space, PlainSpace) and space.size == 1]
    domains: list[CommonNodes] = []
    for name in sorted((name for name in spaces if name not in scalars), key=lambda name: -node_count(spaces[name])):
        own = CommonNodes(spaces[name])
        for domain in [*domains, own]:
            if lift := _lift(spaces[name], domain.space):
                domain.fields[name] = lift
                break
        if own.fields:
            domains.append(own)
    return domains, scalars


def node_count(space: StoredSpace) -> int:
    return len(space.points) if isinstance(space, Mesh) else space.size


def _same(one: Array, other: Array) -> bool:
    return one.shape == other.shape and np.abs(one - other).max() <= SAME * np.abs(other).max()


def _lift(space: StoredSpace, finer: StoredSpace) -> Lift | None:
    if space is finer or isinstance(space, PlainSpace) and space == finer:
        return np.ravel
    if isinstance(space, GridSpace) and isinstance(finer, GridSpace):
        ends = [np.array([axis[[0, -1]] for axis in closed_axes(each)]) for each in (space, finer)]
        return (lambda values: resample(space, values, finer.axes).ravel()) if _same(*ends) else None
    if isinstance(space, Mesh) and isinstance(finer, Mesh) and len(space.blocks) == len(finer.blocks):
        return _between_meshes(space, finer)
    return None


def _between_meshes(mesh: Mesh, finer: Mesh) -> Lift | None:
    """From the corners of the same cells, in the same order."""
    pairs = list(zip(mesh.blocks.values(), typed_blocks(finer)))
    for corners, (kind, cells) in pairs:
        if corners.shape != (len(cells), kind.corners):
            return None
        if not all(_same(mesh.points[mine], finer.points[theirs]) for mine, theirs in zip(corners.T, cells.T)):
            return None

    def lift(values: Array) -> Array:
        lifted = np.zeros(len(finer.points))
        for corners, (kind, cells) in pairs:
            for node, parents in enumerate(kind.parents):
                lifted[cells[:, node]] = values[corners[:, list(parents)]].mean(axis=1)
        return lifted

    return lift
