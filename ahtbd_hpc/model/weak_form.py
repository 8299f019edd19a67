"""A problem's equations in weak form, and whether their linearisation is self-adjoint."""

from dataclasses import dataclass

import symengine

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model.advection import is_advected
from ahtbd_hpc.model.expressions.derivatives import derivative, has_jumps, is_zero, space_derivative
from ahtbd_hpc.model.problem import Problem
from ahtbd_hpc.model.symbols import PROJECTOR, SLOPE, ZERO, Expr, Vector, holds, is_pointwise

# Multiplying out is exponential in the worst case, so longer differences are taken to be nonzero.
_LONGEST_EXPANDED = 300  # characters
_HIGHEST_EXPANDED_POWER = 6


@dataclass(frozen=True)
class WeakForm:
    """A field's residual for the test function w: the integral of source*w - dot(flux, grad(w)), plus that of
    inflow*w over the boundary."""

    source: Expr
    flux: Vector


def weak_form(problem: Problem, field: int) -> WeakForm:
    """Moves each coefficient inside its div: c*div(F) = div(c*F) - dot(grad(c), F)."""
    equation = problem.equations[field]
    source, flux = equation.source, [ZERO] * problem.dimension
    for term in equation.divergences:
        if holds(term.coefficient, SLOPE + PROJECTOR) or has_jumps(term.coefficient):
            raise InputError(
                f"{problem.place('equations', problem.fields[field])}: finite elements cannot take a second derivative "
                "times a factor that jumps or holds a first derivative. Write the term as div(...), or move the "
                "factor to [mass] by dividing the equation by it."
            )
        for axis, component in enumerate(term.flux):
            flux[axis] += term.coefficient * component
            source -= space_derivative(term.coefficient, axis, problem.symbols) * component
    return WeakForm(source, tuple(flux))


def is_symmetric(problem: Problem) -> bool:
    """Whether the weak form's Jacobian is symmetric at every state, and the mass positive. False when unsure."""
    if problem.scalars or any(problem.symbols_in([r.operand]) & problem.symbols.state for r in problem.integrals):
        return False
    if any(is_pointwise(term.coefficient) for equation in problem.equations for term in equation.divergences):
        return False
    if any(is_advected(problem, field) for field in problem.upwind):
        return False
    if not all(_is_positive(equation.mass, problem) for equation in problem.equations):
        return False
    symbols = problem.symbols
    # The residual is the gradient of an energy when these pairs of a symbol and its multiplier form a closed form.
    pairs = []
    for field, (value, gradient) in enumerate(zip(symbols.values, symbols.gradients)):
        form = weak_form(problem, field)
        pairs += [(value, form.source), *((slope, -component) for slope, component in zip(gradient, form.flux))]
    return _is_closed(pairs) and _inflows_are_symmetric(problem)


def _inflows_are_symmetric(problem: Problem) -> bool:
    """Parts may overlap, so only an inflow that holds no field but its own is safe whatever overrides it."""
    state, values = problem.symbols.state, problem.symbols.values
    conditions = [item for part in problem.boundaries for item in part.inflow.items()]
    return all(inflow.free_symbols & state <= {values[field]} for field, inflow in conditions)


def _is_closed(pairs: list[tuple[Expr, Expr]]) -> bool:
    multipliers = dict(pairs)
    return all(
        _are_equal(derivative(multiplier, other), derivative(multipliers[other], symbol))
        for symbol, multiplier in pairs
        for other in multiplier.free_symbols
        if other in multipliers and other != symbol
    )


def _are_equal(first: Expr, second: Expr) -> bool:
    difference = first - second
    if first == second or is_zero(difference):
        return True
    powers = [abs(float(power.args[1])) for power in difference.atoms(symengine.Pow) if power.args[1].is_Number]
    small = len(powers) <= _HIGHEST_EXPANDED_POWER and all(power <= _HIGHEST_EXPANDED_POWER for power in powers)
    nested = any(power.args[0].atoms(symengine.Pow) for power in difference.atoms(symengine.Pow))
    return small and not nested and len(str(difference)) <= _LONGEST_EXPANDED and is_zero(difference.expand())


def _is_positive(mass: Expr, problem: Problem) -> bool:
    fixed = {
        problem.symbols.parameters[name]: value
        for name, value in problem.parameters.items()
        if name != problem.settings.parameter
    }
    value = mass.xreplace(fixed) if fixed else mass
    return bool(value.is_Number and value.is_positive)
