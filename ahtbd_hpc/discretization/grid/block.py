"""This rank's block of nodes, and the exchange of the layer of ghost nodes round it."""

from collections.abc import Sequence
from math import prod

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.discretization.grid.axes import Axis, Region, outer_product, overlap, shape_of, with_span, within
from ahtbd_hpc.discretization.grid.numbering import Numbering

# Arrays of this many numbers stay in the processor's cache, which makes a residual several times faster.
_NODES_PER_SLAB = 2**15


class NodeBlock:
    """Nodal arrays cover `owned`, and padded ones `padded`. Both have the fields as their last index.

    Beyond a wall a ghost holds the quadratic extrapolation, which turns a central difference into a one-sided one.
    """

    def __init__(self, axes: Sequence[Axis], numbering: Numbering) -> None:
        self.axes, self.numbering, self.owned = tuple(axes), numbering, numbering.owned
        self.fields = len(numbering.free)
        self.padded: Region = tuple(range(span.start - 1, span.stop + 1) for span in self.owned)
        self.shape = (*shape_of(self.owned), self.fields)
        self.volumes = outer_product([axis.widths(span) for axis, span in zip(axes, self.owned)])
        self.slabs = _slabs(self.owned)
        self._unknowns = within(numbering.own_free(0), self.owned) if numbering.is_regular else numbering.mask()
        self._grid = self._distributed_grid()

    def _distributed_grid(self) -> PETSc.DMDA | None:
        comm: MPI.Comm = self.numbering.comm
        split = self.numbering.split
        if prod(split) < comm.size:
            comm = comm.Split(0 if self.slabs else MPI.UNDEFINED)
        if not self.slabs:
            return None
        kinds = PETSc.DM.BoundaryType
        # PETSc's first axis varies fastest, so it is our last.
        return PETSc.DMDA().create(
            dof=self.fields,
            sizes=[axis.nodes for axis in self.axes[::-1]],
            proc_sizes=split[::-1],
            ownership_ranges=[np.diff(cut).tolist() for cut in self.numbering.cuts[::-1]],
            boundary_type=[kinds.PERIODIC if axis.periodic else kinds.GHOSTED for axis in self.axes[::-1]],
            stencil_type=PETSc.DMDA.StencilType.BOX,
            stencil_width=1,
            comm=comm,
        )

    def wall(self, axis: int, end: int) -> Region:
        """This rank's nodes on a side of the box; there may be none."""
        return overlap(self.owned, with_span(self.owned, axis, self.axes[axis].wall(end)))

    def wall_areas(self, axis: int, end: int) -> Array:
        """The share of the side that each of those nodes stands for."""
        return self.volumes[within(self.wall(axis, end), self.owned)] * (2 / self.axes[axis].step)

    def new_nodal(self) -> Array:
        return np.zeros(self.shape)

    def new_padded(self) -> Array:
        return np.zeros((*shape_of(self.padded), self.fields))

    def insert(self, u: Array, nodal: Array) -> None:
        """Writes the unknowns into a nodal array, and leaves its fixed values."""
        own = u[: self.numbering.own_nodal]
        nodal[self._unknowns] = own.reshape(nodal[self._unknowns].shape) if self.numbering.is_regular else own

    def extract(self, nodal: Array, scalars: Sequence[float] | Array) -> Array:
        """A new vector of this rank's unknowns."""
        own, count = nodal[self._unknowns], self.numbering.own_nodal
        u = np.empty(self.numbering.sizes[0], dtype=nodal.dtype)
        u[:count].reshape(own.shape)[...] = own
        u[count:] = scalars[: self.numbering.own_scalars]
        return u

    def pad(self, nodal: Array, padded: Array) -> None:
        if self._grid is not None:
            owned, ghosted = self._vectors(nodal, padded)
            self._grid.globalToLocal(owned, ghosted)
            owned.destroy()
            ghosted.destroy()
        for layers in self._wall_layers(padded):
            layers[0] = layers[3] + 3 * (layers[1] - layers[2])

    def pad_transposed(self, padded: Array) -> Array:
        """The transpose of `pad`: adds each ghost's entry to the nodes that it is made from. Overwrites `padded`."""
        for layers in self._wall_layers(padded)[::-1]:
            for layer, weight in ((1, 3), (2, -3), (3, 1)):
                layers[layer] += weight * layers[0]
            layers[0] = 0
        nodal = self.new_nodal()
        if self._grid is not None:
            owned, ghosted = self._vectors(nodal, padded)
            self._grid.localToGlobal(ghosted, owned, PETSc.InsertMode.ADD_VALUES)
            owned.destroy()
            ghosted.destroy()
        return nodal

    def _vectors(self, nodal: Array, padded: Array) -> tuple[PETSc.Vec, PETSc.Vec]:
        assert self._grid is not None
        sizes = (nodal.size, prod(axis.nodes for axis in self.axes) * self.fields)
        owned = PETSc.Vec().createWithArray(nodal.reshape(-1), sizes, self.fields, self._grid.comm)
        return owned, PETSc.Vec().createWithArray(padded.reshape(-1), bsize=self.fields, comm=PETSc.COMM_SELF)

    def _wall_layers(self, padded: Array) -> list[Array]:
        """For each wall on this rank, a view whose first index runs inwards from the ghost."""
        return [
            padded.swapaxes(0, index)[:: -1 if end else 1]
            for index, axis in enumerate(self.axes)
            for end in (0, 1)
            if not axis.periodic and end * axis.cells in self.owned[index]
        ]


def _slabs(region: Region) -> list[Region]:
    if not all(region):
        return []
    span, layer = region[0], prod(shape_of(region[1:]))
    thickness = max(_NODES_PER_SLAB // layer, 2)
    return [with_span(region, 0, span[start : start + thickness]) for start in range(0, len(span), thickness)]
