"""Integrals, extrema and point values of pointwise expressions."""

from dataclasses import replace

import numpy as np

from ahtbd_hpc.discretization.fem.mesh import INTERIOR
from ahtbd_hpc.discretization.fem.patches import FieldState, Regions, Sample, node_patches
from ahtbd_hpc.discretization.fem.probes import point_patches
from ahtbd_hpc.discretization.fem.unknowns import Unknowns
from ahtbd_hpc.discretization.kernels import Kernel, Values
from ahtbd_hpc.model.problem import Problem, Reduction


class Reducer:
    """All methods are collective."""

    def __init__(self, problem: Problem, unknowns: Unknowns, regions: Regions) -> None:
        mesh, refinements = unknowns.mesh, getattr(problem.domain, "refine", 0)
        self._comm, self._cells = unknowns.comm, regions[INTERIOR]
        self._at_nodes = node_patches(mesh, max(n.degree for n in unknowns.nodes))
        self._at_point = {
            r.point: point_patches(mesh, r.point, refinements, self._comm, r.place)
            for r in problem.reductions
            if r.kind == "at"
        }

    def reduce(self, state: FieldState, reduction: Reduction, kernel: Kernel, uniform: Values) -> float:
        state = replace(state, uniform=uniform)
        if reduction.kind == "integral":
            return self.integral(state, kernel)
        patches = self._at_point[reduction.point] if reduction.kind == "at" else self._at_nodes
        extreme = np.min if reduction.kind == "min" else np.max
        found = [extreme(kernel(Sample(state, patch))[0]) for patch in patches]
        # MPI's own maximum may drop NaN.
        return float(extreme(np.concatenate(self._comm.allgather([extreme(found)] if found else []))))

    def integral(self, state: FieldState, kernel: Kernel) -> float:
        mine = sum(float(np.sum(kernel(Sample(state, patch))[0] * patch.measure)) for patch in self._cells)
        return self._comm.allreduce(mine)
