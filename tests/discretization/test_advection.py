"""Upwinding on grids, streamline stabilisation on elements, and the warning that calls for them."""

import numpy as np
import pytest
import scipy.linalg

from tests.discretization.grid.support import dense, dense_jacobian, grid, solve, stored

DEGREES = [None, 1, 2]
# Every true eigenvalue is real and below a - 1/(4 nu) = -24.3.
REACTOR = """
    domain = { box = [[0, 1]], cells = 12 }
    equations.u = "lap(u)/100 - dx(u) + a*u"
    boundary.all.u = 0
"""


def discretized(text, degree, *overrides, **options):
    return grid(text, overrides=[*overrides, *[f"domain.degree={degree}"] * bool(degree)], **options)


def leading_mode(system, u, parameters):
    values, vectors = scipy.linalg.eig(dense_jacobian(system, u, parameters), dense(system.mass(u, parameters)))
    return values[values.real.argmax()], vectors[:, values.real.argmax()]


@pytest.mark.parametrize("degree", DEGREES)
def test_upwinding_damps_the_waves_that_give_false_hopf_points(degree):
    growth = {}
    for upwind in ("false", "true"):
        system, parameters = discretized(REACTOR, degree, f"domain.upwind={upwind}")
        growth[upwind] = leading_mode(system, system.start(parameters), parameters)[0]
    assert growth["false"].real > -15 and growth["true"].real < 1.5 * growth["false"].real


@pytest.mark.parametrize("form", ["-dx(u)", "-div(u*ex)", "dx(u)"])
@pytest.mark.parametrize("degree", DEGREES[:2])
def test_a_thin_layer_leaves_no_wiggles(degree, form):
    overrides = [f"equations.u=lap(u)/1000 + {form} + a", "domain.upwind=true"]
    system, parameters = discretized(REACTOR, degree, *overrides)
    values = stored(system, solve(system, parameters), parameters)[:: -1 if form == "dx(u)" else 1]
    np.testing.assert_allclose(values[:-2], 0.7 * np.arange(11) / 12, atol=1e-3)


@pytest.mark.parametrize("degree", DEGREES)
def test_upwinding_keeps_the_order_where_the_cells_resolve_the_flow(degree):
    errors = []
    for cells in (8, 16):
        system, parameters = discretized(
            """
            definitions = { e = "sin(2*x + y)", wind = ["1 + y", "a - x"] }
            equations.u = "div((1 + u^2)*grad(u - e))/2 - dot(wind, grad(u - e)) - u + e"
            boundary.all.u = "e"
            measures.error = "norm(u - e)"
            """,
            degree,
            f"domain={{ box = [[0, 1], [0, 1]], cells = {cells}, upwind = true }}",
        )
        errors.append(system.measures(solve(system, parameters), parameters)["error"])
    assert np.log2(errors[0] / errors[1]) > (2.8 if degree == 2 else 1.8)


@pytest.mark.parallel(1, 2)
def test_a_high_peclet_number_gets_one_warning(comm):
    for degree in DEGREES:
        system, parameters = discretized(REACTOR, degree, comm=comm)
        (warning,) = system.cautions(system.start(parameters), parameters)
        assert f"Péclet number of u is about {100 / 12 / (degree or 1):.3g}." in warning and "upwind = true" in warning
        assert system.cautions(system.start(parameters), parameters) == []


@pytest.mark.parametrize(
    ("override", "warns"),
    [
        ("domain.upwind=true", False),
        ("domain.cells=60", False),
        ("equations.u=lap(u) + 2*dx(u)/x + a*u", False),
        ("equations.u=lap(u)/4 - a*dx(u)", True),  # only towards the ends of the range
    ],
)
@pytest.mark.parametrize("degree", DEGREES[:2])
def test_the_warning_comes_only_where_it_is_due(degree, override, warns):
    system, parameters = discretized(REACTOR, degree, override)
    assert len(system.cautions(system.start(parameters), parameters)) == warns


@pytest.mark.parametrize("degree", DEGREES[:2])
def test_a_flow_that_is_unknown_is_judged_by_the_mode_of_its_hopf_point(degree):
    overrides = ["equations.u=lap(u)/100 - u*dx(u) + a*(u - 1)", "boundary.all.u=1", "start.u=1", "domain.cells=24"]
    system, parameters = discretized(REACTOR, degree, *overrides)
    u = system.start(parameters)
    assert system.cautions(u, parameters) == []
    smooth = np.sin(np.pi * system.layout.natural / 24) * (1 + 1j)
    assert system.cautions(u, parameters, smooth) == []
    short = smooth * 1j**system.layout.natural
    assert "may be false" in system.cautions(u, parameters, short)[0]
