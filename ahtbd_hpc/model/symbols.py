"""The symbols that a problem's expressions are made of. They are named by position, never by the user."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import symengine

Expr: TypeAlias = Any  # a SymEngine expression; the library ships no types
Vector: TypeAlias = tuple[Expr, ...]

ZERO: Expr = symengine.Integer(0)
ONE: Expr = symengine.Integer(1)
AXES = ("x", "y", "z")

# The first letter of a symbol's name tells its kind.
COORDINATE, VALUE, SLOPE, DIVERGENCE = "x", "u", "g", "d"
MATERIAL, NORMAL, PROJECTOR, METRIC = "c", "n", "t", "h"
VARIABLE = "v"  # stands for a definition while diff(...) differentiates by it
SCALAR, PARAMETER, REDUCTION = "s", "p", "r"
_POINTWISE = COORDINATE + VALUE + SLOPE + DIVERGENCE + MATERIAL + NORMAL + PROJECTOR + METRIC + VARIABLE


@dataclass(frozen=True)
class Symbols:
    coordinates: Vector
    values: tuple[Expr, ...]  # of the fields
    gradients: tuple[Vector, ...]  # gradients[field][axis]
    scalars: tuple[Expr, ...]
    parameters: dict[str, Expr]
    normal: Vector  # the boundary's outward unit normal
    projector: tuple[Vector, ...]  # onto a surface's tangent plane; empty unless the domain is a surface

    @classmethod
    def numbered(
        cls, dimension: int, fields: int, scalars: int, parameters: Sequence[str], surface: bool = False
    ) -> "Symbols":
        return cls(
            coordinates=series(COORDINATE, dimension),
            values=series(VALUE, fields),
            gradients=tuple(series(f"{SLOPE}{field}_", dimension) for field in range(fields)),
            scalars=series(SCALAR, scalars),
            parameters=dict(zip(parameters, series(PARAMETER, len(parameters)))),
            normal=series(NORMAL, dimension),
            projector=symmetric_tensor(PROJECTOR, dimension) if surface else (),
        )

    @cached_property
    def slopes(self) -> frozenset[Expr]:
        """Every component of every gradient."""
        return frozenset(component for gradient in self.gradients for component in gradient)

    @cached_property
    def state(self) -> frozenset[Expr]:
        """The fields' values and gradients."""
        return self.slopes.union(self.values)


def hessian_symbols(field: int, dimension: int) -> tuple[Vector, ...]:
    """A field's second derivatives inside a cell. A problem holds none, but its stabilised weak form does."""
    return symmetric_tensor(f"{SLOPE}{field}_", dimension)


def reduction_symbol(index: int) -> Expr:
    return symengine.Symbol(f"{REDUCTION}{index}")


def divergence_symbol(index: int) -> Expr:
    """Stands for a div(...) while an equation is read. None is left in a finished problem."""
    return symengine.Symbol(f"{DIVERGENCE}{index}")


def holds(expression: Expr, kinds: str) -> bool:
    """Whether it has a symbol of any of these kinds: `holds(flux, SLOPE + MATERIAL)`."""
    return any(symbol.name[0] in kinds for symbol in expression.free_symbols)


def is_pointwise(expression: Expr) -> bool:
    """Whether it may differ from point to point of a domain."""
    return holds(expression, _POINTWISE)


def series(prefix: str, count: int) -> tuple[Expr, ...]:
    return tuple(symengine.Symbol(f"{prefix}{index}") for index in range(count))


def symmetric_tensor(prefix: str, size: int) -> tuple[Vector, ...]:
    """Entries that mirror each other are one symbol."""
    return tuple(
        tuple(symengine.Symbol(f"{prefix}{min(row, column)}_{max(row, column)}") for column in range(size))
        for row in range(size)
    )
