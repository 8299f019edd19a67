"""Finds problems whose steady states are not isolated, or not there at all, and says what to do."""

import symengine

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model.checks.conservation import check_nothing_is_conserved, is_sealed
from ahtbd_hpc.model.expressions.derivatives import derivative, is_zero
from ahtbd_hpc.model.expressions.spelling import quoted
from ahtbd_hpc.model.problem import Box, Problem
from ahtbd_hpc.model.symbols import Expr, is_pointwise


def check_well_posed(problem: Problem) -> None:
    for index in range(len(problem.names)):
        _check_is_determined(problem, index)
    for field in range(len(problem.fields) if problem.domain else 0):
        _check_pressure_has_elements(problem, field)
        _check_level_is_fixed(problem, field)
        _check_source_can_balance(problem, field)
        _check_diffusion_is_forward(problem, field)
    check_nothing_is_conserved(problem)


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
    is_pressure = problem.vectors and is_zero(problem.equations[field].mass)
    for_outlets = f" For a flow with an outlet, write div(... - {name}*I), not -grad({name})." if is_pressure else ""
    raise _error(
        problem,
        field,
        f"only derivatives of {name} occur and no boundary fixes its value, so any constant can be added to a "
        f"solution (a pure Neumann problem). Fix its value under [boundary.NAME]; or fix its mean: add "
        f'"+ c" to this equation, and c = "integral({name})" under [scalars].{for_outlets}',
    )


def _is_held(problem: Problem, field: int, axis: int) -> bool:
    """Whether the field is fixed on all of the boundary that an axis crosses."""
    fixed = {part.name for part in problem.boundaries if field in part.fixed}
    if isinstance(problem.domain, Box):
        return all(side in fixed for side, (normal, _) in problem.domain.sides.items() if normal == axis)
    return "all" in fixed and not any(field in part.inflow for part in problem.boundaries)


def _check_source_can_balance(problem: Problem, field: int) -> None:
    equation, name = problem.equations[field], problem.fields[field]
    parameters = set(problem.symbols.parameters.values())

    def keeps_its_sign(factor: Expr) -> bool:
        if factor.is_Pow and (factor.args[0] == symengine.E or factor.args[1] in (-2, -4)):
            return True
        return bool(factor.free_symbols <= parameters)

    factors = equation.source.args if equation.source.is_Mul else (equation.source,)
    one_sign = is_pointwise(equation.source) and all(map(keeps_its_sign, factors))
    if equation.divergences and one_sign and is_sealed(problem, field):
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
