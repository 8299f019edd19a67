"""Evaluates symbolic expressions on whole arrays. No code is generated: a kernel is a list of NumPy calls."""

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import symengine

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.model.expressions.derivatives import opaque_name
from ahtbd_hpc.model.expressions.functions import numeric_function
from ahtbd_hpc.model.problem import Problem
from ahtbd_hpc.model.symbols import Expr, is_pointwise

Values: TypeAlias = dict[Expr, Any]  # a float or an array for each symbol

# Up to this power, repeated multiplication is several times faster than `pow`, and as accurate.
_HIGHEST_MULTIPLIED_POWER = 16


def uniform_values(problem: Problem, parameters: Parameters, scalars: Iterable[float] | Array = ()) -> Values:
    """The values of the parameters' and the scalars' symbols."""
    values = {symbol: parameters[name] for name, symbol in problem.symbols.parameters.items()}
    values.update(zip(problem.symbols.scalars, scalars))
    return values


class Kernel:
    """Several expressions evaluated together, each common subexpression once.

    Inputs broadcast against each other. A result has only the shape that its own inputs give it, so it may be a
    plain number; it may also be an input or another result, so never write into it. What makes no sense gives
    NaN or infinity, without a warning.
    """

    def __init__(self, expressions: Iterable[Expr]) -> None:
        self._slots: list[Any] = []
        self._slot_of: dict[Any, int] = {}
        self._inputs: list[tuple[Expr, int]] = []
        self._calls: list[tuple[Callable[..., Any], tuple[int, ...], int]] = []
        self._outputs = [self._compile(expression) for expression in expressions]
        self.inputs = tuple(symbol for symbol, _ in self._inputs)
        # Backwards, to drop the calls that nothing needs, and to free each array after its last use.
        needed, self._steps = set(self._outputs), []
        for function, arguments, target in reversed(self._calls):
            if target in needed:
                self._steps.append((function, arguments, target, set(arguments) - needed))
                needed.update(arguments)
        self._steps.reverse()

    def __call__(self, values: Mapping[Expr, Any]) -> list[Any]:
        """`values` is asked only for `self.inputs`, so it may compute them on demand."""
        slots = self._slots.copy()
        for symbol, slot in self._inputs:
            value = values[symbol]
            # Python's own numbers raise exceptions where NumPy's give infinity.
            slots[slot] = value if isinstance(value, np.ndarray) else np.float64(value)
        with np.errstate(all="ignore"):
            for function, arguments, target, finished in self._steps:
                slots[target] = function(*[slots[slot] for slot in arguments])
                for slot in finished:
                    slots[slot] = None
        return [slots[slot] for slot in self._outputs]

    def _compile(self, root: Expr) -> int:
        """Operands first, without recursion: derivatives can be deeper than Python's stack."""
        pending = [root]
        while pending:
            node = pending.pop()
            if node in self._slot_of:
                continue
            if missing := [operand for operand in node.args if operand not in self._slot_of]:
                pending += [node, *missing]
            else:
                self._slot_of[node] = self._compile_new(node)
        return self._slot_of[root]

    def _compile_new(self, node: Expr) -> int:
        if node.is_Symbol:
            self._inputs.append((node, self._new_slot()))
            return self._inputs[-1][1]
        if not node.args:
            return self._new_slot(_real_number(node))
        if node.is_Add:
            return self._chain(operator.add, node.args)
        if node.is_Mul:
            divisors = [factor for factor in node.args if _is_reciprocal(factor) and is_pointwise(factor)]
            factors = [factor for factor in node.args if factor not in divisors] or [symengine.Integer(1)]
            slots = [self._chain(operator.mul, factors), *(self._compile(1 / divisor) for divisor in divisors)]
            return reduce(lambda left, right: self._call(operator.truediv, left, right), slots)
        if node.is_Pow:
            return self._power(*node.args)
        function = numeric_function(opaque_name(node) or type(node).__name__.lower())
        return self._call(function, *map(self._compile, node.args))

    def _chain(self, function: Callable[..., Any], operands: Iterable[Expr]) -> int:
        """Plain numbers are combined first, so that each array is passed over once."""
        ordered = sorted(operands, key=lambda operand: (is_pointwise(operand), hash(operand)))
        return reduce(lambda left, right: self._call(function, left, right), map(self._compile, ordered))

    def _power(self, base: Expr, exponent: Expr) -> int:
        if base == symengine.E:
            return self._call(np.exp, self._compile(exponent))
        slot, number = self._compile(base), float(_real_number(exponent)) if exponent.is_Number else np.nan
        if number == 0 or not (2 * number).is_integer() or abs(number) > _HIGHEST_MULTIPLIED_POWER:
            return self._call(np.power, slot, self._compile(exponent))
        if number.is_integer():
            slot = self._multiplied(slot, int(abs(number)))
        else:
            slot = self._multiplied(self._call(np.sqrt, slot), int(2 * abs(number)))
        return slot if number > 0 else self._call(np.reciprocal, slot)

    def _multiplied(self, slot: int, power: int) -> int:
        if power == 1:
            return slot
        half = self._multiplied(slot, power // 2)
        square = self._call(operator.mul, half, half)
        return self._call(operator.mul, square, slot) if power % 2 else square

    def _call(self, function: Callable[..., Any], *arguments: int) -> int:
        key = (function, arguments)
        if key not in self._slot_of:
            self._slot_of[key] = self._new_slot()
            self._calls.append((function, arguments, self._slot_of[key]))
        return self._slot_of[key]

    def _new_slot(self, value: Any = None) -> int:
        self._slots.append(value)
        return len(self._slots) - 1


def _is_reciprocal(node: Expr) -> bool:
    return bool(node.is_Pow and node.args[1].is_Number and node.args[1].is_negative)


def _real_number(node: Expr) -> np.float64:
    try:
        return np.float64(float(node))
    except (TypeError, RuntimeError, OverflowError):  # complex or infinite
        return np.float64(np.nan)
