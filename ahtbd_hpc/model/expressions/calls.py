"""What each call in an expression means."""

from collections.abc import Sequence
from functools import reduce

from ahtbd_hpc.model.expressions import functions
from ahtbd_hpc.model.expressions.operators import Operators, Value
from ahtbd_hpc.model.expressions.tokens import ExpressionError
from ahtbd_hpc.model.symbols import AXES, Expr, Vector

_PARTIALS = tuple("d" + axis for axis in AXES)
DERIVATIVES = ("grad", "div", "lap", *_PARTIALS)
_ON_A_DOMAIN = (*DERIVATIVES, "dot", "integral", "at")
FUNCTIONS = (*functions.POINTWISE, *_ON_A_DOMAIN, "max", "min", "norm")


def scalar(value: Value, what: str) -> Expr:
    if isinstance(value, tuple):
        raise ExpressionError(f"{what} must be a number, not a vector. Use dot(a, b), div(...) or dx(...) to get one.")
    return value


def call(name: str, arguments: Sequence[Value], operators: Operators, place: str) -> Value:
    if name in _ON_A_DOMAIN and not operators.dimension:
        raise ExpressionError(f"{name}(...) needs a [domain] table. Without one, each unknown is a single number.")
    if name in ("div", "dot", "norm"):
        _count(name, arguments, 2 if name == "dot" else 1)
        if name == "norm":
            parts = arguments[0] if isinstance(arguments[0], tuple) else (arguments[0],)
            return operators.norm(_dot(parts, parts), place)
        vectors = [_vector(argument, name, operators.dimension) for argument in arguments]
        return operators.div(*vectors) if name == "div" else _dot(*vectors)
    values = [scalar(argument, f"the argument of {name}") for argument in arguments]
    if name in ("max", "min"):
        if len(values) > 1:
            return reduce(lambda left, right: functions.apply(name, left, right), values)
        return operators.reduce("max" if name == "max" else "min", values[0], place)
    if name == "at":
        if len(values) == 1 or not all(value.is_Number for value in values[1:]):
            raise ExpressionError("at(f, x, y) takes an expression, then a constant for each coordinate.")
        return operators.reduce("at", values[0], place, tuple(map(float, values[1:])))
    if name in functions.POINTWISE:
        count, build = functions.POINTWISE[name]
        _count(name, values, count)
        return build(*values)
    _count(name, values, 1)
    if name == "integral":
        return operators.reduce("integral", values[0], place)
    if name in _PARTIALS:
        if _PARTIALS.index(name) >= operators.dimension:
            raise ExpressionError(f"{name}(...) does not exist on a domain of dimension {operators.dimension}.")
        return operators.partial(_PARTIALS.index(name), values[0])
    gradient = operators.grad(values[0])
    return gradient if name == "grad" else operators.div(gradient)


def _count(name: str, arguments: Sequence[Value], count: int) -> None:
    if len(arguments) != count:
        advice = " A decimal number needs a point, not a comma." if len(arguments) > count else ""
        raise ExpressionError(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}.{advice}")


def _vector(value: Value, function: str, dimension: int) -> Vector:
    if isinstance(value, tuple):
        return value
    if dimension == 1:
        return (value,)
    raise ExpressionError(f"{function} takes vectors, such as grad(u) or u*ex + v*ey, but was given a number.")


def _dot(first: Vector, second: Vector) -> Expr:
    return functions.add([functions.multiply(pair) for pair in zip(first, second)])
