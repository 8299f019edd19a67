"""Slips that would give a wrong diagram: a conserved total that is fixed wrongly, and == in an equation."""

import re

import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model import parse_problem

HEAD = 'parameters = { k = 0.5, V = 3 }\ncontinuation = { parameter = "k", range = [0.1, 5] }\n'
DIMER = 'equations = { A = "-2*k*A^2 + 2*B", B = "k*A^2 - B" }\n'


@pytest.mark.parametrize(
    ("tables", "totals"),
    [
        (DIMER + "start = { A = 1, B = 0.5 }", ["A + 2*B - 2"]),
        (DIMER + 'mass.B = "V"', ["A + 2*B*V - 1"]),
        ('equations = { A = "k*A*B", B = "1e6*k*A*B" }', ["A - 1e-06*B - 1"]),
        ('equations = { A = "B - k*A", B = "(k*A - B)/V^2" }', ["A + B*V^2 - 1"]),
        ('equations = { A = "B - k*A", B = "(k*A - B)/(1 + V)" }', ["A + B*weight_of_B - 1"]),
        (
            'equations = { E = "-k*E*S + 2*C", S = "-k*E*S + C + P", C = "k*E*S - 2*C", P = "C - P" }',
            ["E + C - 1", "S + C + P - 1"],
        ),
        (
            'domain = { box = [0, 1], cells = 4 }\nequations = { A = "lap(A) - 3*k*A + 3*B", B = "lap(B) + k*A - B" }',
            ["integral(A + 3*B) - 1"],
        ),
    ],
)
def test_the_advice_names_each_total_and_cures_the_problem(tables, totals):
    with pytest.raises(InputError, match="is conserved") as caught:
        parse_problem(HEAD + tables)
    fixes = re.findall(r'to the equation of (\w+), and under \[scalars\] (\w+) = "(.*?)"', str(caught.value))
    assert [total for _, _, total in fixes] == totals
    for field, scalar, total in fixes:
        tables = tables.replace(f' {field} = "', f' {field} = "{scalar} + ', 1) + f'\nscalars.{scalar} = "{total}"'
    assert parse_problem(HEAD + tables.replace("weight_of_B", "(1 + V)")).scalars


@pytest.mark.parametrize("leak", ["exp(-50/V)", "(k > 4.99)", "(V - 3)", "1e-9*V"])
def test_a_total_that_can_leak_is_not_conserved(leak):
    assert parse_problem(HEAD + f'equations = {{ A = "B - k*A", B = "k*A - B - {leak}*B" }}').fields


@pytest.mark.parametrize(
    "table",
    [
        'equations.u = "k - u^2 == 0"',
        'equations.u = "k == u^2"',
        'equations.u = "-(k - u^2 >= 0)"',
        'equations.u = "f + k"\ndefinitions.f = "u^2 == 0"',
        'equations.u = "k - u + s"\nscalars.s = "u == 1"',
        'equations.u = "lap(u) == -k*exp(u)"\ndomain = { box = [0, 1], cells = 4 }',
        'equations.u = "lap(u) + k - u"\ndomain = { box = [0, 1], cells = 4 }\nboundary.all.u.flux = "dx(u) == 1"',
    ],
)
def test_an_equals_sign_is_not_read_as_a_condition(table):
    with pytest.raises(InputError, match="is a condition"):
        parse_problem(HEAD + table)


def test_a_condition_may_still_switch_a_term():
    assert parse_problem(HEAD + 'equations.u = "k*(u > 1) - where(u == 0, 1, sin(u)/u)"').fields == ("u",)
