"""From equations as symbols to a system of numbers: algebraic, on a grid, by finite elements, or the user's own."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ahtbd_hpc.core.petsc import MPI
    from ahtbd_hpc.core.system import Discretization
    from ahtbd_hpc.model import Problem


def discretize(problem: Problem, comm: MPI.Intracomm) -> Discretization:
    """Collective. Only the kind of discretisation that is used gets imported."""
    from ahtbd_hpc.model.problem import Box
    from ahtbd_hpc.model.stretching import on_starting_box

    problem = on_starting_box(problem)
    if problem.domain is None:
        from ahtbd_hpc.discretization.algebraic import AlgebraicSystem

        return AlgebraicSystem(problem, comm)
    if isinstance(problem.domain, Box) and problem.domain.degrees is None:
        from ahtbd_hpc.discretization.grid import GridSystem

        return GridSystem(problem, comm)
    from ahtbd_hpc.discretization.fem import FiniteElementSystem

    return FiniteElementSystem(problem, comm)
