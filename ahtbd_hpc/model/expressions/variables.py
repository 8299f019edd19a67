"""diff(f, name): the derivative of an expression by a definition, an unknown or a parameter."""

from collections import Counter

from ahtbd_hpc.model.expressions import functions, tensors
from ahtbd_hpc.model.expressions.derivatives import derivative
from ahtbd_hpc.model.expressions.operators import NOT_POINTWISE, Operators
from ahtbd_hpc.model.expressions.tensors import Value
from ahtbd_hpc.model.expressions.tokens import ExpressionError
from ahtbd_hpc.model.symbols import (
    PARAMETER,
    SCALAR,
    SLOPE,
    VALUE,
    VARIABLE,
    Expr,
    is_pointwise,
    series,
    symmetric_tensor,
)


def stand_in(value: Value, nesting: int) -> Value:
    """Independent symbols in the shape of a definition's value. A symmetric tensor stays symmetric."""
    prefix = f"{VARIABLE}{nesting}_"
    if tensors.is_symmetric_tensor(value):
        return symmetric_tensor(prefix, len(value))
    symbols = iter(series(prefix, tensors.size(value)))
    return tensors.mapped(lambda _: next(symbols), value)


def by_symbols(function: Value, variable: Value) -> Value:
    """The variable's indices come last. Mirrored entries of a symmetric tensor share their derivative equally."""
    repeats = Counter(tensors.components(variable))

    def gradient(part: Expr) -> Value:
        shares = {symbol: derivative(part, symbol) / count for symbol, count in repeats.items()}
        return tensors.mapped(lambda symbol: functions.add([shares[symbol]]), variable)

    tensors.check_size(tensors.size(function) * tensors.size(variable))
    return tensors.mapped(gradient, function)


def by_definition(function: Value, variable: Value, value: Value, name: str) -> Value:
    """`function` was translated with the stand-in `variable` for the definition, whose true value is `value`."""
    true_values = dict(zip(tensors.components(variable), tensors.components(value)))
    held = {symbol for part in tensors.components(function) for symbol in part.free_symbols}
    if held.isdisjoint(true_values) and any(map(is_pointwise, held)):
        raise ExpressionError(f"the first argument of diff does not use {name}. Write it in terms of that name.")
    return tensors.mapped(lambda part: part.xreplace(true_values), by_symbols(function, variable))


def by_unknown(function: Value, variable: Value, operators: Operators) -> Value:
    """By a coordinate, as dx does; or by parameters, unknowns or their gradients, with the others held fixed."""
    if variable in operators.symbols.coordinates:
        return operators.partial(operators.symbols.coordinates.index(variable), function)
    symbols = list(tensors.components(variable))
    if not all(symbol.is_Symbol and symbol.name[0] in VALUE + SLOPE + SCALAR + PARAMETER for symbol in symbols):
        raise ExpressionError(
            "the second argument of diff must be the name of a definition, an unknown or a parameter. "
            "Give this expression a name under [definitions]."
        )
    hidden = {**operators.fluxes, **{reduction.symbol: (reduction.operand,) for reduction in operators.reductions}}
    pending = {symbol for part in tensors.components(function) for symbol in part.free_symbols if symbol in hidden}
    while pending:
        inside = {symbol for part in hidden.pop(pending.pop()) for symbol in part.free_symbols}
        if not inside.isdisjoint(symbols):
            raise ExpressionError(NOT_POINTWISE)
        pending |= inside & hidden.keys()
    return by_symbols(function, variable)
