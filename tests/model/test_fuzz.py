"""Seeded fuzzing: the outcome is a right result or an InputError, and nothing else."""

import random
from contextlib import suppress

import numpy as np
import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.kernels import Kernel
from ahtbd_hpc.model import differences, parse_problem
from ahtbd_hpc.model.expressions.calls import FUNCTIONS
from ahtbd_hpc.model.expressions.derivatives import derivative
from ahtbd_hpc.model.weak_form import is_symmetric
from tests.model.support import BRATU, bratu, function_of

ROUNDS = 400
ATOMS = ["u", "u", "lam", "x", "y", "ex", "pi", "0", "1", "2", "-1", "0.5", "64", "1e300", "1e-300"]
PIECES = [*"()[]{}+-*/^,.<>=!'\"\\#\n\t \x00²⁻−×λ“”\ud800", "**", " and ", "not ", "true", "inf", "9" * 400, *ATOMS]
VALUES = [
    "[]",
    "{}",
    "[[]]",
    "[{}]",
    "true",
    "nan",
    "-1",
    "0",
    "1e308",
    "''",
    "'x'",
    "2001-01-01",
    "{ flux = [] }",
    "[1, 2]",
]
KEYS = """title domain domain.box domain.cells domain.periodic domain.degree domain.mesh domain.refine parameters
    parameters.lam definitions definitions.d equations equations.u equations.v mass mass.u scalars scalars.s boundary
    boundary.all boundary.all.u boundary.xmin.u.flux start start.u measures measures.m continuation continuation.at
    continuation.parameter continuation.range continuation.step continuation.stop continuation.depth
    continuation.method continuation.search""".split()  # noqa: SIM905


def random_expression(rng, depth, atoms=ATOMS, functions=FUNCTIONS, operators=(*"++--**//^^<", " and ")):
    if not depth or rng.random() < 0.15:
        return rng.choice(atoms)
    first, second = (random_expression(rng, depth - 1, atoms, functions, operators) for _ in range(2))
    if rng.random() < 0.6:
        return f"({first}){rng.choice(operators)}({second})"
    name = rng.choice(functions)
    return f"{name}({first}, {second})" if name in ("atan2", "dot", "pow") else f"{name}({first})"


def mutated(rng, text):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(PIECES) * rng.randint(0, 1) + text[at + rng.randint(0, 3) :]
    return text


def use(problem):
    assert differences(problem, problem) == []
    is_symmetric(problem)
    kernel = Kernel(derivative(part, symbol) for part in problem.expressions for symbol in part.free_symbols)
    assert all(np.isrealobj(value) for value in kernel(dict.fromkeys(kernel.inputs, 0.3)))


@pytest.mark.parametrize("kind", ["expression", "characters", "file", "value"])
def test_only_clean_results_and_clean_errors(kind):
    rng, accepted = random.Random(kind), 0
    for _ in range(ROUNDS):
        with suppress(InputError):
            if kind == "file":
                use(parse_problem(mutated(rng, BRATU)))
            elif kind == "value":
                use(bratu(f"{rng.choice(KEYS)}={rng.choice([*VALUES, random_expression(rng, 2)])}"))
            else:
                text = "lap(u) + lam*u + " + random_expression(rng, 4)
                use(bratu("equations.u=" + (mutated(rng, text) if kind == "characters" else text)))
            accepted += 1
    assert 0 < accepted < ROUNDS


def test_values_agree_with_numpy():
    rng, compared = random.Random(0), 0
    functions = {name: getattr(np, name) for name in ("sin", "exp", "log", "sqrt", "abs", "tanh")}
    values = {"u": 0.7, "v": -1.3, "two": 2.0, "half": 0.5, "minus": -1.0}
    for _ in range(ROUNDS):
        text = random_expression(rng, 3, list(values), list(functions), "+-*/^")
        with suppress(FloatingPointError), np.errstate(all="raise"):
            expected = eval(text.replace("^", "**"), functions | {k: np.float64(v) for k, v in values.items()})
            ours = text.replace("two", "2").replace("half", "0.5").replace("minus", "-1")
            assert function_of(ours)(values["u"], values["v"])[0] == pytest.approx(expected, 1e-9, 1e-12), ours
            compared += 1
    assert compared > ROUNDS / 2
