"""A problem to vary, and a way to evaluate one expression."""

from ahtbd_hpc.discretization.kernels import Kernel
from ahtbd_hpc.model import parse_problem
from ahtbd_hpc.model.expressions.derivatives import derivative

BRATU = """\
title = "Bratu"

[domain]
box = [[0, 1], [0, 1]]
cells = [8, 8]

[parameters]
lam = 0.5

[equations]
u = "lap(u) + lam*exp(u)"

[boundary.all]
u = 0

[continuation]
parameter = "lam"
range = [-1, 8]
step = -0.5
stop = "max(u) > 4"
"""
_ALGEBRAIC = (
    'parameters.p = 0\nequations = { u = "u - p", v = "v" }\ncontinuation = { parameter = "p", range = [0, 1] }'
)


def bratu(*overrides):
    return parse_problem(BRATU, name="bratu.toml", overrides=overrides)


def function_of(text):
    """Gives the value of an expression in u and v, and its derivatives by them."""
    problem = parse_problem(f"{_ALGEBRAIC}\nmeasures.f = '''{text}'''")
    expression, symbols = problem.measures["f"], problem.symbols.values
    kernel = Kernel([expression, *(derivative(expression, symbol) for symbol in symbols)])
    return lambda *values: kernel(dict(zip(symbols, values)))
