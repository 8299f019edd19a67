"""The description of the unknowns that the solver and the result file use."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.system import Layout
from ahtbd_hpc.discretization.fem.mesh import INTERIOR
from ahtbd_hpc.discretization.fem.patches import Regions
from ahtbd_hpc.discretization.fem.reference import ReferenceCell
from ahtbd_hpc.discretization.fem.unknowns import Unknowns
from ahtbd_hpc.model.problem import Problem


def make_layout(problem: Problem, unknowns: Unknowns, regions: Regions) -> Layout:
    """Collective."""
    comm, nodes, scalars = unknowns.comm, unknowns.nodes, np.arange(unknowns.scalars)
    field = unknowns.picked([np.full(n.count, index) for index, n in enumerate(nodes)], len(nodes) + scalars)
    for name, count in zip(problem.fields, comm.allreduce(np.bincount(field, minlength=len(problem.names)))):
        if not count:
            raise InputError(
                f"{problem.place('domain')}: every node of '{name}' is on a fixed boundary; use a finer mesh"
            )
    *starts, end = np.cumsum([0, *(n.total for n in nodes)])
    volumes = [np.empty(len(block.numbers)) for block in unknowns.mesh.blocks]
    for patch in regions[INTERIOR]:
        volumes[patch.index][patch.cells] = patch.measure.sum(axis=1)
    whole = comm.allreduce(sum(part.sum() for part in volumes))
    weights = [
        n.summed([np.outer(part / whole, _shares(block.cell, n.degree)) for block, part in zip(n.mesh.blocks, volumes)])
        for n in nodes
    ]
    return Layout(
        comm=comm,
        size=unknowns.total,
        names=problem.names,
        field=field,
        weight=unknowns.summed(weights, np.ones(len(scalars))),
        natural=unknowns.picked([start + n.number for start, n in zip(starts, nodes)], end + scalars),
    )


def _shares(cell: ReferenceCell, degree: int) -> Array:
    """Each node's share of a cell, from the mass matrix's diagonal: its row sums can be zero or negative."""
    points, weights = cell.quadrature(2 * degree)
    diagonal = weights @ cell.values(points, degree) ** 2
    return diagonal / diagonal.sum()
