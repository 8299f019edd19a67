import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.system import Hints
from tests.solvers import systems
from tests.solvers.systems import MatrixSystem, check_spectrum, laplacian, laplacian_values, linearized, rescaled


@pytest.mark.parallel(1, 3)
@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize(
    ("cells", "dimension", "lam"), [(8, 2, 50), (24, 2, 0), (24, 2, 50), (24, 2, 700), (9, 3, 60), (400, 1, 10)]
)
def test_multiple_and_many_unstable_values(comm, cells, dimension, lam, symmetric):
    system = systems.allen_cahn(comm, cells, dimension, Hints(symmetric, dimension))
    check_spectrum(system, linearized(system, lam).spectrum(), laplacian_values(cells, dimension) + lam)


@pytest.mark.parallel(1, 2)
@pytest.mark.parametrize("cells", [8, 24])
def test_an_exactly_singular_jacobian_has_values_that_are_zero_within_their_errors(comm, cells):
    system = systems.allen_cahn(comm, cells, 2)
    spectrum = linearized(system, -laplacian_values(cells, 2)[1]).spectrum()
    assert list(abs(spectrum.values) <= spectrum.errors)[:4] == [False, True, True, False]
    assert spectrum.errors[1:3].max() < 1e-8


@pytest.mark.parallel(1, 2)
@pytest.mark.parametrize("units", [1e6, 1e-6])
@pytest.mark.parametrize(("cells", "dimension"), [(20, 1), (200, 1), (20, 2)])
def test_hopf_pairs_in_any_units(comm, cells, dimension, units):
    system, exact = systems.brusselator(comm, cells, dimension, 5.7)
    system = rescaled(system, [units, 1], [1 / units, units])
    check_spectrum(system, linearized(system).spectrum(), exact)


@pytest.mark.parametrize("frequency", [3, 100, 1e4, 1e7])
@pytest.mark.parametrize("growth", [0.5, -0.001])
def test_a_fast_pair_is_found_behind_many_slow_modes(comm, frequency, growth):
    rates = np.array([[-0.01, 0, 0], [0.1, growth + 1, frequency], [0, -frequency, growth + 1]])
    system, exact = systems.reaction_diffusion(comm, 150, 1, [1e-4, 1 / np.pi**2, 1 / np.pi**2], rates)
    spectrum = linearized(system).spectrum()
    check_spectrum(system, spectrum, exact)
    assert abs(spectrum.values.imag).max() == pytest.approx(frequency)


def test_a_fast_pair_is_reported_while_it_nears_the_axis(comm):
    matrix = sp.block_diag([laplacian(200) / 1e3, [[-5, 300], [-300, -5]]])
    assert abs(linearized(MatrixSystem(comm, matrix)).spectrum().values - (-5 + 300j)).min() < 1e-6


@pytest.mark.parametrize("growth", [1e2, 1e4, 1e8])
def test_a_strongly_unstable_value_is_found(comm, growth):
    system = MatrixSystem(comm, sp.block_diag([laplacian(200) / 100, [[growth]]]))
    check_spectrum(system, linearized(system).spectrum(), np.r_[growth, laplacian_values(200) / 100])


@pytest.mark.parallel(1, 3)
@pytest.mark.parametrize("units", [1e6, 1e-6])
@pytest.mark.parametrize("cells", [5, 8])
def test_a_singular_mass_matrix_adds_no_values(comm, cells, units):
    system = systems.stokes(comm, cells, growth=80)
    exact = systems.stokes_values(system)
    system = rescaled(system, [1, units, 1 / units, 1], [units, 1, 1 / units, units])
    check_spectrum(system, linearized(system).spectrum(), exact)


def test_an_endless_cluster_of_stable_values_is_cut(comm):
    system, exact = systems.reaction_diffusion(comm, 200, 1, [1, 0], np.array([[12, -1], [0.1, -0.3]]))
    spectrum = linearized(system).spectrum()
    assert not spectrum.doubt
    assert spectrum.values[0] == pytest.approx(exact.real.max())
    assert spectrum.values[1] == pytest.approx(np.sort(exact.real)[-2])
    assert spectrum.values[2].real == pytest.approx(-0.3, abs=1e-3)


@pytest.mark.parametrize("size", [1, 3, 200])
def test_no_mass_means_no_values(comm, size):
    system = MatrixSystem(comm, sp.identity(size), sp.csr_matrix((size, size)))
    assert len(linearized(system).spectrum().values) == 0


def test_a_few_unknowns_with_mass_among_many_without(comm):
    mass = sp.diags(np.r_[np.zeros(199), 1, 1])
    system = MatrixSystem(comm, sp.block_diag([laplacian(200), [[2, 0], [0, -3]]]), mass, [0] * 199 + [1, 2])
    check_spectrum(system, linearized(system).spectrum(), [2, -3])


@pytest.mark.parallel
def test_a_zero_jacobian_has_zero_values(comm):
    spectrum = linearized(MatrixSystem(comm, sp.csr_matrix((2, 2)))).spectrum()
    assert list(spectrum.values) == [0, 0]
    assert spectrum.vectors.shape[0] == 2


def test_a_jordan_block_keeps_its_sign(comm):
    spectrum = linearized(MatrixSystem(comm, np.array([[-1.0, 1], [0, -1]]))).spectrum()
    assert spectrum.values == pytest.approx([-1, -1])
    assert spectrum.errors.max() < 1e-6


@pytest.mark.parametrize("size", [2, 200])
def test_a_jacobian_that_is_not_finite_fails(comm, size):
    with pytest.raises(SolveFailed):
        linearized(MatrixSystem(comm, sp.identity(size) * np.nan)).spectrum()


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), cells=st.sampled_from([12, 80]))
def test_random_reaction_diffusion_systems(seed, cells):
    from ahtbd_hpc.core.petsc import MPI

    random = np.random.default_rng(seed)
    rates = random.normal(size=(3, 3)) * 10 ** random.uniform(0, 2)
    system, exact = systems.reaction_diffusion(MPI.COMM_WORLD, cells, 1, 10 ** random.uniform(-2, 0, 3), rates)
    system = rescaled(system, *10 ** random.uniform(-6, 6, (2, 3)))
    check_spectrum(system, linearized(system).spectrum(), exact)


@pytest.mark.parametrize("count", [1, 6])
@pytest.mark.parametrize("tiny", [1e-3, 1e-7, 1e-12])
def test_tiny_values_do_not_set_the_scale_of_the_search(comm, tiny, count):
    slow = -tiny * np.arange(1, count + 1)
    system = MatrixSystem(comm, sp.block_diag([laplacian(150) / 10 + 5 * sp.identity(149), sp.diags(slow)]))
    solver = linearized(system)
    for _ in range(2):
        spectrum = solver.spectrum()
        assert not spectrum.doubt
        assert spectrum.values[:3] == pytest.approx([*laplacian_values(150)[:2] / 10 + 5, -tiny], abs=1e-9)


@pytest.mark.parametrize("order", [4, 6])
def test_high_order_equations_through_fields_without_mass(comm, order):
    count, nodes = order // 2, sp.identity(79)
    chain = np.roll(np.eye(count), 1, axis=0) * -1
    matrix = sp.kron(laplacian(80), chain * np.r_[-1, np.ones(count - 1)][:, None], "csr")
    matrix += sp.kron(nodes, np.diag([200.0] + [-1] * (count - 1)), "csr")
    system = MatrixSystem(comm, matrix, sp.kron(nodes, np.diag(np.eye(count)[0])), np.tile(np.arange(count), 79))
    check_spectrum(system, linearized(system).spectrum(), 200 - abs(laplacian_values(80)) ** count)


@pytest.mark.parametrize("cells", [5, 8])
@pytest.mark.parametrize("noise", [1e-20, 1e-80, 1e-200])
def test_couplings_that_are_mere_rounding_errors_change_nothing(comm, cells, noise):
    system = systems.stokes(comm, cells, growth=80)
    exact, half = systems.stokes_values(system), cells * (cells - 1)
    system.matrix = system.matrix + sp.diags([noise, noise], [half, -half], system.matrix.shape)
    check_spectrum(system, linearized(system).spectrum(), exact)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("rise", [40, 100, 1000])
def test_a_mode_that_overtakes_the_followed_ones_is_seen(comm, symmetric, rise):
    last = np.r_[np.zeros(149), 1]
    matrix = sp.block_diag([laplacian(150) / 10, [[-30]]])
    system = MatrixSystem(comm, matrix, reaction=lambda u, lam: (0, lam * last, 0), hints=Hints(symmetric))
    solver = linearized(system)
    for lam in np.linspace(0, rise, 4):
        solver.linearize(0 * last, {"lam": lam})
        check_spectrum(system, solver.spectrum(), np.r_[laplacian_values(150) / 10, lam - 30])


@pytest.mark.parametrize(("cells", "lam"), [(80, 5), (80, 10.25), (300, 10.25)])
def test_a_damped_wave_keeps_its_slow_modes(comm, cells, lam):
    nodes = sp.identity(cells - 1)
    matrix = sp.kron(laplacian(cells), [[0, 0], [1, 0]], "csr") + sp.kron(nodes, [[0, 1], [lam, -0.5]], "csr")
    spectrum = linearized(MatrixSystem(comm, matrix, field=np.tile([0, 1], cells - 1))).spectrum()
    first = -0.25 + np.sqrt(0.0625 + lam + laplacian_values(cells)[0] + 0j)
    assert abs(spectrum.values - first).min() < 1e-6
    assert (spectrum.values.real > 0).sum() == (first.real > 0)
    assert not spectrum.doubt
