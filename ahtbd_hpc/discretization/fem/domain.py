"""A problem's domain as distributed meshes, and its boundary conditions by the marks of their facets."""

from dataclasses import dataclass
from math import factorial, prod

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import kept_on_first_rank
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.box import coarsest_box, halvings
from ahtbd_hpc.discretization.fem.mesh import Lattice, Mesh
from ahtbd_hpc.discretization.fem.partition import distribute
from ahtbd_hpc.discretization.memory_check import check_fits
from ahtbd_hpc.model.problem import BoundaryPart, Box, MeshFile, Problem
from ahtbd_hpc.model.symbols import Expr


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


def mesh_levels(problem: Problem, comm: MPI.Intracomm) -> list[Mesh]:
    """Collective. This rank's part of the mesh, after its parts of the coarser meshes that it was refined from."""
    domain = problem.domain
    if isinstance(domain, Box):
        lattice = Lattice(domain.bounds, domain.cells, domain.periodic)
        _check_size(problem, prod(lattice.cells), len(lattice.cells), comm, "cells")
        return distribute(kept_on_first_rank(comm, lambda: coarsest_box(lattice)), halvings(lattice), comm)
    assert isinstance(domain, MeshFile)
    from ahtbd_hpc.discretization.fem.meshfile import load_mesh

    whole = kept_on_first_rank(comm, lambda: load_mesh(domain.path))
    cells, dimension, simplex = comm.bcast(whole and (whole.cell_count, whole.dimension, whole.cell.simplex))
    cubes = (cells << dimension * domain.refine) // (factorial(dimension) if simplex else 1)
    _check_size(problem, cubes, dimension, comm, "refine" if domain.refine else "mesh")
    return distribute(whole, domain.refine, comm)


def _check_size(problem: Problem, cubes: int, dimension: int, comm: MPI.Intracomm, key: str) -> None:
    """`cubes` is about the number of vertices. Each node has at least the neighbours that it has among simplices."""
    unknowns = cubes * sum(degree**dimension for degree in field_degrees(problem))
    check_fits(unknowns, 2 ** (dimension + 1) - 1, comm, problem.place("domain", key))


def boundary_conditions(problem: Problem, mesh: Mesh) -> list[Conditions]:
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


def _marks(problem: Problem, mesh: Mesh, part: BoundaryPart) -> frozenset[int]:
    if part.name == "all":
        return mesh.exterior
    place = problem.place("boundary", part.name)
    if part.name not in mesh.groups:
        others = "" if mesh.groups else " (the file has no physical groups of its cells' sides)"
        known = ", ".join(["all", *mesh.groups])
        raise InputError(f"{place}: the mesh has no boundary '{part.name}'. Its boundaries are: {known}{others}.")
    if part.inflow and not mesh.groups[part.name] <= mesh.exterior:
        raise InputError(
            f"{place}: '{part.name}' runs through the inside of the mesh, where a flux has no outward side. "
            "Only a value can be fixed there."
        )
    return mesh.groups[part.name]
