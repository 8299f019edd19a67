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
from ahtbd_hpc.model.expressions.derivatives import derivative
from ahtbd_hpc.model.problem import Problem

_COARSEST_NODES = 150  # a direct solve costs nothing here
# A point smoother works only along the strongly coupled axes, so only those within this ratio are coarsened.
_SIMILAR_SPACING = 1.5


def prolongations(problem: Problem, axes: Sequence[Axis], numbering: Numbering) -> list[PETSc.Mat]:
    """Coarsest first. A coarse node stays on the rank that owns it on the finest grid."""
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
        coarse = Numbering(numbering.comm, cuts, free, numbering.scalars)
        matrices.append(interpolation(coarse, numbering, positions))
        numbering = coarse
    return matrices[::-1]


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
    for equation, gradient in zip(problem.equations, problem.symbols.gradients):
        kernel = Kernel(
            sum((term.coefficient * derivative(term.flux[axis], slope) for term in equation.divergences), 0 * slope)
            for axis, slope in enumerate(gradient)
        )
        if set(kernel.inputs) <= set(uniform) and all(0 < abs(value) < np.inf for value in kernel(uniform)):
            found.append(np.log(np.abs(kernel(uniform))))
    return np.exp(np.mean(found, axis=0) / 2) if found else np.ones(problem.dimension)
