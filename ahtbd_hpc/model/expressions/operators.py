"""Derivatives in space, integrals and extrema: the operators that need a domain."""

from typing import Literal, TypeAlias

from ahtbd_hpc.model.expressions import functions
from ahtbd_hpc.model.expressions.derivatives import is_zero, space_derivative
from ahtbd_hpc.model.expressions.tokens import ExpressionError
from ahtbd_hpc.model.problem import Reduction
from ahtbd_hpc.model.symbols import (
    ONE,
    ZERO,
    Expr,
    Symbols,
    Vector,
    divergence_symbol,
    is_pointwise,
    reduction_symbol,
)

Value: TypeAlias = Expr | Vector


class Operators:
    """Builds the operators' values. It names each div and each reduction by a symbol, and remembers what that is."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.dimension = len(symbols.coordinates)
        self.fluxes: dict[Expr, Vector] = {}
        self._divergences: dict[Vector, Expr] = {}
        self._reductions: dict[tuple[str, Expr, tuple[float, ...]], Reduction] = {}
        self._slopes, self._state = symbols.slopes, symbols.state

    @property
    def reductions(self) -> tuple[Reduction, ...]:
        return tuple(self._reductions.values())

    def along(self, axis: int, length: Expr = ONE) -> Vector:
        return tuple(length if other == axis else ZERO for other in range(self.dimension))

    def partial(self, axis: int, value: Expr) -> Expr:
        self._refuse_third_derivative(value)
        if value.free_symbols & self._slopes:
            return self.div(self.along(axis, value))
        return space_derivative(value, axis, self.symbols)

    def grad(self, value: Expr) -> Vector:
        return tuple(self.partial(axis, value) for axis in range(self.dimension))

    def div(self, flux: Vector) -> Expr:
        for component in flux:
            self._refuse_third_derivative(component)
        if not any(component.free_symbols & self._state for component in flux):
            return functions.add([self.partial(axis, component) for axis, component in enumerate(flux)])
        symbol = self._divergences.setdefault(flux, divergence_symbol(len(self._divergences)))
        self.fluxes[symbol] = flux
        return symbol

    def reduce(
        self, kind: Literal["integral", "max", "min", "at"], operand: Expr, place: str, point: tuple[float, ...] = ()
    ) -> Expr:
        if self.has_second_derivative(operand):
            raise ExpressionError(
                f"{kind}(...) cannot hold a second derivative of a field. Integrate by parts, or add a field "
                'w = "lap(u) - w" with w = 0 under [mass], and use w.'
            )
        if is_zero(operand) or not self.dimension or (kind != "integral" and not is_pointwise(operand)):
            return operand
        new = Reduction(reduction_symbol(len(self._reductions)), kind, operand, point, place)
        return self._reductions.setdefault((kind, operand, point), new).symbol

    def norm(self, square: Expr, place: str) -> Expr:
        """The root mean square."""
        if self.dimension and is_pointwise(square):
            volume = self.reduce("integral", ONE, place)
            square = functions.multiply([self.reduce("integral", square, place), functions.reciprocal(volume)])
        return functions.power(square, functions.number(0.5))

    def has_second_derivative(self, value: Expr) -> bool:
        return any(symbol in self.fluxes for symbol in value.free_symbols)

    def _refuse_third_derivative(self, value: Expr) -> None:
        if self.has_second_derivative(value):
            raise ExpressionError(
                "this is a third or fourth derivative, and equations may be of second order at most. Add a field "
                'for the inner one: w = "lap(u) - w" under [equations] and w = 0 under [mass]. Then write lap(w) for '
                "lap(lap(u)), or dx(w) for a third derivative."
            )
