"""Measures and the stop condition, for any discretisation that can reduce a pointwise expression to a number."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeAlias

from ahtbd_hpc.discretization.kernels import Kernel, Values
from ahtbd_hpc.model.problem import Box, Problem, Reduction
from ahtbd_hpc.model.symbols import Expr

# Collective. Gets a reduction, the kernel of its operand, and the values of all symbols that are not pointwise.
Reduce: TypeAlias = Callable[[Reduction, Kernel, Values], float]


class Reductions:
    """The integrals, extrema and point values that some expressions need."""

    def __init__(self, problem: Problem, expressions: Iterable[Expr]) -> None:
        self._box = problem.domain if isinstance(problem.domain, Box) else None
        self._kernels = [
            (reduction, Kernel([reduction.operand]), Kernel(reduction.path))
            for reduction in problem.reductions_in(expressions)
        ]

    def added_to(self, uniform: Values, reduce: Reduce) -> Values:
        values = dict(uniform)
        for reduction, kernel, path in self._kernels:
            if not reduction.path:
                values[reduction.symbol] = reduce(reduction, kernel, values)
                continue
            # A point that moves with a parameter has no value once it has left the domain.
            point = tuple(map(float, path(values)))
            inside = all(map(math.isfinite, point)) and (self._box is None or self._box.contains(point))
            values[reduction.symbol] = reduce(replace(reduction, point=point), kernel, values) if inside else math.nan
        return values


class Measures:
    """`uniform` holds the parameters and the scalars; in an algebraic system, the unknowns too."""

    def __init__(self, problem: Problem) -> None:
        self._names = tuple(problem.measures)
        stop = [] if problem.stop is None else [problem.stop]
        self._measures = Reductions(problem, problem.measures.values()), Kernel(problem.measures.values())
        self._stop = Reductions(problem, stop), Kernel(stop)

    def values(self, uniform: Values, reduce: Reduce) -> dict[str, float]:
        reductions, kernel = self._measures
        return dict(zip(self._names, map(float, kernel(reductions.added_to(uniform, reduce)))))

    def stops(self, uniform: Values, reduce: Reduce) -> bool:
        reductions, kernel = self._stop
        return any(kernel(reductions.added_to(uniform, reduce)))
