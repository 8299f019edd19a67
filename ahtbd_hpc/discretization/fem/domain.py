"""A problem's domain as distributed meshes, and its boundary conditions by the marks of their facets."""

from dataclasses import dataclass
from math import prod

import numpy as np

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import kept_on_first_rank, share
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.mesh import ElementMesh, Lattice
from ahtbd_hpc.discretization.fem.meshing.box import coarse_box
from ahtbd_hpc.discretization.fem.meshing.partition import distribute, refinement_levels
from ahtbd_hpc.discretization.memory_check import check_fits
from ahtbd_hpc.model import in_dimension
from ahtbd_hpc.model.problem import BoundaryPart, Box, MeshFile, Problem
from ahtbd_hpc.model.symbols import Expr

CONSTANT = 1e-13  # a coordinate that varies by less than this share of itself varies by the rounding of refinement


@dataclass(frozen=True)
class Conditions:
    """One field's conditions. Where parts with fixed values meet, the later one in `fixed` holds."""

    fixed: list[tuple[frozenset[int], Expr]]
    inflow: dict[int, Expr]

    @property
    def fixed_by_mark(self) -> dict[int, Expr]:
        return {mark: value for marks, value in self.fixed for mark in marks}


def field_degrees(problem: Problem) -> tuple[int, ...]:
    assert problem.domain is not None and problem.domain.degrees is not None
    return problem.domain.degrees


def mesh_levels(problem: Problem, comm: MPI.Intracomm) -> list[ElementMesh]:
    """Collective. This rank's part of the mesh, after its parts of the coarser meshes that it was refined from."""
    domain = problem.domain
    if isinstance(domain, Box):
        lattice = Lattice(domain.bounds, domain.cells, domain.periodic)
        _check_size(problem, prod(lattice.cells), len(lattice.cells), comm, "cells")
        return refinement_levels(*coarse_box(lattice, comm), comm)
    assert isinstance(domain, MeshFile)
    from ahtbd_hpc.discretization.fem.meshing.meshfile import load_mesh

    whole = kept_on_first_rank(comm, lambda: load_mesh(domain.path, domain.periodic))
    cubes, dimension = share(comm, whole and (sum(len(b.span) * b.cell.volume for b in whole.blocks), whole.dimension))
    size = round(cubes * 2 ** (dimension * domain.refine))
    _check_size(problem, size, dimension, comm, "refine" if domain.refine else "mesh")
    return distribute(whole, domain.refine, comm)


def _check_size(problem: Problem, cubes: int, dimension: int, comm: MPI.Intracomm, key: str) -> None:
    """`cubes` is about the number of vertices. Each node has at least the neighbours that it has among simplices."""
    unknowns = cubes * sum(degree**dimension for degree in field_degrees(problem))
    check_fits(unknowns, 2 ** (dimension + 1) - 1, comm, problem.place("domain", key))


def on_mesh(problem: Problem, mesh: ElementMesh, comm: MPI.Intracomm) -> Problem:
    """Collective. The problem, read again with the mesh's coordinates and groups."""
    if mesh.lattice:
        return problem
    low = np.min([block.geometry.min(axis=(0, 1), initial=np.inf) for block in mesh.blocks], axis=0)
    high = np.max([block.geometry.max(axis=(0, 1), initial=-np.inf) for block in mesh.blocks], axis=0)
    low, high = np.min(comm.allgather(low), axis=0), np.max(comm.allgather(high), axis=0)
    varying = np.flatnonzero(high - low > CONSTANT * np.maximum(abs(low), abs(high))).tolist()
    axes = varying if mesh.embedded and len(varying) == mesh.dimension else []
    problem = in_dimension(
        problem, mesh.axes, surface=mesh.embedded, materials=mesh.materials, boundaries=mesh.groups, axes=axes
    )
    if mesh.turned and problem.vectors:
        raise InputError(
            f"{problem.place('vectors')}: the mesh's periodic sides are turned or mirrored copies of each other. Their "
            "values are tied as they are, which is wrong for a vector's components. Mesh the whole domain."
        )
    return problem


def boundary_conditions(problem: Problem, mesh: ElementMesh) -> list[Conditions]:
    marks = [_marks(problem, mesh, part) for part in problem.boundaries]
    conditions = []
    for field in range(len(problem.fields)):
        fixed, inflow, taken = [], {}, frozenset[int]()
        for part, held in zip(problem.boundaries[::-1], marks[::-1]):
            if field in part.fixed:
                fixed.append((held - taken, part.fixed[field]))
            elif field in part.inflow:
                inflow.update(dict.fromkeys(sorted(held - taken), part.inflow[field]))
            else:
                continue
            taken |= held
        conditions.append(Conditions([entry for entry in fixed[::-1] if entry[0]], inflow))
    return conditions


def _marks(problem: Problem, mesh: ElementMesh, part: BoundaryPart) -> frozenset[int]:
    place = problem.place("boundary", part.name)
    if part.name == "all":
        if not mesh.exterior and not mesh.lattice:
            raise InputError(f"{place}: the mesh has no boundary: it is closed, or all of its sides are periodic.")
        return mesh.exterior
    if part.name not in mesh.groups:
        others = "" if mesh.groups else " (the file has no groups of its cells' sides)"
        cells = f" '{part.name}' is a group of cells." if part.name in mesh.materials else ""
        known = ", ".join(["all", *mesh.groups])
        raise InputError(
            f"{place}: the mesh has no boundary '{part.name}'.{cells} Its boundaries are: {known}{others}."
        )
    if part.inflow and mesh.groups[part.name] & mesh.tied:
        raise InputError(
            f"{place}: '{part.name}' is periodic, so what leaves there enters on the other side, and it takes no flux. "
            "To untie the sides, set periodic = [] in [domain]."
        )
    if part.inflow and not mesh.groups[part.name] <= mesh.exterior:
        raise InputError(
            f"{place}: '{part.name}' runs through the inside of the mesh, where a flux has no outward side. "
            "Only a value can be fixed there."
        )
    return mesh.groups[part.name]
