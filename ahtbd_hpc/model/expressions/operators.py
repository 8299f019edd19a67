"""Derivatives in space, integrals and extrema: the operators that need a domain."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

from ahtbd_hpc.model.expressions import functions, tensors
from ahtbd_hpc.model.expressions.derivatives import is_zero, space_derivative
from ahtbd_hpc.model.expressions.groups import WHOLE_BOUNDARY, DomainParts
from ahtbd_hpc.model.expressions.tensors import Value
from ahtbd_hpc.model.expressions.tokens import ExpressionError
from ahtbd_hpc.model.problem import Reduction
from ahtbd_hpc.model.symbols import (
    DIVERGENCE,
    MATERIAL,
    NORMAL,
    ONE,
    PROJECTOR,
    SLOPE,
    VALUE,
    VARIABLE,
    ZERO,
    Expr,
    Symbols,
    Vector,
    divergence_symbol,
    holds,
    is_pointwise,
    reduction_symbol,
)

ONLY_ON_THE_BOUNDARY = "normal exists only on the boundary: in a condition there, or in integral(f, NAME) over it."
NOT_POINTWISE = (
    "diff(f, name) needs an f that depends on the name point by point, not through its derivative or its integral."
)


class Operators:
    """Builds the operators' values. It names each div and each reduction by a symbol, and remembers what that is.

    `vectors` are the components of the vector unknowns. `axes` are those along which a flat mesh extends.
    """

    def __init__(
        self,
        symbols: Symbols,
        groups: DomainParts | None = None,
        vectors: Iterable[Sequence[Expr]] = (),
        axes: Sequence[int] = (),
    ) -> None:
        self.symbols, self.groups, self.dimension = symbols, groups or DomainParts(), len(symbols.coordinates)
        self.axes = tuple(axes or range(self.dimension))
        self.vectors = frozenset(map(self.embedded, vectors))
        self.fluxes: dict[Expr, Vector] = {}
        self._divergences: dict[Vector, Expr] = {}
        self._reductions: dict[Reduction, Reduction] = {}
        self._gradients: set[Value] = set()

    @property
    def reductions(self) -> tuple[Reduction, ...]:
        return tuple(self._reductions.values())

    def along(self, axis: int, length: Expr = ONE) -> Vector:
        return tuple(length if other == axis else ZERO for other in range(self.dimension))

    def embedded(self, components: Sequence[Expr]) -> Vector:
        """A vector in the plane of a flat mesh, such as the x-z plane, with a component for each coordinate."""
        if len(components) != len(self.axes):
            return tuple(components)
        by_axis = dict(zip(self.axes, components))
        return tuple(by_axis.get(axis, ZERO) for axis in range(self.dimension))

    def partial(self, axis: int, value: Value) -> Value:
        if isinstance(value, tuple):
            return tuple(self.partial(axis, part) for part in value)
        _check_differentiable(value)
        if holds(value, SLOPE + PROJECTOR):
            return self.div(self.along(axis, value))
        return space_derivative(value, axis, self.symbols)

    def grad(self, value: Value) -> Value:
        """The axis of differentiation is the last index: row i of grad(v) is the gradient of component i."""
        axes = range(self.dimension)
        tensors.check_size(tensors.size(value) * self.dimension)
        gradient = tensors.mapped(lambda part: tuple(self.partial(a, part) for a in axes), value)
        self._gradients.add(gradient)
        return gradient

    def is_gradient(self, value: Value) -> bool:
        return value in self._gradients

    def div(self, value: Value) -> Value:
        """Sums over the last index. Components beyond the domain's axes do not contribute."""
        if tensors.shape(value)[-1] < self.dimension:
            raise ExpressionError(
                f"div needs a component for each of {self.dimension} axes, not {tensors.described(value)}."
            )
        if tensors.rank(value) > 1:
            return tuple(map(self.div, value))
        flux = value[: self.dimension]
        for component in flux:
            _check_differentiable(component)
        # The divergence of a vector unknown is a first derivative like any other, and so implies no boundary flux.
        if value in self.vectors or not any(holds(part, VALUE + SLOPE + MATERIAL + PROJECTOR) for part in flux):
            return self.by_chain_rule(flux)
        symbol = self._divergences.setdefault(flux, divergence_symbol(len(self._divergences)))
        self.fluxes[symbol] = flux
        return symbol

    def by_chain_rule(self, flux: Vector) -> Expr:
        """The divergence of a flux that holds no derivative."""
        return functions.add([space_derivative(part, axis, self.symbols) for axis, part in enumerate(flux)])

    def curl(self, value: Value) -> Value:
        """In a plane, a number stands for a vector normal to it, as the argument and as the result."""
        sizes = tensors.shape(value)
        if sizes != (3,) and (self.dimension != 2 or sizes not in ((), (2,))):
            raise ExpressionError(
                "curl takes a vector of 3 components, or in two dimensions a number or a vector of 2, "
                f"not {tensors.described(value)} in dimension {self.dimension}."
            )
        parts = tensors.in_space(value)

        def slope(component: int, axis: int) -> Expr:
            return self.partial(axis % 3, parts[component % 3]) if axis % 3 < self.dimension else ZERO

        whole = tuple(functions.add([slope(i + 2, i + 1), -slope(i + 1, i + 2)]) for i in range(3))
        return whole if sizes == (3,) else whole[2] if sizes else whole[:2]

    def reduce(self, kind: Literal["integral", "max", "min"], operand: Expr) -> Expr:
        return self._named(Reduction(ZERO, kind, operand))

    def at(self, operand: Expr, point: Vector, place: str) -> Expr:
        if all(coordinate.is_Number for coordinate in point):
            return self._named(Reduction(ZERO, "at", operand, tuple(map(float, point))), place)
        return self._named(Reduction(ZERO, "at", operand, path=point), place)

    def boundary_integral(self, operand: Expr, name: str, place: str) -> Expr:
        """On a box there is one integral for each side, whose normal is a constant."""
        box = self.groups.box
        if box is None:
            return self._named(Reduction(ZERO, "integral", operand, boundary=name), place)
        sides = box.sides if name == WHOLE_BOUNDARY else [name]
        parts = [Reduction(ZERO, "integral", self.on_side(operand, side), boundary=side) for side in sides]
        return functions.add([self._named(part, place) for part in parts])

    def on_side(self, value: Expr, side: str) -> Expr:
        """With the normal of this side of the box put in."""
        assert self.groups.box is not None
        axis, end = self.groups.box.sides[side]
        return value.xreplace(dict(zip(self.symbols.normal, self.along(axis, ONE if end else -ONE))))

    def norm(self, square: Expr) -> Expr:
        """The root mean square."""
        if self.dimension and is_pointwise(square):
            volume = self.reduce("integral", ONE)
            square = functions.multiply([self.reduce("integral", square), functions.reciprocal(volume)])
        return functions.power(square, functions.number(0.5))

    def _named(self, reduction: Reduction, place: str = "") -> Expr:
        operand = reduction.operand
        if holds(operand, DIVERGENCE):
            raise ExpressionError(
                f"{reduction.kind}(...) cannot hold a second derivative of a field. Integrate by parts, or add a "
                'field w = "lap(u) - w" with w = 0 under [mass], and use w.'
            )
        if is_zero(operand) or not self.dimension or (reduction.kind != "integral" and not is_pointwise(operand)):
            return operand
        if holds(operand, VARIABLE):
            raise ExpressionError(NOT_POINTWISE)
        if holds(operand, NORMAL) and reduction.boundary is None:
            raise ExpressionError(ONLY_ON_THE_BOUNDARY)
        new = replace(reduction, symbol=reduction_symbol(len(self._reductions)), place=place)
        return self._reductions.setdefault(reduction, new).symbol


def _check_differentiable(value: Expr) -> None:
    if not holds(value, DIVERGENCE + NORMAL + VARIABLE):
        return
    if holds(value, VARIABLE):
        raise ExpressionError(NOT_POINTWISE)
    if holds(value, NORMAL):
        raise ExpressionError("normal has no derivative. Multiply by it afterwards, as in grad(velocity)*normal.")
    raise ExpressionError(
        "this is a third or fourth derivative, and equations may be of second order at most. Add a field "
        'for the inner one: w = "lap(u) - w" under [equations] and w = 0 under [mass]. Then write lap(w) for '
        "lap(lap(u)), or dx(w) for a third derivative."
    )
