"""A mesh that is refined step by step, with its systems. Rank 0 keeps it whole, and all ranks solve on it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.parallel import kept_on_first_rank, on_first_rank, share
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.adapt import estimate
from ahtbd_hpc.discretization.fem.adapt.refine import split_marked
from ahtbd_hpc.discretization.fem.adapt.round_parts import RoundParts, find_round_parts
from ahtbd_hpc.discretization.fem.adapt.subdivision import (
    Subdivision,
    children_in,
    into_simplices,
    on_children,
    subdivided,
)
from ahtbd_hpc.discretization.fem.exchange import fetch
from ahtbd_hpc.discretization.fem.formats.gmsh_writer import write_gmsh
from ahtbd_hpc.discretization.fem.mesh import ElementMesh, Lattice
from ahtbd_hpc.discretization.fem.meshing.box import coarse_box
from ahtbd_hpc.discretization.fem.meshing.meshfile import load_mesh
from ahtbd_hpc.discretization.fem.meshing.partition import in_order, refinement_levels, scatter
from ahtbd_hpc.discretization.fem.system import FiniteElementSystem
from ahtbd_hpc.model.problem import Box, MeshFile, Problem

Carry = Callable[[Array, Parameters | None], Array]  # takes a solution, or a mode (`None`), to another mesh


def why_not_adaptable(mesh: ElementMesh) -> str:
    if mesh.lattice and any(mesh.lattice.periodic):
        return "a periodic box"
    return "a periodic mesh in three dimensions" if mesh.seams and mesh.dimension == 3 else ""


class AdaptiveMesh:
    """All methods are collective. `system` is on the current mesh."""

    def __init__(self, problem: Problem, system: FiniteElementSystem) -> None:
        self._problem, self.system, self._comm = problem, system, system.layout.comm
        loaded = kept_on_first_rank(self._comm, lambda: _whole_mesh(problem))
        self._whole = loaded[0] if loaded else None
        self.round_parts: RoundParts = share(self._comm, loaded and loaded[1])

    def cut_into_simplices(self) -> Carry:
        """The first step, which also puts the nodes of a refined mesh on its circles, spheres and cylinders."""
        return self._advance(into_simplices)

    def refine(self, errors: Sequence[Array], shares: Sequence[float]) -> Carry:
        """Split the cells that hold such a share of each of the errors, which are given for this rank's cells."""
        (block,), total = self.system.unknowns.mesh.blocks, self.system.unknowns.mesh.cell_count
        whole = fetch(
            self._comm, block.numbers, np.column_stack(errors), total, np.arange(total * (not self._comm.rank))
        )

        def split(mesh: ElementMesh) -> Subdivision:
            return split_marked(mesh, np.unique(np.concatenate([*map(estimate.largest, whole.T, shares)])))

        return self._advance(split)

    def enriched(self) -> "Enrichment":
        return Enrichment(self._problem, self.system, self.round_parts)

    def save(self, path: Path) -> None:
        """On rank 0 alone."""
        assert self._whole is not None
        write_gmsh(path, self._whole)

    def _advance(self, cut: Callable[[ElementMesh], Subdivision]) -> Carry:
        comm, old, dimension = self._comm, self.system, self.system.hints.dimension
        ancestry = [np.empty(0, np.int64), np.empty((0, dimension + 1, dimension))]

        def subdivide() -> None:
            assert self._whole is not None
            mesh, pieces = subdivided(self._whole, cut(self._whole))
            self._whole, ancestry[:] = self.round_parts.rounded(mesh, MPI.COMM_SELF), (pieces.parents, pieces.corners)

        on_first_rank(comm, subdivide)
        part = scatter(self._whole, comm)
        self.system = FiniteElementSystem(self._problem, comm, [part])
        parents, corners = (
            fetch(comm, np.arange(len(rows)), rows, part.cell_count, part.blocks[0].numbers) for rows in ancestry
        )
        return partial(_carried, old, self.system, parents, corners)


class Enrichment:
    """The system on a mesh of simplices that is refined once everywhere, to measure that mesh's error."""

    def __init__(self, problem: Problem, coarse: FiniteElementSystem, round_parts: RoundParts) -> None:
        comm, mesh = coarse.layout.comm, coarse.unknowns.mesh
        plain = mesh.refined(comm)
        rounded = round_parts.rounded(plain, comm)
        self.system = FiniteElementSystem(problem, comm, [mesh, rounded])
        self.carry: Carry = partial(self.system.transfer, coarse)
        self.surplus = partial(estimate.surplus, self.system.unknowns)
        before, after = plain.blocks[0].geometry, rounded.blocks[0].geometry
        swept = np.abs(after - before).max(axis=(1, 2)) * np.ptp(before, axis=1).max(axis=1) ** (mesh.dimension - 1)
        self._swept = swept.reshape(-1, 2**mesh.dimension).sum(axis=1)

    def cell_errors(self, shares: Array, change: float) -> Array:
        """For this rank's coarse cells, from each unknown's share in a value's change from one mesh to the other.

        What the shares leave of the change is put down to the boundary, by how far each cell's part of it has moved.
        """
        comm, errors = self.system.layout.comm, estimate.by_parent(self.system.unknowns, shares)
        swept, rest = comm.allreduce(self._swept.sum()), change - comm.allreduce(errors.sum())
        return np.abs(errors) + (abs(rest) * self._swept / swept if swept else 0.0)


def _whole_mesh(problem: Problem) -> tuple[ElementMesh, RoundParts]:
    domain = problem.domain
    if isinstance(domain, Box):
        mesh, refinements = coarse_box(Lattice(domain.bounds, domain.cells, domain.periodic), MPI.COMM_SELF)
    else:
        assert isinstance(domain, MeshFile)
        mesh, refinements = load_mesh(domain.path, domain.periodic), domain.refine
    mesh, round_parts = find_round_parts(replace(mesh, notes=()))
    return in_order(refinement_levels(mesh, refinements, MPI.COMM_SELF)[-1]), round_parts


def _carried(
    old: FiniteElementSystem,
    new: FiniteElementSystem,
    parents: Array,
    corners: Array,
    u: Array,
    parameters: Parameters | None,
) -> Array:
    """`parents` and `corners` place this rank's new cells in the old ones."""
    comm, (child,), carried = new.layout.comm, new.unknowns.mesh.blocks, []
    for source, values, nodes in zip(old.unknowns.nodes, old.nodal(u, parameters), new.unknowns.nodes):
        on_cells = np.empty(nodes.of_cells[0].shape)
        for block, of_cells in zip(old.unknowns.mesh.blocks, source.of_cells):
            mine, rows = children_in(block, parents)
            on_parents = fetch(comm, block.numbers - block.span.start, values[of_cells], len(block.span), rows)
            on_cells[mine] = on_children(block.cell, on_parents, corners[mine], child.cell, nodes.degree)
        carried.append(nodes.from_cells([on_cells]))
    return new.unknowns.picked(carried, old.unknowns.scalar_values(u))
