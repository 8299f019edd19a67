"""A box whose ends depend on parameters, as a problem on the box that they start with.

Along each axis, x = low + stretch * (X - low_0), where X is the coordinate of the starting box and
stretch = (high - low) / (high_0 - low_0). So d/dx = (1 / stretch) d/dX, and lengths in integrals gain that factor.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import nan, prod

from ahtbd_hpc.model.expressions import functions
from ahtbd_hpc.model.expressions.derivatives import opaque_name
from ahtbd_hpc.model.expressions.tokens import ExpressionError
from ahtbd_hpc.model.problem import BoundaryPart, Box, Divergence, Equation, Problem, Reduction
from ahtbd_hpc.model.symbols import ONE, Expr


def box_at(problem: Problem, parameters: Mapping[str, float]) -> tuple[tuple[float, float], ...]:
    """The ends of each axis of a box, for these values of the parameters."""
    assert isinstance(problem.domain, Box)
    ends = [(value_at(low, problem, parameters), value_at(high, problem, parameters)) for low, high in problem.box_ends]
    return tuple(ends) or problem.domain.bounds


def value_at(expression: Expr, problem: Problem, parameters: Mapping[str, float]) -> float:
    """Of an expression that holds only parameters. NaN where it has no real value."""
    values = {symbol: functions.number(parameters[name]) for name, symbol in problem.symbols.parameters.items()}

    def folded(part: Expr) -> Expr:
        if not part.args:
            return values.get(part, part)
        inside, name = [folded(argument) for argument in part.args], opaque_name(part)
        if name:
            return functions.number(float(functions.numeric_function(name)(*map(float, inside))))
        return part.func(*inside)

    try:
        return float(folded(expression))
    except (ExpressionError, TypeError, RuntimeError, ArithmeticError):
        return nan


def on_starting_box(problem: Problem) -> Problem:
    """The same problem in the coordinates of the starting box, where the parameters enter only the equations."""
    return _Stretch(problem).problem() if problem.box_ends else problem


def stretch_at(problem: Problem, axis: int, parameters: Mapping[str, float]) -> float:
    """The true length of what has length 1 along an axis, in a problem on its starting box."""
    return value_at(problem.stretches[axis], problem, parameters) if problem.stretches else 1.0


class _Stretch:
    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.domain, Box)
        self._problem, self._box, symbols = problem, problem.domain, problem.symbols
        self._factors: list[Expr] = []
        self._replacements: dict[Expr, Expr] = {}
        for axis, ((low, high), (first, last)) in enumerate(zip(problem.box_ends, self._box.bounds)):
            if not low.free_symbols and not high.free_symbols:
                self._factors.append(ONE)
                continue
            length, coordinate = high - low, symbols.coordinates[axis]
            factor = length / functions.number(last - first) if length.free_symbols else ONE
            self._factors.append(factor)
            self._replacements[coordinate] = low + factor * (coordinate - functions.number(first))
            self._replacements |= {gradient[axis]: gradient[axis] / factor for gradient in symbols.gradients}

    def problem(self) -> Problem:
        problem = self._problem
        return replace(
            problem,
            equations=tuple(map(self._equation, problem.equations)),
            boundaries=tuple(map(self._boundary, problem.boundaries)),
            reductions=tuple(map(self._reduction, problem.reductions)),
            start=tuple(map(self._moved, problem.start)),
            box_ends=(),
            stretches=tuple(self._factors),
        )

    def _moved(self, expression: Expr) -> Expr:
        return expression.xreplace(self._replacements)

    def _equation(self, equation: Equation) -> Equation:
        divergences = [
            Divergence(
                self._moved(term.coefficient), tuple(self._moved(f) / s for f, s in zip(term.flux, self._factors))
            )
            for term in equation.divergences
        ]
        return Equation(self._moved(equation.source), tuple(divergences), self._moved(equation.mass))

    def _boundary(self, part: BoundaryPart) -> BoundaryPart:
        across = self._factors[self._box.sides[part.name][0]]
        return replace(
            part,
            fixed={field: self._moved(value) for field, value in part.fixed.items()},
            inflow={field: self._moved(value) / across for field, value in part.inflow.items()},
        )

    def _reduction(self, reduction: Reduction) -> Reduction:
        operand = self._moved(reduction.operand)
        if reduction.kind == "integral":
            normal = self._box.sides[reduction.boundary][0] if reduction.boundary else None
            operand *= prod(factor for axis, factor in enumerate(self._factors) if axis != normal)
        if reduction.kind != "at":
            return replace(reduction, operand=operand)
        point = reduction.path or tuple(map(functions.number, reduction.point))
        axes = zip(point, self._problem.box_ends, self._box.bounds, self._factors)
        path = tuple(functions.number(first) + (x - low) / factor for x, (low, _), (first, _), factor in axes)
        if all(coordinate.is_Number for coordinate in path):
            return replace(reduction, operand=operand, point=tuple(map(float, path)), path=())
        return replace(reduction, operand=operand, point=(), path=path)
