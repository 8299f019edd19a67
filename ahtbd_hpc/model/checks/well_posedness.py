"""Finds problems whose steady states are not isolated, or not there at all, and says what to do."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import symengine

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model.expressions.derivatives import derivative, is_zero
from ahtbd_hpc.model.expressions.spelling import listing, quoted
from ahtbd_hpc.model.problem import Box, Problem
from ahtbd_hpc.model.symbols import ONE, Expr, is_pointwise

_DEPENDENT = 1e-14  # a relative singular value below this is rounding
_INVOLVED = 1e-9  # a smaller weight in a unit null vector is rounding
_LARGEST_SEARCH = 10**6  # entries of the matrix in which conservation laws are sought


def check_well_posed(problem: Problem) -> None:
    for index in range(len(problem.names)):
        _check_is_determined(problem, index)
    for field in range(len(problem.fields) if problem.domain else 0):
        _check_pressure_has_elements(problem, field)
        _check_level_is_fixed(problem, field)
        _check_source_can_balance(problem, field)
        _check_diffusion_is_forward(problem, field)
    _check_nothing_is_conserved(problem)


def _error(problem: Problem, index: int, cause: str) -> InputError:
    table = "equations" if index < len(problem.fields) else "scalars"
    return InputError(f"{problem.place(table, problem.names[index])}: {cause}")


def _check_is_determined(problem: Problem, index: int) -> None:
    symbols = problem.symbols
    held = problem.symbols_in(problem.equations[index].expressions)
    if held.isdisjoint(symbols.state) and held.isdisjoint(symbols.scalars):
        raise _error(problem, index, "this holds no unknown, so no state can make it vanish.")
    slopes = symbols.gradients[index] if index < len(problem.fields) else ()
    if problem.steady_symbols.isdisjoint(((symbols.values + symbols.scalars)[index], *slopes)):
        cause = "occurs in no equation, so nothing determines it. Use it in an equation, or make it a definition."
        raise _error(problem, index, f"{quoted(problem.names[index])} {cause}")


def _check_level_is_fixed(problem: Problem, field: int) -> None:
    """A constant in a flux, like a pressure, acts only where that flux's field is free on the boundary."""
    name, value = problem.fields[field], problem.symbols.values[field]
    if any(field in part.fixed for part in problem.boundaries):
        return
    if any(value in reduction.operand.free_symbols for reduction in problem.integrals):
        return
    if any(value in inflow.free_symbols for part in problem.boundaries for inflow in part.inflow.values()):
        return
    for other, equation in enumerate(problem.equations):
        if any(
            value in part.free_symbols for part in (equation.source, *(t.coefficient for t in equation.divergences))
        ):
            return
        for axis, flux in (pair for term in equation.divergences for pair in enumerate(term.flux)):
            rate = derivative(flux, value)
            if not is_zero(rate) and (is_pointwise(rate) or not _is_held(problem, other, axis)):
                return
    raise _error(
        problem,
        field,
        f"only derivatives of {name} occur and no boundary fixes its value, so any constant can be added to a "
        f"solution (a pure Neumann problem). Fix its value under [boundary.NAME]; or fix its mean: add "
        f'"+ c" to this equation, and c = "integral({name})" under [scalars].',
    )


def _is_held(problem: Problem, field: int, axis: int) -> bool:
    """Whether the field is fixed on all of the boundary that an axis crosses."""
    fixed = {part.name for part in problem.boundaries if field in part.fixed}
    if isinstance(problem.domain, Box):
        return all(side in fixed for side, (normal, _) in problem.domain.sides.items() if normal == axis)
    return "all" in fixed and not any(field in part.inflow for part in problem.boundaries)


def _is_sealed(problem: Problem, field: int) -> bool:
    """Whether the integral of its equation is that of the source alone."""
    return all(term.coefficient == ONE for term in problem.equations[field].divergences) and all(
        field not in part.fixed and (field not in part.inflow or is_zero(part.inflow[field]))
        for part in problem.boundaries
    )


def _check_source_can_balance(problem: Problem, field: int) -> None:
    equation, name = problem.equations[field], problem.fields[field]
    parameters = set(problem.symbols.parameters.values())

    def keeps_its_sign(factor: Expr) -> bool:
        if factor.is_Pow and (factor.args[0] == symengine.E or factor.args[1] in (-2, -4)):
            return True
        return bool(factor.free_symbols <= parameters)

    factors = equation.source.args if equation.source.is_Mul else (equation.source,)
    one_sign = is_pointwise(equation.source) and all(map(keeps_its_sign, factors))
    if equation.divergences and one_sign and _is_sealed(problem, field):
        raise _error(
            problem,
            field,
            f"nothing crosses the boundary (a pure Neumann problem, as the default is zero flux) and the source has "
            f"one sign, so there is no steady state. Fix a value, such as {name} = 0 under [boundary.all], or give "
            "a flux.",
        )


def _check_diffusion_is_forward(problem: Problem, field: int) -> None:
    """Only the plain case: constant coefficients, and no constraint or cross-diffusion that could make up for it."""
    equation, gradient, name = problem.equations[field], problem.symbols.gradients[field], problem.fields[field]
    fluxes = [symengine.Add(*(t.coefficient * t.flux[a] for t in equation.divergences)) for a in range(len(gradient))]
    if any((flux.free_symbols & problem.symbols.slopes).difference(gradient) for flux in fluxes):
        return
    start = {symbol: float(problem.parameters[key]) for key, symbol in problem.symbols.parameters.items()}
    rates = [derivative(flux, slope) * equation.mass for flux, slope in zip(fluxes, gradient)]
    values = (rate if is_pointwise(rate) else rate.xreplace(start) for rate in rates)
    constrained = any(is_zero(other.mass) for other in problem.equations[: len(problem.fields)])
    if not constrained and all(value.is_Number and value.is_negative for value in values):
        raise _error(
            problem,
            field,
            f'{name} = "f" means d{name}/dt = f, so this is diffusion backwards in time, and every state would be '
            f"unstable. Change the sign of the whole equation: lap({name}) + ..., not -lap({name}) - ...",
        )


def _check_pressure_has_elements(problem: Problem, field: int) -> None:
    """Central differences cannot see a pressure that alternates from node to node."""
    if not isinstance(problem.domain, Box) or problem.domain.degrees or problem.dimension == 1:
        return
    symbols, equation, name = problem.symbols, problem.equations[field], problem.fields[field]
    held = {symbol for part in equation.expressions for symbol in part.free_symbols}
    fluxes = {symbol for term in equation.divergences for part in term.flux for symbol in part.free_symbols}
    first_order = not fluxes & symbols.slopes and (equation.divergences or held & symbols.slopes)
    if not is_zero(equation.mass) or not first_order or held & {symbols.values[field], *symbols.gradients[field]}:
        return
    if not any(symbols.values[field] in other.source.free_symbols for other in problem.equations):
        raise _error(
            problem,
            field,
            f"{name} acts as a pressure, which finite differences on one grid do not determine. Use Taylor-Hood "
            f"elements: add degree = {{ {name} = 1 }} under [domain]; the other fields then have degree 2.",
        )


def _check_nothing_is_conserved(problem: Problem) -> None:
    """Seeks a constant combination of sources that vanishes. The Jacobian is then singular at every state."""
    sealed = [field for field in range(len(problem.fields)) if _is_sealed(problem, field)]
    sources = {field: _collected(problem.equations[field].source) for field in sealed}
    counts = Counter(term for source in sources.values() for term in source)
    sources = {index: source for index, source in sources.items() if all(counts[term] > 1 for term in source)}
    terms = list(dict.fromkeys(term for source in sources.values() for term in source))
    if not sources or len(sources) * (len(terms) + len(sources)) > _LARGEST_SEARCH:
        return
    matrix = np.array([[source.get(term, 0.0) for term in terms] + [0.0] * len(sources) for source in sources.values()])
    if not np.isfinite(matrix).all():
        return
    for axis in (0, 1):
        largest = abs(matrix).max(axis=axis, keepdims=True)
        matrix /= np.where(largest > 0, largest, 1)
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    if values[-1] <= _DEPENDENT * values[0]:
        involved = [index for index, weight in zip(sources, vectors[:, -1]) if abs(weight) > _INVOLVED]
        names = [problem.fields[index] for index in involved]
        total = " + ".join(names) if not problem.domain else f"integral({' + '.join(names)})"
        what = f"the total of {names[0]}" if len(names) == 1 else f"a weighted total of {listing(names)}"
        raise _error(
            problem,
            involved[0],
            f"{what} is conserved, so each value of it has its own steady states. Choose one: add "
            f'"+ c" to this equation, and under [scalars] an equation for the total, such as c = "{total} - 1".',
        )


def _collected(source: Expr) -> dict[Expr, float]:
    """The source as numbers times terms."""
    collected: dict[Expr, float] = {}
    for weight, term in _terms(source, 1.0, ONE):
        collected[term] = collected.get(term, 0.0) + weight
    return {term: weight for term, weight in collected.items() if weight}


def _terms(expression: Expr, weight: float, outside: Expr) -> Iterator[tuple[float, Expr]]:
    """Multiplies out only products with a single sum, which cannot make the expression longer by much."""
    if expression.is_Add:
        for part in expression.args:
            yield from _terms(part, weight, outside)
        return
    factors = expression.args if expression.is_Mul else (expression,)
    if factors[0].is_Number:
        weight, factors = weight * float(factors[0]), factors[1:]
    sums = [factor for factor in factors if factor.is_Add]
    if len(sums) == 1:
        yield from _terms(sums[0], weight, symengine.Mul(outside, *(f for f in factors if not f.is_Add)))
    else:
        yield weight, symengine.Mul(outside, *factors)
