import math

import numpy as np
import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model.expressions.functions import POINTWISE
from tests.model.support import bratu, function_of


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-u^2", -4),
        ("u^v^2", 512),
        ("u**-v*4", 0.5),
        ("u/v*6", 4),
        ("u - v - 1", -2),
        ("u*-v", -6),
        ("1/2*u", 1),
        ("sqrt((u - v)^2)", 1),
        ("((u - v)^2)^1.5", 1),
        ("sqrt((u - v)*(1 - u))", 1),
        ("(-u)^v", -8),
        ("2^u*exp(1)^0", 4),
        ("1e-1*u + .5 + 2.", 2.7),
        ("[u + 1]*v^{2}", 27),
        ("max(u, v, 1) + min(u, 0.5) + norm(-u) + max(v)", 8.5),
        ("where(1 < u <= 2 and not v == 4, 7, 8) + (u > v or u != 2)", 7),
        ("u² − 3×v⁻¹ ÷ 2 + 2·π – 1e−1", 3.4 + 2 * math.pi),
        ("1.5×10³\u00a0*\u200b𝑢", 3000),
        ("log10(50*u) + ln(1) + heaviside(u) + atan2(0, -u)", 3 + math.pi),
    ],
)
def test_values(text, value):
    assert function_of(text)(2, 3)[0] == pytest.approx(value)


@pytest.mark.parametrize("name", [*POINTWISE, "max", "min"])
def test_every_function_has_the_right_derivative(name):
    arguments = ["u*v" if "acosh" not in name.replace("rc", "") else "1 + u", "v - u/4", "u^2"]
    function = function_of(f"{name}({', '.join(arguments[: POINTWISE.get(name, [2])[0]])})")
    u, v, step = np.array([0.3, 1.4]), np.array([0.8, 0.6]), 1e-6
    _, by_u, by_v = function(u, v)
    assert by_u == pytest.approx((function(u + step, v)[0] - function(u - step, v)[0]) / (2 * step), 1e-6, 1e-9)
    assert by_v == pytest.approx((function(u, v + step)[0] - function(u, v - step)[0]) / (2 * step), 1e-6, 1e-9)


@pytest.mark.parametrize("text", ["(u/2)^v/(1 + (u/2)^v)", "abs(u)^(v - 1)*u", "(3*u)^1.5", "u*abs(u)", "max(u, 0)^2"])
def test_powers_have_derivatives_at_zero(text):
    assert function_of(text)(0, 2.5) == [0, 0, 0]


def test_nonsense_is_nan_or_infinite():
    assert function_of("1/u")(0, 0)[0] == math.inf
    assert math.isnan(function_of("u^0.3 + log(v)")(-1, 1)[0])


@pytest.mark.parametrize(
    "name", ["lambda", "λ", "E", "I", "gamma", "Re", "Δ", "z", "dx", "norm", "__import__", "u0", "μ₁"]
)
def test_any_other_name_is_the_users(name):
    problem = bratu(f"parameters.{name}=2", f"equations.u=lap(u) + lam*{name}*dx(u)")
    symbols = problem.symbols
    assert problem.equations[0].source == symbols.parameters["lam"] * symbols.parameters[name] * symbols.gradients[0][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2u", r"write '2\*u'"),
        ("lam u", r"write 'lam\*u'"),
        ("lam(u + 1)", r"not a function. For a product, write lam\*"),
        ("(u + 1)(u - 1)", "an operator is missing"),
        ("lamexp(u)", r"write lam\*exp"),
        ("0,5*u", "decimal point, not a comma: '0.5'"),
        ("max(u, 0,5)", "decimal point"),
        ("exp(0,5)", "needs a point"),
        ("Lam*u", "Did you mean 'lam'. Letter case matters"),
        ("Exp(u)", "Did you mean 'exp'"),
        ("e^u", r"Write exp\(u\)"),
        ("u_xx", r"write dx\(dx\(u\)\)"),
        ("Δu", r"Write lap\(u\)"),
        ("∇²u", "lap"),
        ("uⁿ", r"exponent with \^"),
        ("|u|", "abs"),
        ("u = 0", "without '= 0'"),
        ("exp(u", "never closed"),
        ("u)", "closes no bracket"),
        ("u +", "the expression ends"),
        ("z*u", "dimension 2"),
        ("dz(u)", "dimension 2"),
        ("grad(u)", "vector and a number"),
        ("grad(u)*grad(u)", r"Write dot\(a, b\)"),
        ("div(u)", "takes vectors"),
        ("lap(lap(u))", "fourth derivative.*Add a field"),
        ("dx(dx(dx(u)))", "third or fourth"),
        ("lap(u)^2", "enter linearly"),
        ("abs(lap(u))", "enter linearly"),
        ("integral(u*lap(u))", "cannot hold a second derivative"),
        ("max(u)", "only in measures"),
        ("u/(lam - lam)", "division by zero"),
        ("sqrt(-1)", "not a real number"),
        ("9^9^9", "too large"),
        ("(((2*u)^64)^64)^64", "too large"),
        ("1e999", "too large"),
        ("(" * 5000 + "u" + ")" * 5000, "nested more than 100"),
        ("-" * 5000 + "u", "nested more than 100"),
        ("__import__(u).system(u)", "unexpected character"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_explained(text, message):
    with pytest.raises(InputError, match=f"^--set equations.u: .*{message}"):
        bratu(f'equations.u="lap(u) + lam*u + {text}"')


def test_the_message_points_at_the_fault():
    with pytest.raises(InputError) as caught:
        bratu("equations.u=lap(u) + lamm*exp(u)")
    assert str(caught.value).splitlines()[1:] == ["    lap(u) + lamm*exp(u)", "             ^"]


def test_a_long_sum_is_fine():
    function = function_of(" + ".join(f"sin({k}*u)" for k in range(1500)))
    assert function(0.1, 0)[0] == pytest.approx(np.sin(0.1 * np.arange(1500)).sum())
