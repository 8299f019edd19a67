"""Arithmetic and the pointwise functions, on symbols and on numbers.

Numbers are folded here in floating point. SymEngine would work out 9^9^9 exactly, and make sqrt(-1) complex.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import symengine

from ahtbd_hpc.model.expressions.derivatives import CONDITIONS, is_zero, opaque
from ahtbd_hpc.model.expressions.tokens import ExpressionError
from ahtbd_hpc.model.limits import MOST_FACTORS
from ahtbd_hpc.model.symbols import ONE, Expr

_LARGEST_EXACT = 2**53  # whole numbers up to here stay integers, so that terms cancel exactly
_LARGEST_EXACT_POWER = 64


def _special(name: str) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        import scipy.special  # slow to import, and rarely needed

        return getattr(scipy.special, name)(*arguments)

    return call


def _indicator(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: test(*arguments) * 1.0


# SymEngine knows these by the same names.
_SMOOTH: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{"a" + name: getattr(np, "arc" + name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "sech": lambda value: 1 / np.cosh(value),
    "coth": lambda value: 1 / np.tanh(value),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
}
_OPAQUE: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "max": np.maximum,
    "min": np.minimum,
    "atan2": np.arctan2,
    "power": np.power,
    "xlogy": lambda factor, value: factor * np.log(np.where(factor == 0, 1.0, value)),
    "where": lambda condition, yes, no: np.where(condition != 0, yes, no)[()],
    "less": _indicator(np.less),
    "less_equal": _indicator(np.less_equal),
    "equal": _indicator(np.equal),
    "both": _indicator(np.logical_and),
    "either": _indicator(np.logical_or),
    "negation": _indicator(np.logical_not),
}


def numeric_function(name: str) -> Callable[..., Any]:
    return _SMOOTH.get(name) or _OPAQUE[name]


def number(value: float, what: str = "a number") -> Expr:
    if not math.isfinite(value):
        raise ExpressionError(f"{what} is {'not a real number' if math.isnan(value) else 'infinite or too large'}.")
    exact = float(value).is_integer() and abs(value) <= _LARGEST_EXACT
    return symengine.Integer(int(value)) if exact else symengine.RealDouble(float(value))


def apply(name: str, *arguments: Expr) -> Expr:
    if name not in CONDITIONS and all(argument.is_Number for argument in arguments):
        values = [np.float64(float(argument)) for argument in arguments]
        shown = [f"{value:g}" for value in values]
        with np.errstate(all="ignore"):
            value = float(numeric_function(name)(*values))
        return number(value, "({})^{}".format(*shown) if name == "power" else f"{name}({', '.join(shown)})")
    return getattr(symengine, name)(*arguments) if name in _SMOOTH else opaque(name, *arguments)


def add(terms: Sequence[Expr]) -> Expr:
    return _tidied(symengine.Add(*terms))


def multiply(factors: Sequence[Expr]) -> Expr:
    product = symengine.Mul(*factors)
    if product.is_Mul and len(product.args) > MOST_FACTORS:
        raise ExpressionError(f"a product may have {MOST_FACTORS} factors at most.")
    return _tidied(product)


def reciprocal(value: Expr) -> Expr:
    if is_zero(value):
        raise ExpressionError("division by zero.")
    return power(value, -ONE)


def power(base: Expr, exponent: Expr) -> Expr:
    if base.is_Number and base.is_positive and not exponent.is_Number:
        return apply("exp", multiply([exponent, apply("log", base)]))
    if base.is_Number or not exponent.is_Number or abs(float(exponent)) > _LARGEST_EXACT_POWER:
        return apply("power", base, exponent)
    if not exponent.is_Integer and base.is_Mul:
        return opaque("power", base, exponent)  # SymEngine would take the root of each factor's sign
    return _tidied(base**exponent)


def _tidied(expression: Expr) -> Expr:
    """Keeps the numeric coefficient finite, and short enough to stay exact."""
    if expression.is_Number:
        return number(_as_float(expression))
    coefficient = expression.args[0] if expression.is_Mul else ONE
    if coefficient.is_Number and (tidy := number(_as_float(coefficient))) != coefficient:
        return symengine.Mul(tidy, *expression.args[1:])
    return expression


def _as_float(value: Expr) -> float:
    try:
        return float(value)
    except (OverflowError, RuntimeError, TypeError):
        return math.inf


def _unary(name: str) -> tuple[int, Callable[..., Expr]]:
    return 1, lambda value: apply(name, value)


# What users may call: the number of arguments, and the expression for them.
POINTWISE: dict[str, tuple[int, Callable[..., Expr]]] = {
    **{name: _unary(name) for name in (*_SMOOTH, "abs", "sign", "floor")},
    **{"arc" + name[1:]: _unary(name) for name in _SMOOTH if name.startswith("a")},
    "ln": _unary("log"),
    "log10": (1, lambda value: multiply([apply("log", value), number(1 / math.log(10))])),
    "sqrt": (1, lambda value: power(value, number(0.5))),
    "sec": (1, lambda value: reciprocal(apply("cos", value))),
    "cot": (1, lambda value: multiply([apply("cos", value), reciprocal(apply("sin", value))])),
    "heaviside": (1, lambda value: multiply([number(0.5), add([ONE, apply("sign", value)])])),
    "atan2": (2, lambda y, x: apply("atan2", y, x)),
    "pow": (2, power),
    "where": (3, lambda *arguments: apply("where", *arguments)),
}
