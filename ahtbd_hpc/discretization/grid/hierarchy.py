"""Coarser grids for multigrid, for any number of cells. Each keeps some of the nodes of the one before."""

from collections.abc import Sequence
from math import prod

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.discretization.grid.axes import Axis
from ahtbd_hpc.discretization.grid.interpolation import interpolation
from ahtbd_hpc.discretization.grid.numbering import Numbering
from ahtbd_hpc.discretization.kernels import Kernel, uniform_values
from ahtbd_hpc.model.advection import diffusivity
from ahtbd_hpc.model.problem import Problem

_COARSEST_NODES = 150  # a direct solve costs nothing here
# With fewer nodes than this, a rank spends longer on a level's messages than on its arithmetic.
_FEWEST_NODES_PER_RANK = 250
# A point smoother works only along the strongly coupled axes, so only those within this ratio are coarsened.
_SIMILAR_SPACING = 1.5


def prolongations(problem: Problem, axes: Sequence[Axis], numbering: Numbering) -> list[PETSc.Mat]:
    """Coarsest first. A coarse node stays on the rank that owns it on the finer grid, while that has enough."""
    marks = [np.arange(axis.cells + 1) for axis in axes]  # the cells' ends, as nodes of the finest grid
    lengths = [(axis.high - axis.low) / reach for axis, reach in zip(axes, _reaches(problem))]
    # Each field keeps an unknown; with no wall that fixes one, an axis can shrink to a single node.
    fewest = [1 + max(axis.nodes - len(free[a]) for free in numbering.free) for a, axis in enumerate(axes)]
    matrices = []
    while prod(counts := [int(cut[-1]) for cut in numbering.cuts]) > _COARSEST_NODES:
        spacings = {a: lengths[a] / (len(marks[a]) - 1) for a, count in enumerate(counts) if count > fewest[a]}
        cuts, positions = list(numbering.cuts), [np.arange(count, dtype=float) for count in counts]
        for a, spacing in spacings.items():
            if spacing <= _SIMILAR_SPACING * min(spacings.values()):
                kept = _kept(marks[a])
                positions[a] = np.interp(marks[a][: counts[a]], marks[a][kept], np.arange(len(kept)))
                cuts[a], marks[a] = np.searchsorted(kept, cuts[a]), marks[a][kept]
        free = [
            tuple(range(span.start, cut[-1] - (count - span.stop)) for span, cut, count in zip(region, cuts, counts))
            for region in numbering.free
        ]
        coarse = Numbering(numbering.comm, _on_fewer_ranks(cuts), free, numbering.scalars)
        matrices.append(interpolation(coarse, numbering, positions))
        numbering = coarse
    return matrices[::-1]


def _on_fewer_ranks(cuts: Sequence[Array]) -> list[Array]:
    """Joins neighbouring shares in pairs, along the axis where they are thinnest, until they are large enough.

    The second rank of each pair is left with an empty share, and takes no part in that level's messages.
    """
    cuts, nodes = list(cuts), prod(int(cut[-1]) for cut in cuts)
    while True:
        ends = [np.unique(cut) for cut in cuts]
        ranks = prod(len(distinct) - 1 for distinct in ends)
        if ranks == 1 or nodes >= _FEWEST_NODES_PER_RANK * ranks:
            return cuts
        axis = min((a for a in range(len(cuts)) if len(ends[a]) > 2), key=lambda a: ends[a][-1] / (len(ends[a]) - 1))
        kept = np.union1d(ends[axis][::2], ends[axis][-1:])
        cuts[axis] = kept[np.searchsorted(kept, cuts[axis])]


def _kept(marks: Array) -> Array:
    """Every second mark. Of an odd number of cells one stays single: the widest, so that widths stay alike."""
    cells = len(marks) - 1
    if cells % 2 == 0 or cells == 1:
        return np.arange(0, cells + 1, 2)
    candidates = np.arange(0, cells, 2)
    single = candidates[np.lexsort((np.abs(2 * candidates + 1 - cells), -np.diff(marks)[candidates]))[0]]
    return np.concatenate([np.arange(0, single + 1, 2), np.arange(single + 1, cells + 1, 2)])


def _reaches(problem: Problem) -> Array:
    """The root of the diffusivity along each axis, as the geometric mean over the fields where it is a constant."""
    uniform, found = uniform_values(problem, problem.parameters), []
    for field in range(len(problem.fields)):
        kernel = Kernel(diffusivity(problem, field))
        if set(kernel.inputs) <= set(uniform) and all(0 < abs(value) < np.inf for value in kernel(uniform)):
            found.append(np.log(np.abs(kernel(uniform))))
    return np.exp(np.mean(found, axis=0) / 2) if found else np.ones(problem.dimension)
