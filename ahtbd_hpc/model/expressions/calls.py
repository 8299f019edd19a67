"""What each call in an expression means."""

from collections.abc import Callable, Sequence
from functools import reduce

from ahtbd_hpc.model.expressions import functions, tensors
from ahtbd_hpc.model.expressions.operators import Operators
from ahtbd_hpc.model.expressions.tensors import Value
from ahtbd_hpc.model.expressions.tokens import ExpressionError
from ahtbd_hpc.model.symbols import AXES, Expr

_PARTIALS = tuple("d" + axis for axis in AXES)
DERIVATIVES = ("grad", "div", "lap", "curl", *_PARTIALS)
_ON_A_DOMAIN = (*DERIVATIVES, "integral", "at")
# The number of arguments, and the function.
_ALGEBRA: dict[str, tuple[int, Callable[..., Value]]] = {
    "transpose": (1, tensors.transpose),
    **dict.fromkeys(("trace", "tr"), (1, tensors.trace)),
    "det": (1, tensors.determinant),
    **dict.fromkeys(("inverse", "inv"), (1, tensors.inverse)),
    "sym": (1, tensors.symmetric_part),
    "skew": (1, tensors.skew_part),
    **dict.fromkeys(("inner", "ddot"), (2, tensors.inner)),
    "outer": (2, tensors.outer),
    "cross": (2, tensors.cross),
}
FUNCTIONS = (*functions.POINTWISE, *_ON_A_DOMAIN, *_ALGEBRA, "dot", "max", "min", "norm", "vector", "region", "diff")


def scalar(value: Value, what: str) -> Expr:
    if tensors.rank(value) > 1:
        raise ExpressionError(
            f"{what} must be a number, not {tensors.described(value)}. Use trace(A), det(A) or inner(A, B) to get one. "
            "I is the identity tensor: write a complex field as two real ones."
        )
    if isinstance(value, tuple):
        raise ExpressionError(f"{what} must be a number, not a vector. Use dot(a, b), div(...) or dx(...) to get one.")
    return value


def call(name: str, arguments: Sequence[Value], operators: Operators, place: str) -> Value:
    """Every call but diff(f, name) and integral(f, name), whose second argument is not a value."""
    if name in _ON_A_DOMAIN:
        check_has_domain(name, operators)
        return _on_domain(name, arguments, operators, place)
    if name in _ALGEBRA:
        count, build = _ALGEBRA[name]
        check_count(name, arguments, count)
        return build(*arguments)
    if name == "vector":
        return tensors.stacked(*arguments)
    if name == "dot":
        check_count(name, arguments, 2)
        first, second = (_not_a_number(argument, name, operators.dimension) for argument in arguments)
        return _dot(first, second, operators)
    if name == "norm" or name == "abs" and isinstance(arguments[0], tuple):
        check_count(name, arguments, 1)
        square = tensors.inner(arguments[0], arguments[0])
        return operators.norm(square) if name == "norm" else functions.power(square, functions.number(0.5))
    if name == "where":
        check_count(name, arguments, 3)
        condition, choices = scalar(arguments[0], "a condition"), tensors.alike(arguments[1:], "alternatives")
        return tensors.mapped(lambda yes, no: functions.apply(name, condition, yes, no), *choices)
    values = [scalar(argument, f"the argument of {name}") for argument in arguments]
    if name in ("max", "min"):
        if len(values) > 1:
            return reduce(lambda left, right: functions.apply(name, left, right), values)
        return operators.reduce("max" if name == "max" else "min", values[0])
    if name == "region":
        number = group_number(name, values)
        if (material := operators.groups.material(number)) is None:
            raise operators.groups.unknown_material(number)
        return material
    count, build = functions.POINTWISE[name]
    check_count(name, values, count)
    return build(*values)


def group_number(function: str, arguments: Sequence[Value]) -> str:
    check_count(function, arguments, 1)
    if isinstance(arguments[0], tuple) or not arguments[0].is_Integer:
        raise ExpressionError(f"{function}(3) takes the number of a mesh's group. A group's name stands alone.")
    return str(arguments[0])


def check_has_domain(name: str, operators: Operators) -> None:
    if not operators.dimension:
        raise ExpressionError(f"{name}(...) needs a [domain] table. Without one, each unknown is a single number.")


def check_count(name: str, arguments: Sequence[object], count: int) -> None:
    if len(arguments) != count:
        advice = " A decimal number needs a point, not a comma." if len(arguments) > count else ""
        raise ExpressionError(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}.{advice}")


def _on_domain(name: str, arguments: Sequence[Value], operators: Operators, place: str) -> Value:
    value = arguments[0]
    if name == "at":
        point = tuple(scalar(argument, "a coordinate") for argument in arguments[1:])
        parameters = set(operators.symbols.parameters.values())
        if not point or any(coordinate.free_symbols - parameters for coordinate in point):
            raise ExpressionError("at(f, x, y) takes an expression, then a constant for each coordinate.")
        return tensors.mapped(lambda part: operators.at(part, point, place), value)
    check_count(name, arguments, 1)
    if name == "integral":
        return tensors.mapped(lambda part: operators.reduce("integral", part), value)
    if name in _PARTIALS:
        if _PARTIALS.index(name) >= operators.dimension:
            raise ExpressionError(f"{name}(...) does not exist on a domain of dimension {operators.dimension}.")
        return operators.partial(_PARTIALS.index(name), value)
    if name == "div":
        return operators.div(_not_a_number(value, name, operators.dimension))
    if name == "curl":
        return operators.curl(value)
    gradient = operators.grad(value)
    return gradient if name == "grad" else operators.div(gradient)


def _not_a_number(value: Value, function: str, dimension: int) -> Value:
    if isinstance(value, tuple):
        return value
    if dimension == 1:
        return (value,)
    raise ExpressionError(f"{function} takes vectors, such as grad(u) or u*ex + v*ey, but was given a number.")


def _dot(first: Value, second: Value, operators: Operators) -> Value:
    """Books disagree on which index of a gradient comes first, so a vector times a tensor is taken only where all
    of them mean the same by it."""
    if tensors.rank(first) > 1 or tensors.rank(second) == 1 or tensors.is_symmetric_tensor(second):
        return tensors.contract(first, second)
    if operators.is_gradient(second):
        return tensors.contract(second, first)
    raise ExpressionError(
        "dot(b, A) is ambiguous for a tensor that is neither symmetric nor a plain grad(...). Write A*b to sum over "
        "its columns, as advection does, or transpose(A)*b to sum over its rows."
    )
