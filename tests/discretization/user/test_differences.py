import math

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.petsc_arrays import local_rows
from ahtbd_hpc.discretization.user import NumpySystem
from tests.discretization.user.systems import on_a_dmda, own, second_difference, whole

UNITS = st.sampled_from([1e-9, 1e-6, 1.0, 1e6, 1e9])
TERMS = {
    "exp": (lambda u: np.exp(u) - 1, np.exp),
    "sin": (np.sin, np.cos),
    "cube": (lambda u: u - u**3, lambda u: 1 - 3 * u**2),
    "square": (lambda u: u * (1 - u), lambda u: 1 - 2 * u),
    "offset": (lambda u: (u + 1) - 1, np.ones_like),
}


@settings(max_examples=100)
@given(st.sampled_from(sorted(TERMS)), st.sampled_from([2, 9]), st.sampled_from([0, 1e-17, 1e-5, 1]), *[UNITS] * 4)
def test_differences_do_not_depend_on_units(term, n, size, unit_u, unit_v, unit_equation, unit_parameter):
    f, slope = TERMS[term]
    second, columns, rows = second_difference(n), np.repeat([unit_u, unit_v], n), np.repeat([1, unit_equation], n)

    def residual(x, p):
        (u, v), a = np.split(x / columns, 2), p["a"] / unit_parameter
        return rows * np.r_[second @ u + np.exp(a) * f(u) + v, u * v - f(v) + a]

    fields = {"u": slice(0, n), "v": slice(n, None)}
    system = NumpySystem(residual, np.zeros(2 * n), {"a": 0}, fields=fields)
    u, v = size * np.random.default_rng(0).uniform(-1, 1, (2, n))
    state, parameters = np.r_[u, v] * columns, {"a": size * unit_parameter}
    exact = sp.bmat([[second + sp.diags(np.exp(size) * slope(u)), sp.eye(n)], [sp.diags(v), sp.diags(u - slope(v))]])
    found = whole(system.jacobian(state, parameters).sparse) * columns / rows[:, None]
    assert abs(found - exact.toarray()).max() < 1e-6
    derivative = system.parameter_derivative(state, parameters, "a") * unit_parameter / rows
    assert derivative == pytest.approx(np.r_[np.exp(size) * f(u), np.ones(n)], abs=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize("seed", range(2))
def test_a_random_pattern_is_found_exactly(seed):
    matrix = (sp.random(150, 150, 0.02, random_state=seed) + sp.eye(150)).tocsr()
    system = NumpySystem(lambda u, p: matrix @ np.sin(u), np.ones(150), {"a": 0})
    found = whole(system.jacobian(system.start({}), {"a": 0}).sparse)
    assert found == pytest.approx(matrix.toarray() * np.cos(1), abs=1e-8)


@pytest.mark.parametrize("hint", [False, True])
def test_the_cost_does_not_grow_with_the_size(hint):
    n, calls = 20_000, []
    second = second_difference(n)

    def residual(u, p):
        calls.append(1)
        return second @ u + np.exp(u)

    system = NumpySystem(residual, np.ones(n), {"a": 0}, sparsity=second if hint else None)
    assert local_rows(system.jacobian(np.ones(n), {"a": 0}).sparse).nnz == second.nnz
    assert len(calls) < (30 if hint else 250)
    calls.clear()
    system.jacobian(np.ones(n), {"a": 0})
    assert len(calls) < 30


@pytest.mark.parallel(1, 2)
def test_a_coupling_that_appears_later_joins_the_pattern():
    system = NumpySystem(lambda u, p: u + p["a"] * np.roll(u, 7), np.ones(40), {"a": 0}, sparsity=sp.eye(40))
    for a in (0.0, 2.0):
        exact = np.eye(40) + a * np.roll(np.eye(40), 7, axis=0)
        assert whole(system.jacobian(system.start({}), {"a": a}).sparse) == pytest.approx(exact, abs=1e-9)


def test_a_kink_away_from_the_state_does_no_harm():
    system = NumpySystem(lambda u, p: abs(u) + u / 2, [-1e-6], {"a": 0})
    assert whole(system.jacobian(np.array([-1e-6]), {"a": 0}).sparse)[0, 0] == pytest.approx(-0.5)


def test_a_large_dense_row_is_refused():
    system = NumpySystem(
        lambda u, p: np.r_[u[1:], u.sum()],
        np.ones(1500),
        {"a": 0},
        sparsity=np.eye(1500, k=0) + (np.arange(1500) == 1499)[:, None],
    )
    with pytest.raises(InputError, match="pass `jacobian`"):
        system.jacobian(np.ones(1500), {"a": 0})


def test_leaving_the_domain_gives_nan_not_an_exception():
    system = NumpySystem(lambda u, p: [math.log(u[0]) + math.exp(u[0])], [1.0], {"a": 0})
    for u in (-1.0, 1e4):
        assert np.isnan(system.residual(np.array([u]), {"a": 0})).all()
        assert np.isnan(whole(system.jacobian(np.array([u]), {"a": 0}).sparse)).all()


@pytest.mark.parallel
def test_distributed_differences_match_the_exact_jacobian(comm):
    exact, differenced = on_a_dmda(comm), on_a_dmda(comm, exact=False)
    u = own(exact, np.linspace(-1, 2, 35))
    expected = whole(exact.jacobian(u, {"lam": 3}).sparse)
    assert whole(differenced.jacobian(u, {"lam": 3}).sparse) == pytest.approx(expected, abs=1e-6)
    assert exact.parameter_derivative(u, {"lam": 3}, "lam") == pytest.approx(u, abs=1e-8)
