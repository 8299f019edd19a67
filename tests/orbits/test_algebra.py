"""The pieces below the tracker: collocation, the two linear solvers, and products of matrices."""

import numpy as np
import pytest
from pytest import approx

from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.model import parse_problem
from ahtbd_hpc.orbits.collocation.adaptation import on_new_mesh, time_errors
from ahtbd_hpc.orbits.collocation.equations import OrbitEquations
from ahtbd_hpc.orbits.collocation.metric import Gauge, OrbitMetric
from ahtbd_hpc.orbits.collocation.radau import Radau
from ahtbd_hpc.orbits.collocation.space import OrbitSpace
from ahtbd_hpc.orbits.linear.condensation import CondensingSolver
from ahtbd_hpc.orbits.linear.interface import BorderedProblem
from ahtbd_hpc.orbits.linear.newton_krylov import KrylovSolver
from ahtbd_hpc.orbits.linear.periodic_qr import product_eigenpairs
from tests.orbits.cycles import FOLDING

TANGLED = """
[domain]
box = [[0, 1]]
cells = [3]
[parameters]
p = 0.3
[equations]
u = "0.1*lap(u) + p*u - v - u^3 + integral(u*v)"
v = "0.1*lap(v) + p^2*v + u - u*v"
[mass]
u = "1 + p + 0.2*v^2"
[continuation]
parameter = "p"
range = [0, 1]
"""


def wave(space, durations, p=0.3):
    """A smooth closed curve on this mesh."""
    angles = 2 * np.pi * space.node_times(durations)[..., None] / durations.sum()
    states = np.cos(angles) * seeded_noise(space.layout, 0) + np.sin(angles) * seeded_noise(space.layout, 1)
    return space.join(states, np.log(durations), p)


@pytest.mark.parametrize("stages", [4, 6])
def test_radau_s_rule_has_its_order(stages):
    scheme = Radau(stages)
    powers = np.arange(2 * stages - 1)
    assert scheme.nodes ** powers[:, None] @ scheme.weights == approx(1 / (powers + 1))
    assert scheme.slopes @ scheme.nodes**stages == approx(stages * scheme.nodes ** (stages - 1))
    assert scheme.interpolation(np.array([0.3])) @ np.append(0, scheme.nodes) ** stages == approx([0.3**stages])


def test_a_new_mesh_keeps_the_orbit_and_the_error_estimate_falls_with_it():
    space = OrbitSpace(discretize(parse_problem(FOLDING), MPI.COMM_SELF).layout, 4)
    coarse, fine = (wave(space, np.full(count, 1 / count)) for count in (8, 16))
    assert on_new_mesh(space, coarse, np.arange(17) / 2) == approx(fine, abs=2e-4)
    errors = [time_errors(OrbitMetric(space, 1, np.ones(2), space.intervals(z)), z).max() for z in (coarse, fine)]
    assert errors[0] / errors[1] == approx(2**5, rel=0.2)


@pytest.mark.parametrize("rigid", [False, True])
def test_the_gauge_takes_out_a_shift_in_time_and_nothing_twice(rigid):
    space = OrbitSpace(discretize(parse_problem(FOLDING), MPI.COMM_SELF).layout, 4)
    rng = np.random.default_rng(0)
    z = wave(space, rng.uniform(0.1, 1, 7))
    gauge = Gauge(OrbitMetric(space, 1, np.array([1.0, 3.0]), 7), z, rigid)
    assert gauge.removed_from(space.join(space.velocities(z))) == approx(0, abs=1e-10)
    assert gauge.readings(gauge.removed_from(rng.standard_normal(len(z)))) == approx(0, abs=1e-10)


@pytest.mark.parallel
@pytest.mark.parametrize("condensed", [True, False])
def test_a_solve_agrees_with_differences_of_the_residual(comm, condensed):
    problem = parse_problem(TANGLED)
    system = discretize(problem, comm)
    space = OrbitSpace(system.layout, 4)
    z = wave(space, np.array([0.5, 0.3, 0.4]))
    equations = OrbitEquations(system, space, problem.parameters, "p", space.rows(z)[0], Work())
    solver = CondensingSolver(equations, 1e-7) if condensed else KrylovSolver(equations, 1e-7, 1.0, 0.0)
    metric = OrbitMetric(space, 1, np.array([1.0, 0.5]), 3)
    gauge, states = Gauge(metric, z, solver.rigid), space.states(z)
    normals, force = [metric.unit(z), metric.unit(z**2)], np.sin(states)
    gauge_values = 0.1 + 0 * gauge.readings(z)
    solver.linearize(z, metric)
    step, (amount,) = solver.solve(
        BorderedProblem(states**2, gauge, gauge_values, normals, np.array([0.2, 0.3]), [force]), 1e-9
    )
    size = 1e-5 / metric.norm(step)
    change = (equations.residual(z + size * step) - equations.residual(z - size * step)) / (2 * size)
    assert change + amount * force == approx(states**2, abs=1e-6 * metric.norm(step))
    assert gauge.readings(step) == approx(gauge_values)
    assert [metric.dot(normal, step) for normal in normals] == approx([0.2, 0.3])


@pytest.mark.parametrize("seed", range(3))
def test_a_product_keeps_eigenvalues_that_differ_by_a_hundred_orders(seed):
    rng, count = np.random.default_rng(seed), 40
    frames = [np.linalg.qr(rng.standard_normal((5, 5)))[0] for _ in range(count)]
    core = np.diag([20.0, 1.001, 1.001, -0.999, 0.05]) + np.triu(rng.uniform(-0.1, 0.1, (5, 5)), 1)
    core[1:3, 1:3] = 1.001 * np.array([[np.cos(0.1), -np.sin(0.1)], [np.sin(0.1), np.cos(0.1)]])
    factors = np.array([frames[(j + 1) % count] @ core @ frames[j].T for j in range(count)])
    values = product_eigenpairs(factors)[0]
    assert abs(values) == approx(np.array([20, 1.001, 1.001, 0.999, 0.05]) ** count, rel=1e-7, abs=0)
    assert sorted(np.angle(values[1:3])) == approx([4 - 2 * np.pi, 2 * np.pi - 4])
