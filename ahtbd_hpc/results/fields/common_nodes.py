"""Bring fields of different degrees onto the same nodes, so that a viewer sees one data set with all of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.spaces import GridSpace, PlainSpace
from ahtbd_hpc.results.display.diagram_data import SAME
from ahtbd_hpc.results.fields.cells import cell_type
from ahtbd_hpc.results.fields.resample import closed_axes, resample
from ahtbd_hpc.results.stored_arrays import Mesh, StoredSpace

Lift = Callable[[Array], Array]


@dataclass(frozen=True)
class Host:
    """A mesh, or a box's three axes, with the map from each field's stored values to its nodes."""

    nodes: Mesh | list[Array]
    fields: dict[str, Lift] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """On a box x varies fastest, as in VTK."""
        return (len(self.nodes.points),) if isinstance(self.nodes, Mesh) else tuple(map(len, self.nodes[::-1]))


def choose_hosts(spaces: Mapping[str, StoredSpace]) -> tuple[list[Host], list[str]]:
    """The hosts, of which there is one unless fields lie on different domains, and the unknowns that are numbers."""
    scalars = [name for name, space in spaces.items() if space == PlainSpace(1)]
    fields = {
        name: GridSpace((np.arange(float(space.size)),), (False,)) if isinstance(space, PlainSpace) else space
        for name, space in spaces.items()
        if name not in scalars
    }
    hosts: list[Host] = []
    for name in sorted(fields, key=lambda name: -_size(fields[name])):
        space = fields[name]
        own = Host(space if isinstance(space, Mesh) else _three(closed_axes(space)))
        for host in [*hosts, own]:
            if lift := _lift(space, host):
                host.fields[name] = lift
                break
        if own.fields:
            hosts.append(own)
    return hosts or [Host(_three([]))], scalars


def _size(space: GridSpace | Mesh) -> int:
    return len(space.points) if isinstance(space, Mesh) else space.size


def _three(axes: list[Array]) -> list[Array]:
    return [*axes, *[np.zeros(1)] * (3 - len(axes))]


def _same(one: Array, other: Array) -> bool:
    return one.shape == other.shape and np.abs(one - other).max() <= SAME * np.abs(other).max()


def _lift(space: GridSpace | Mesh, host: Host) -> Lift | None:
    nodes = host.nodes
    if isinstance(space, GridSpace) and isinstance(nodes, list):
        ends = [np.array([axis[[0, -1]] for axis in axes]) for axes in (_three(closed_axes(space)), nodes)]
        if _same(*ends):
            return lambda values: resample(space, values, nodes[: len(space.axes)]).T.reshape(host.shape)
    elif space is nodes:
        return lambda values: values
    elif isinstance(space, Mesh) and isinstance(nodes, Mesh):
        kind = cell_type(nodes)
        if _same(space.points[space.cells], nodes.points[nodes.cells[:, : kind.corners]]):

            def lift(values: Array) -> Array:
                lifted = np.zeros(len(nodes.points))
                for node, parents in enumerate(kind.parents):
                    lifted[nodes.cells[:, node]] = values[space.cells[:, list(parents)]].mean(axis=1)
                return lifted

            return lift
    return None
