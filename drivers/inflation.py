"""Iterations near a singular point, with and without inflation. Run as `python drivers/inflation.py [CELLS]`.

The first table is the paper's Gauss-Seidel example. The second solves with the Jacobian of Allen-Cahn on a square,
as its first eigenvalue goes to zero. All three methods there share one multigrid preconditioner, built at lam = 0.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.model import parse_problem
from ahtbd_hpc.solvers.linear.block_elimination import Elimination, no_border
from ahtbd_hpc.solvers.linear.bordered_gmres import Krylov, LinearProblem
from ahtbd_hpc.solvers.linear.inflation_normal_equations import PrintedInflation, bordered_square
from ahtbd_hpc.solvers.multigrid_strategies import Multigrid
from ahtbd_hpc.solvers.sparse import SparseSolver

PROBLEM = """
[domain]
box = [[0, "pi"], [0, "pi"]]
cells = [{cells}, {cells}]
[parameters]
lam = 0
[equations]
u = "lap(u) + lam*u - u^3"
[boundary.all]
u = 0
[continuation]
parameter = "lam"
range = [0, 3]
"""
TOLERANCE = 1e-8


def gauss_seidel_sweeps(epsilon: float, inflated: bool) -> int:
    """Sweeps on the paper's 3 by 3 system, from x = b, until the residual is below 1e-8."""
    matrix = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]]) + epsilon * np.eye(3)
    rhs = np.array([-1.0, -1, 2])
    basis = np.column_stack([np.eye(3), np.full(3, 3**-0.5)])[:, : 3 + inflated]
    system, unknowns = basis.T @ matrix @ basis, np.append(rhs, 0.0)[: 3 + inflated]
    sweep = np.linalg.solve(np.tril(system), basis.T)
    sweeps = 0
    while np.linalg.norm(residual := rhs - matrix @ (basis @ unknowns)) > TOLERANCE:
        unknowns = unknowns + sweep @ residual
        sweeps += 1
    return sweeps


@dataclass(frozen=True)
class Outcome:
    iterations: int
    error: float  # relative


def compare(cells: int, eigenvalues: list[float], comm: MPI.Intracomm) -> Iterator[dict[str, Outcome]]:
    """Each method's outcome for each eigenvalue, on a made-up solution with a large part along the null vector."""
    problem = parse_problem(PROBLEM.format(cells=cells))
    system, work = discretize(problem, comm), Work()
    solver = SparseSolver(system, work, printed_inflation=False)
    vectors, u = solver.vectors, system.start(problem.parameters)
    critical = 2 * (2 * cells / np.pi * np.sin(np.pi / (2 * cells))) ** 2
    solver.linearize(u, {"lam": 0.0})
    multigrid, krylov = Multigrid(solver.pencil, system.hints, work, strong=False), Krylov(vectors, work)
    multigrid.inverse(solver.pencil, None)
    for eigenvalue in eigenvalues:
        solver.linearize(u, {"lam": critical - eigenvalue})
        pencil, null = solver.pencil, solver.spectrum().vectors[:1]
        exact = vectors.noise(1) + null[0] / vectors.max(np.array([abs(null).max(initial=0.0)]))
        linear = LinearProblem(pencil, no_border(pencil), pencil.apply(exact), np.zeros(0))
        inverse = multigrid.inverse(pencil, None)
        solutions: dict[str, tuple[int, Array]] = {}
        for name, near_null in (("plain", None), ("on J", (null, null))):
            x, _ = krylov.solve(linear, Elimination(pencil, inverse, linear.border, False, near_null), TOLERANCE, 200)
            solutions[name] = krylov.iterations, x
        printed = PrintedInflation(bordered_square(linear, inverse), work)
        x = printed.step(linear.rhs, TOLERANCE)
        # The normal equations see the null vector's part only once the rest is gone, so they need a second solve.
        x += printed.step(linear.rhs - pencil.apply(x), TOLERANCE)
        solutions["printed"] = max(printed.iterations), x
        yield {
            name: Outcome(count, float(vectors.norms(x - exact) / vectors.norms(exact)))
            for name, (count, x) in solutions.items()
        }


def main(cells: int) -> None:
    say = PETSc.Sys.Print
    say("Gauss-Seidel sweeps\n epsilon     plain  inflated")
    for epsilon in (1, 1e-1, 1e-2, 1e-3, 1e-4, 0):
        inflated = gauss_seidel_sweeps(epsilon, True) if epsilon else "-"
        say(f"{epsilon:8g}{gauss_seidel_sweeps(epsilon, False):10}{inflated:>10}")
    say(f"\nIterations in one solve (and the solution's error) on {cells} by {cells} cells")
    say(f"eigenvalue{'plain':>16}{'inflation on J':>18}{'printed form':>18}")
    eigenvalues = [10.0**-power for power in range(1, 11)]
    for eigenvalue, outcomes in zip(eigenvalues, compare(cells, eigenvalues, MPI.COMM_WORLD)):
        say(f"{eigenvalue:8.0e}" + "".join(f"{one.iterations:10} ({one.error:.0e})" for one in outcomes.values()))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 64)
