"""Finds conserved totals. Each makes the Jacobian singular at every state, so the user must choose its value.

If the sources f_i of fields that nothing carries across the boundary satisfy sum(w_i f_i) = 0, then the integral of
sum(w_i mass_i u_i) is constant in time. The weights w are the null vectors of the matrix of the sources' coefficients.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import symengine

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model.expressions import functions
from ahtbd_hpc.model.expressions.derivatives import is_zero
from ahtbd_hpc.model.expressions.spelling import listing
from ahtbd_hpc.model.problem import Problem
from ahtbd_hpc.model.stretching import value_at
from ahtbd_hpc.model.symbols import AXES, ONE, SCALAR, VALUE, Expr, holds

_DEPENDENT = 1e-14  # a relative singular value below this is rounding
_INVOLVED = 1e-9  # a smaller weight in a null vector of size 1 is rounding
_NEAR_END = 1 - 1e-6  # of the way to an end of the range, where a coefficient may be infinite
_DIGITS = 12  # of a weight that are free of rounding errors
_LARGEST_SEARCH = 10**6  # entries of the matrix in which conservation laws are sought
_MOST_PARAMETERS = 50  # whose powers are sought in the weights; each costs a singular value decomposition
_MOST_SHOWN = 12  # conserved totals in one message

Sources = Mapping[int, Mapping[Expr, Expr]]  # by field: the coefficient of each term, which holds only parameters


def is_sealed(problem: Problem, field: int) -> bool:
    """Whether the integral of its equation is that of the source alone."""
    return all(term.coefficient == ONE for term in problem.equations[field].divergences) and all(
        field not in part.fixed and (field not in part.inflow or is_zero(part.inflow[field]))
        for part in problem.boundaries
    )


def check_nothing_is_conserved(problem: Problem) -> None:
    parameters = set(problem.symbols.parameters.values())
    sealed = [field for field in range(len(problem.fields)) if is_sealed(problem, field)]
    sources = {field: _collected(problem.equations[field].source, parameters) for field in sealed}
    counts = Counter(term for source in sources.values() for term in source)
    sources = {field: source for field, source in sources.items() if all(counts[term] > 1 for term in source)}
    if not sources or len(sources) * (len(counts) + len(sources)) > _LARGEST_SEARCH:
        return
    generic = _generic_values(problem)
    # A term that is switched off at those values may act elsewhere in the range.
    varied = problem.settings.parameter
    margins = [
        generic[varied] + _NEAR_END * (end - generic[varied]) for end in problem.settings.range if varied in generic
    ]
    others = [{**generic, varied: value} for value in margins]
    if len(laws := _laws(problem, sources, generic)) and all(len(_laws(problem, sources, other)) for other in others):
        totals = [dict(zip(sources, weights)) for weights in _symbolic(problem, sources, generic, laws)]
        raise _explained(problem, [{f: w for f, w in total.items() if not is_zero(w)} for total in totals])


def _generic_values(problem: Problem) -> dict[str, float]:
    """Values of the parameters' usual sizes, but with no accidental relation that would seem to conserve a total."""
    rng = np.random.default_rng(0)
    values = {name: (value or 1.0) * rng.uniform(1, 1.1) for name, value in problem.parameters.items()}
    if problem.source.diagram:
        values[problem.settings.parameter] = rng.uniform(*problem.settings.range)
    return values


def _laws(problem: Problem, sources: Sources, parameters: Mapping[str, float]) -> Array:
    """The null vectors as rows, in reduced echelon form: each begins with a 1, at a field that is in no other."""
    columns = {term: k for k, term in enumerate(dict.fromkeys(term for source in sources.values() for term in source))}
    matrix = np.zeros((len(sources), len(columns) + len(sources)))
    for row, source in zip(matrix, sources.values()):
        for term, factor in source.items():
            row[columns[term]] = float(factor) if factor.is_Number else value_at(factor, problem, parameters)
    if not np.isfinite(matrix).all():
        return np.empty((0, len(sources)))
    for axis in (0, 1):
        scales = abs(matrix).max(axis=axis, keepdims=True)
        scales[scales == 0] = 1
        matrix /= scales
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    laws, pivots = vectors[:, values <= _DEPENDENT * values[0]].T, list[int]()
    for column in range(len(sources)):
        done = len(pivots)
        if done < len(laws) and abs(laws[done:, column]).max() > _INVOLVED:
            best = done + abs(laws[done:, column]).argmax()
            pivot, laws[best] = laws[best] / laws[best, column], laws[done]
            laws -= np.outer(laws[:, column], pivot)
            laws[done] = pivot
            pivots.append(column)
    return np.where(abs(laws) > _INVOLVED, laws, 0) * scales[pivots] / scales.T


def _symbolic(problem: Problem, sources: Sources, generic: Mapping[str, float], laws: Array) -> list[list[Expr]]:
    """Each weight as a number times powers of parameters, or else as a symbol that the user must work out."""
    used = {symbol for source in sources.values() for factor in source.values() for symbol in factor.free_symbols}
    names = [name for name, symbol in problem.symbols.parameters.items() if symbol in used]
    numbers, factors, plain = laws.copy(), np.full(laws.shape, ONE), np.full(laws.shape, len(names) <= _MOST_PARAMETERS)
    for name in names[:_MOST_PARAMETERS]:
        doubled = _laws(problem, sources, {**generic, name: 2 * generic[name]})
        with np.errstate(all="ignore"):
            powers = np.where(laws == 0, 0, np.log2(doubled / laws)) if doubled.shape == laws.shape else laws * np.nan
        plain &= abs(powers - powers.round()) < _INVOLVED
        for place in zip(*np.nonzero(plain & (powers.round() != 0))):
            numbers[place] /= generic[name] ** round(powers[place])
            factors[place] *= problem.symbols.parameters[name] ** round(powers[place])
    unknown = [symengine.Symbol(f"weight_of_{problem.fields[field]}") for field in sources]
    return [
        [_rounded(n) * f if is_plain or not n else symbol for n, f, is_plain, symbol in zip(*rows, unknown)]
        for rows in zip(numbers, factors, plain)
    ]


def _rounded(value: float) -> Expr:
    return functions.number(float(f"{value:.{_DIGITS}g}"))


def _explained(problem: Problem, totals: Sequence[Mapping[int, Expr]]) -> InputError:
    """Each total has the weight of each field's equation, and its first field is in no other total."""
    names = [problem.fields[field] for field in totals[0]]
    what = f"the total of {names[0]}" if len(names) == 1 else f"a weighted total of {listing(names)}"
    taken = {*problem.names, *problem.parameters, *problem.source.tables().get("definitions", ())}
    candidates = ["c"] * (len(totals) == 1) + [f"c{k + 1}" for k in range(len(taken) + len(totals))]
    fixes = [
        f'add "+ {name}" to the equation of {problem.fields[next(iter(total))]}, and under [scalars] '
        f'{name} = "{_constraint(problem, total)}"'
        for total, name in zip(totals[:_MOST_SHOWN], (name for name in candidates if name not in taken))
    ]
    others = f" There are {len(totals)} such totals." if len(totals) > 1 else ""
    return InputError(
        f"{problem.place('equations', names[0])}: {what} is conserved, so each value of it has its own steady states."
        f"{others} Choose the value with a scalar, for example: {'; '.join(fixes)}."
    )


def _constraint(problem: Problem, weights: Mapping[int, Expr]) -> str:
    """An expression that vanishes where the total has the value that it has at the start, or else 1."""
    symbols = problem.symbols
    spelling = [*zip(symbols.values + symbols.scalars, problem.names), *zip(symbols.coordinates, AXES)]
    spelling += [*zip(symbols.parameters.values(), symbols.parameters), *problem.materials.items()]
    own_names = {symbol: symengine.Symbol(name) for symbol, name in spelling}
    masses = {field: problem.equations[field].mass for field in weights}
    if any(holds(mass, VALUE + SCALAR) for mass in masses.values()):
        return "the total - its value"  # the total is not linear in the unknowns
    if not all(map(is_zero, masses.values())):
        weights = {field: weight * masses[field] for field, weight in weights.items() if not is_zero(masses[field])}
    terms = [str((weight * symbols.values[field]).xreplace(own_names)) for field, weight in weights.items()]
    total = " + ".join(terms).replace("+ -", "- ").replace("**", "^")
    if problem.domain:
        return f"integral({total}) - 1"
    at_start = symengine.Add(*(weight * problem.start[field] for field, weight in weights.items()))
    value = value_at(at_start, problem, problem.parameters)
    return f"{total} - {value if math.isfinite(value) and value else 1:.{_DIGITS}g}".replace("- -", "+ ")


def _collected(source: Expr, parameters: set[Expr]) -> dict[Expr, Expr]:
    """The source as a sum of terms, with the factor of each that holds only numbers and parameters."""
    collected: dict[Expr, Expr] = {}
    for factor, term in _terms(source, ONE, ONE, parameters):
        collected[term] = collected.get(term, 0) + factor
    return {term: factor for term, factor in collected.items() if not is_zero(factor)}


def _terms(expression: Expr, weight: Expr, outside: Expr, parameters: set[Expr]) -> Iterator[tuple[Expr, Expr]]:
    """Multiplies out only products with a single sum, which cannot make the expression longer by much."""
    if expression.is_Add:
        for part in expression.args:
            yield from _terms(part, weight, outside, parameters)
        return
    every = expression.args if expression.is_Mul else (expression,)
    factors = [factor for factor in every if not factor.free_symbols <= parameters]
    weight = symengine.Mul(weight, *(factor for factor in every if factor.free_symbols <= parameters))
    sums = [factor for factor in factors if factor.is_Add]
    if len(sums) == 1:
        yield from _terms(sums[0], weight, symengine.Mul(outside, *(f for f in factors if not f.is_Add)), parameters)
    else:
        yield weight, symengine.Mul(outside, *factors)
