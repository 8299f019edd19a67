"""Bordered solves, Newton's method and the rightmost eigenvalues, for any `System`."""

from dataclasses import replace

from ahtbd_hpc.core.system import System
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.interface import Solver

# Up to this many unknowns LAPACK finds the whole spectrum sooner than a Krylov method finds a few values.
DENSE_LIMIT = 100


def make_solver(
    system: System,
    work: Work,
    *,
    printed_inflation: bool = False,
    shifts: tuple[complex, ...] = (),
    frequencies: tuple[float, float] | None = None,
) -> Solver:
    """The solver that suits the system. `printed_inflation` sends nearly singular solves through the JᵀJ form.

    `shifts` and `frequencies` are the user's advice to the eigensolver, which overrides the system's.
    """
    if system.layout.size <= DENSE_LIMIT:
        from ahtbd_hpc.solvers.dense import DenseSolver

        return DenseSolver(system, work, printed_inflation)
    from ahtbd_hpc.solvers.sparse import SparseSolver

    solver, hints = SparseSolver(system, work, printed_inflation), system.hints
    solver.hints = replace(hints, shifts=shifts or hints.shifts, frequencies=frequencies or hints.frequencies)
    return solver
