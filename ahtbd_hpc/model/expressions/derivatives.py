"""Symbolic differentiation. Use `derivative`, not SymEngine's `diff`: that leaves `abs` and its kin unevaluated."""

from collections.abc import Callable

import symengine

from ahtbd_hpc.model.symbols import MATERIAL, ONE, ZERO, Expr, Symbols, holds, is_pointwise

CONDITIONS = frozenset({"less", "less_equal", "equal", "both", "either", "negation"})  # their values are 0 and 1
_STEPS = CONDITIONS | {"sign", "floor"}


def opaque(name: str, *arguments: Expr) -> Expr:
    """A function that SymEngine does not rewrite, and whose derivative is given here."""
    return symengine.Function(name)(*arguments)


def opaque_name(expression: Expr) -> str | None:
    return expression.get_name() if isinstance(expression, symengine.FunctionSymbol) else None


def is_zero(expression: Expr) -> bool:
    return bool(expression.is_Number and expression.is_zero)


def has_jumps(expression: Expr) -> bool:
    """Whether it may be discontinuous in space, so that its derivative by the chain rule would miss a delta."""
    calls = expression.atoms(symengine.FunctionSymbol)
    return holds(expression, MATERIAL) or any(call.get_name() in _STEPS and is_pointwise(call) for call in calls)


def derivative(expression: Expr, symbol: Expr) -> Expr:
    """The partial derivative, with all other symbols held fixed, those of reductions too."""
    if symbol not in expression.free_symbols:
        return ZERO
    calls = sorted(expression.atoms(symengine.FunctionSymbol), key=hash)
    if calls and expression.is_Add:
        return symengine.Add(*[derivative(term, symbol) for term in expression.args])
    masks = {call: symengine.Symbol(f"mask{index}") for index, call in enumerate(calls)}
    masked = expression.xreplace(masks) if masks else expression
    showing = masked.free_symbols if masks else set()
    outermost = {mask: call for call, mask in masks.items() if mask in showing}
    terms = [masked.diff(symbol)]
    for mask, call in outermost.items():
        inner = _opaque_derivative(call, lambda argument: derivative(argument, symbol))
        if not is_zero(inner):
            terms.append(masked.diff(mask) * inner)
    total = symengine.Add(*terms).xreplace(outermost)
    return ZERO if is_zero(total) else total


def space_derivative(expression: Expr, axis: int, symbols: Symbols) -> Expr:
    """The derivative along an axis, by the chain rule, of an expression that holds no gradient.

    On a surface it is that component of the tangential gradient.
    """
    through_fields = (
        derivative(expression, value) * gradient[axis] for value, gradient in zip(symbols.values, symbols.gradients)
    )
    if symbols.projector:
        explicit = [share * derivative(expression, x) for share, x in zip(symbols.projector[axis], symbols.coordinates)]
    else:
        explicit = [derivative(expression, symbols.coordinates[axis])]
    return symengine.Add(*explicit, *through_fields)


def _opaque_derivative(call: Expr, differentiate: Callable[[Expr], Expr]) -> Expr:
    name = call.get_name()
    if name in _STEPS:
        return ZERO
    rates = [differentiate(argument) for argument in call.args]
    if all(is_zero(rate) for rate in rates):
        return ZERO
    if name == "abs":
        return opaque("sign", *call.args) * rates[0]
    if name == "where":
        return opaque("where", call.args[0], *rates[1:])
    first, second = call.args
    if name in ("max", "min"):
        side = opaque("sign", first - second if name == "max" else second - first)
        return ((ONE + side) * rates[0] + (ONE - side) * rates[1]) / 2
    if name == "power":
        # SymEngine writes n*(u/K)^n/u, and u^n*log(u) for the exponent: both are NaN at u = 0.
        by_exponent = ZERO if is_zero(rates[1]) else opaque("xlogy", call, first) * rates[1]
        return second * opaque("power", first, second - 1) * rates[0] + by_exponent
    if name == "atan2":
        return (second * rates[0] - first * rates[1]) / (first**2 + second**2)
    assert name == "xlogy"
    return opaque("xlogy", rates[0], second) + first * rates[1] / second
