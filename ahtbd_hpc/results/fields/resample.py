"""Values on a grid, away from its stored nodes."""

from collections.abc import Sequence

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.spaces import GridSpace


def closed_axes(space: GridSpace) -> list[Array]:
    """The axes, with the last node that a periodic one leaves out."""
    return [
        np.append(axis, axis[-1] + (axis[1] - axis[0] if len(axis) > 1 else 1)) if periodic else axis
        for axis, periodic in zip(space.axes, space.periodic)
    ]


def resample(space: GridSpace, values: Array, targets: Sequence[Array]) -> Array:
    """Interpolate linearly along each axis. A target that is a node gets exactly that node's value."""
    values = values.reshape([len(axis) for axis in space.axes])
    for direction, (axis, target) in enumerate(zip(closed_axes(space), targets)):
        place = np.interp(target, axis, np.arange(len(axis)))
        before = np.floor(place).astype(int)
        share = (place - before).reshape([-1 if other == direction else 1 for other in range(values.ndim)])
        low, high = (values.take(index, direction, mode="wrap") for index in (before, before + (place > before)))
        values = low + share * (high - low)
    return values
