"""The weak form as symbolic terms, their derivatives, and the split into linear and other terms."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import symengine

from ahtbd_hpc.discretization.fem.domain import Conditions
from ahtbd_hpc.discretization.fem.forms import Terms
from ahtbd_hpc.discretization.fem.mesh import INTERIOR
from ahtbd_hpc.discretization.fem.patches import axis_pairs
from ahtbd_hpc.discretization.fem.streamline import stabilising_masses, stabilising_terms
from ahtbd_hpc.model.expressions.derivatives import derivative, is_zero
from ahtbd_hpc.model.problem import Problem
from ahtbd_hpc.model.symbols import ONE, ZERO, Expr, Symbols, hessian_symbols, is_pointwise
from ahtbd_hpc.model.weak_form import weak_form

Jets = dict[Expr, tuple[int, int]]  # a symbol's field and jet


def jet_symbols(dimension: int, fields: int) -> Jets:
    symbols = Symbols.numbered(dimension, fields, 0, ())
    jets: Jets = {}
    for field, (value, gradient) in enumerate(zip(symbols.values, symbols.gradients)):
        hessian = hessian_symbols(field, dimension)
        ordered = (value, *gradient, *(hessian[first][second] for first, second in axis_pairs(dimension)))
        jets |= {symbol: (field, jet) for jet, symbol in enumerate(ordered)}
    return jets


def residual_terms(problem: Problem, conditions: Sequence[Conditions]) -> Terms:
    terms: dict = {}
    for field, condition in enumerate(conditions):
        form = weak_form(problem, field)
        for jet, coefficient in enumerate((form.source, *(-component for component in form.flux))):
            terms[INTERIOR, (field,), (jet,)] = coefficient
        for mark, inflow in condition.inflow.items():
            terms[mark, (field,), (0,)] = inflow
    for key, coefficient in stabilising_terms(problem).items():
        terms[key] += coefficient
    return terms


def mass_terms(problem: Problem) -> Terms:
    fields = range(len(problem.fields))
    return {**{(INTERIOR, (f, f), (0, 0)): problem.equations[f].mass for f in fields}, **stabilising_masses(problem)}


def differentiated(terms: Terms, jets: Jets) -> Terms:
    """The derivative by the fields: a form in one more function."""
    derivatives = {
        (region, (*block, field), (*test, jet)): derivative(coefficient, symbol)
        for (region, block, test), coefficient in terms.items()
        for held in [coefficient.free_symbols]
        for symbol, (field, jet) in jets.items()
        if symbol in held
    }
    return {key: value for key, value in derivatives.items() if not is_zero(value)}


def separated(terms: Terms, jets: Jets) -> tuple[Terms, dict[Expr, Terms], Terms]:
    """The terms without fields; the matrices of the linear ones, by the uniform factor of each; and the others."""
    load: dict = defaultdict(lambda: ZERO)
    linear: dict = defaultdict(lambda: defaultdict(lambda: ZERO))
    others: dict = defaultdict(lambda: ZERO)
    for key, coefficient in terms.items():
        region, block, test = key
        for factors in _summands(coefficient, jets):
            held = [factor for factor in factors if factor.free_symbols & jets.keys()]
            if len(held) == 1 and held[0] in jets:
                field, jet = jets[held[0]]
                uniform = [factor for factor in factors if factor.free_symbols and not is_pointwise(factor)]
                local = [factor for factor in factors if factor not in uniform and factor not in held]
                linear[_product(uniform)][region, (*block, field), (*test, jet)] += _product(local)
            else:
                (others if held else load)[key] += _product(factors)
    return load, linear, others


def _product(factors: Sequence[Expr]) -> Expr:
    return symengine.Mul(ONE, *factors)


def _summands(expression: Expr, jets: Jets) -> Iterator[list[Expr]]:
    """Each summand's factors. A product is multiplied out only if fields are in one factor, so it cannot grow much."""
    if expression.is_Add and expression.free_symbols & jets.keys():
        for term in expression.args:
            yield from _summands(term, jets)
        return
    factors = list(expression.args) if expression.is_Mul else [expression]
    held = [factor for factor in factors if factor.free_symbols & jets.keys()]
    if len(held) == 1 and held[0].is_Add:
        outer = [factor for factor in factors if factor != held[0]]
        yield from (outer + inner for inner in _summands(held[0], jets))
    else:
        yield factors
