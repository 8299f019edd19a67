"""Read stored fields a block of nodes at a time, in VTK's order, so that an export never holds a whole solution."""

from collections.abc import Iterator
from math import prod

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.spaces import GridSpace
from ahtbd_hpc.results.fields.common_nodes import CommonNodes, node_count
from ahtbd_hpc.results.fields.resample import closed_axes, resample
from ahtbd_hpc.results.result import Result
from ahtbd_hpc.results.stored_arrays import Fields, Mesh, StoredSpace

BLOCK = 1 << 18  # nodes; large enough that opening the file for each block costs little


def viewer_axes(space: StoredSpace) -> list[Array]:
    """The three axes of a box. A plain vector lies along its index."""
    axes = closed_axes(space) if isinstance(space, GridSpace) else [np.arange(float(node_count(space)))]
    return [*axes, *[np.zeros(1)] * (3 - len(axes))]


def viewer_shape(space: StoredSpace) -> tuple[int, ...]:
    """On a box x varies fastest, as in VTK."""
    return (len(space.points),) if isinstance(space, Mesh) else tuple(map(len, viewer_axes(space)[::-1]))


def block_length(shape: tuple[int, ...]) -> int:
    """Blocks are cut along the last axis of the viewer's shape."""
    return min(shape[-1], max(1, BLOCK // prod(shape[:-1])))


def field_blocks(result: Result, nodes: CommonNodes, row: int) -> Iterator[tuple[slice, Fields]]:
    """Each block's place along the last axis of `viewer_shape`, with the values of all fields there.

    On a mesh, a field of lower degree than the others is held whole.
    """
    space, shape = nodes.space, viewer_shape(nodes.space)
    coarse = [name for name in nodes.fields if isinstance(space, Mesh) and result.spaces[name] is not space]
    lifted = {name: nodes.fields[name](read_part(result, row, name, slice(None))) for name in coarse}
    for start in range(0, shape[-1], block_length(shape)):
        part, fields = slice(start, min(start + block_length(shape), shape[-1])), {}
        for name in nodes.fields:
            if name in lifted:
                values = lifted[name][part]
            elif isinstance(space, GridSpace):
                x, *others = closed_axes(space)
                values = _slab(result, row, name, [x[part], *others]).T
            else:
                values = read_part(result, row, name, part)
            fields[name] = values.reshape(*shape[:-1], -1)
        yield part, fields


def read_part(result: Result, row: int, name: str, part: slice) -> Array:
    """A stretch of a stored field, along its first axis."""
    stored = result._vectors
    if stored.size <= BLOCK:
        return stored.fields(row)[name][part]
    block = next(block for block in stored.blocks if block.name == name)
    (start, stop, _), stride = part.indices(block.shape[0]), prod(block.shape[1:])
    return stored.values(row, block.offset + start * stride, block.offset + stop * stride).reshape(-1, *block.shape[1:])


def _slab(result: Result, row: int, name: str, targets: list[Array]) -> Array:
    """A field on a grid at `targets`, from only those of its planes in x that lie around them."""
    space = result.spaces[name]
    assert isinstance(space, GridSpace)
    x = closed_axes(space)[0]
    places = np.interp(targets[0][[0, -1]], x, np.arange(len(x)))
    first, stop = int(np.floor(places[0])), int(np.ceil(places[1])) + 1
    values = read_part(result, row, name, slice(first, stop))
    if stop > len(space.axes[0]):  # a periodic axis ends with its first plane
        values = np.concatenate([values, read_part(result, row, name, slice(1))])
    return resample(GridSpace((x[first:stop], *space.axes[1:]), (False, *space.periodic[1:])), values, targets)
