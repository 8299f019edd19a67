"""Integrals, extrema and point values of pointwise expressions."""

from dataclasses import replace

import numpy as np

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.fem.mesh import INTERIOR
from ahtbd_hpc.discretization.fem.patches import FieldState, Patch, PatchSample, Regions, node_patches
from ahtbd_hpc.discretization.fem.probes import point_patches
from ahtbd_hpc.discretization.fem.unknowns import Unknowns
from ahtbd_hpc.discretization.kernels import Kernel, Values
from ahtbd_hpc.model.expressions.groups import WHOLE_BOUNDARY
from ahtbd_hpc.model.problem import Problem, Reduction
from ahtbd_hpc.model.symbols import NORMAL, holds


class Reducer:
    """All methods are collective."""

    def __init__(self, problem: Problem, unknowns: Unknowns, regions: Regions) -> None:
        self._mesh, self._comm, self._regions = unknowns.mesh, unknowns.comm, regions
        self._refinements = getattr(problem.domain, "refine", 0)
        self._at_nodes = node_patches(self._mesh, max(n.degree for n in unknowns.nodes))
        self._at_point = {r.point: self._located(r) for r in problem.reductions if r.point}
        for reduction in problem.reductions:
            if holds(reduction.operand, NORMAL) and min(self.shares(reduction.boundary).values(), default=1) < 1:
                raise InputError(
                    f"{reduction.place}: '{reduction.boundary}' runs through the inside of the mesh, where it has no "
                    "outward normal. Write the direction with ex, ey and ez."
                )

    def shares(self, boundary: str | None) -> dict[int, float]:
        """The weight of each region of an integral. A facet inside the mesh gets the mean of its two sides."""
        if boundary is None:
            return {INTERIOR: 1.0}
        marks = self._mesh.exterior if boundary == WHOLE_BOUNDARY else self._mesh.groups[boundary]
        return {mark: 1 / self._mesh.sides(mark) for mark in sorted(marks)}

    def reduce(self, state: FieldState, reduction: Reduction, kernel: Kernel, uniform: Values) -> float:
        state = replace(state, uniform=uniform)
        if reduction.kind == "integral":
            return self.integral(state, kernel, reduction.boundary)
        if reduction.path:
            try:
                patches = self._located(reduction)
            except InputError:
                return np.nan  # the point has moved out of the domain
        else:
            patches = self._at_point[reduction.point] if reduction.kind == "at" else self._at_nodes
        extreme = np.min if reduction.kind == "min" else np.max
        found = [extreme(kernel(PatchSample(state, patch))[0]) for patch in patches]
        # MPI's own maximum may drop NaN.
        return float(extreme(np.concatenate(self._comm.allgather([extreme(found)] if found else []))))

    def integral(self, state: FieldState, kernel: Kernel, boundary: str | None = None) -> float:
        mine = sum(
            share * float(np.sum(kernel(PatchSample(state, patch))[0] * patch.measure))
            for region, share in self.shares(boundary).items()
            for patch in self._regions[region]
        )
        return float(self._comm.allreduce(mine))

    def _located(self, reduction: Reduction) -> list[Patch]:
        return point_patches(self._mesh, reduction.point, self._refinements, self._comm, reduction.place)
