"""The algebra of vectors and tensors. A vector is a tuple of expressions, and a tensor is a tuple of its rows."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from math import prod
from typing import Any, TypeAlias

from ahtbd_hpc.model.expressions import functions
from ahtbd_hpc.model.expressions.derivatives import is_zero
from ahtbd_hpc.model.expressions.tokens import ExpressionError
from ahtbd_hpc.model.limits import MOST_COMPONENTS
from ahtbd_hpc.model.symbols import ONE, ZERO, Expr, Vector

Value: TypeAlias = Expr | tuple[Any, ...]  # a number, a vector or a tensor

_LARGEST_DETERMINANT = 4  # rows; written out, a determinant has the factorial of that many terms


def shape(value: Value) -> tuple[int, ...]:
    return (len(value), *shape(value[0])) if isinstance(value, tuple) else ()


def rank(value: Value) -> int:
    return len(shape(value))


def described(value: Value) -> str:
    """For messages: "a number", "a vector of 2 components" or "a 2 by 2 tensor"."""
    sizes = shape(value)
    if len(sizes) > 1:
        return f"a {' by '.join(map(str, sizes))} tensor"
    return f"a vector of {sizes[0]} component{'s' * (sizes[0] > 1)}" if sizes else "a number"


def components(value: Value) -> Iterator[Expr]:
    if isinstance(value, tuple):
        for part in value:
            yield from components(part)
    else:
        yield value


def mapped(function: Callable[..., Value], *values: Value) -> Value:
    """Applies a function to the corresponding components of values of one shape."""
    if isinstance(values[0], tuple):
        return tuple(mapped(function, *parts) for parts in zip(*values))
    return function(*values)


def size(value: Value) -> int:
    return prod(shape(value))


def check_size(count: int) -> None:
    if count > MOST_COMPONENTS:
        raise ExpressionError(f"a vector or a tensor may have {MOST_COMPONENTS:,} components at most.")


def stacked(*parts: Value) -> Value:
    """A vector from numbers, or a tensor from its rows."""
    if not parts or len({shape(part) for part in parts}) > 1:
        raise ExpressionError("a vector is made of one or more numbers, and a tensor of rows of one length.")
    check_size(size(parts))
    return parts


def alike(values: Sequence[Value], action: str) -> list[Value]:
    """In one shape. Zero fits any, and a number is a vector or a tensor of one component."""
    model = max(values, key=rank)
    for value in values:
        if shape(value) == shape(model) or not rank(value) and (size(model) == 1 or is_zero(value)):
            continue
        if not rank(value) and rank(model) == 1:
            raise ExpressionError(f"a vector and a number cannot be {action}. Give the number a direction, as in p*ex.")
        advice = "" if rank(value) else " Multiply the number by the identity, as in p*I."
        raise ExpressionError(f"{described(model)} and {described(value)} cannot be {action}.{advice}")
    return [value if rank(value) else _filled(model, value) for value in values]


def add(terms: Sequence[Value]) -> Value:
    if not any(isinstance(term, tuple) for term in terms):
        return functions.add(terms)
    return mapped(lambda *parts: functions.add(parts), *alike(terms, "added"))


def multiply(factors: Sequence[Value], checked: Callable[[Value], Value] = lambda value: value) -> Value:
    """Numbers scale. A tensor times a vector or a tensor is the matrix product; each is passed through `checked`."""
    arrays = [factor for factor in factors if isinstance(factor, tuple)]
    numbers = [factor for factor in factors if not isinstance(factor, tuple)]
    if not arrays:
        return functions.multiply(numbers)
    product = reduce(lambda left, right: checked(_matrix_product(left, right)), arrays)
    return mapped(lambda part: functions.multiply([*numbers, part]), product)


def contract(first: Value, second: Value) -> Value:
    """Sums over the last index of `first` and the first index of `second`."""
    if shape(first)[-1] != len(second):
        raise ExpressionError(f"the sizes of {described(first)} and {described(second)} do not fit.")
    if rank(first) > 1:
        check_size(size(first) * size(second) // len(second) ** 2)
        return tuple(contract(row, second) for row in first)
    return add([multiply(pair) for pair in zip(first, second)])


def inner(first: Value, second: Value) -> Expr:
    """The sum of the products of corresponding components: A : B for tensors."""
    if shape(first) != shape(second):
        raise ExpressionError(f"inner takes two values of one shape, not {described(first)} and {described(second)}.")
    return functions.add([functions.multiply(pair) for pair in zip(components(first), components(second))])


def outer(first: Value, second: Value) -> Value:
    check_size(size(first) * size(second))
    return mapped(lambda part: multiply([part, second]), first)


def cross(first: Value, second: Value) -> Value:
    """In a plane, a number stands for a vector normal to it, as an argument and as the result."""
    shapes = (shape(first), shape(second))
    if shapes not in (((3,), (3,)), ((2,), (2,)), ((), (2,)), ((2,), ())):
        raise ExpressionError(
            f"cross takes vectors of 2 or 3 components, not {described(first)} and {described(second)}."
        )
    a, b = (in_space(value) for value in (first, second))
    whole = tuple(add([multiply([a[i - 2], b[i - 1]]), multiply([-ONE, a[i - 1], b[i - 2]])]) for i in range(3))
    return whole if shapes[0] == (3,) else whole[2] if shapes[0] == shapes[1] else whole[:2]


def in_space(value: Value) -> Vector:
    """A vector in the plane, or a number that stands for one normal to the plane, with three components."""
    return (*value, ZERO)[:3] if isinstance(value, tuple) else (ZERO, ZERO, value)


def identity(rows: int) -> Value:
    return tuple(tuple(ONE if row == column else ZERO for column in range(rows)) for row in range(rows))


def transpose(tensor: Value) -> Value:
    if rank(tensor) != 2:
        raise ExpressionError(f"transpose takes a tensor with rows and columns, not {described(tensor)}.")
    return tuple(zip(*tensor))


def is_symmetric_tensor(value: Value) -> bool:
    return rank(value) == 2 and transpose(value) == value


def trace(tensor: Value) -> Expr:
    return functions.add([row[index] for index, row in enumerate(_square(tensor, "trace"))])


def symmetric_part(tensor: Value) -> Value:
    return multiply([functions.number(0.5), add([_square(tensor, "sym"), transpose(tensor)])])


def skew_part(tensor: Value) -> Value:
    return multiply([functions.number(0.5), add([_square(tensor, "skew"), multiply([-ONE, transpose(tensor)])])])


def determinant(tensor: Value) -> Expr:
    """By Laplace's expansion along the first row."""
    first = _square(tensor, "det", _LARGEST_DETERMINANT)[0]
    return functions.add([functions.multiply([entry, _cofactor(tensor, 0, j)]) for j, entry in enumerate(first)])


def inverse(tensor: Value) -> Value:
    """By Cramer's rule."""
    indices = range(len(_square(tensor, "inv", _LARGEST_DETERMINANT)))
    adjugate = tuple(tuple(_cofactor(tensor, column, row) for column in indices) for row in indices)
    return multiply([functions.reciprocal(determinant(tensor)), adjugate])


def _cofactor(tensor: Value, row: int, column: int) -> Expr:
    minor = tuple(entries[:column] + entries[column + 1 :] for entries in tensor[:row] + tensor[row + 1 :])
    return functions.multiply([(-ONE) ** (row + column), determinant(minor)]) if minor else ONE


def _square(tensor: Value, function: str, largest: int = MOST_COMPONENTS) -> Value:
    if rank(tensor) != 2 or len(tensor) != len(tensor[0]):
        raise ExpressionError(f"{function} takes a square tensor, such as grad(velocity), not {described(tensor)}.")
    if len(tensor) > largest:
        raise ExpressionError(f"{function} takes a tensor of {largest} rows at most.")
    return tensor


def _filled(model: Value, number: Expr) -> Value:
    return mapped(lambda _: number, model)


def _matrix_product(first: Value, second: Value) -> Value:
    if rank(first) > 1:
        return contract(first, second)
    if rank(second) == 1:
        raise ExpressionError("two vectors cannot be multiplied. Write dot(a, b), outer(a, b) or cross(a, b).")
    raise ExpressionError("a tensor acts on the vector to its right. Write A*b, or transpose(A)*b.")
