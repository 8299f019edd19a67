"""Expressions in the problem file's language, evaluated at the nodes of a stored solution."""

import operator
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.spaces import GridSpace, PlainSpace
from ahtbd_hpc.model.expressions.derivatives import opaque_name
from ahtbd_hpc.model.expressions.functions import numeric_function
from ahtbd_hpc.model.file.source import Source
from ahtbd_hpc.model.symbols import Expr
from ahtbd_hpc.model.vocabulary import Vocabulary
from ahtbd_hpc.results.fields.common_nodes import CommonNodes, node_count
from ahtbd_hpc.results.fields.gradients import gradient
from ahtbd_hpc.results.fields.quantities import Parameters, Quantity
from ahtbd_hpc.results.fields.slices import dimension
from ahtbd_hpc.results.fields.stretching import Shapes
from ahtbd_hpc.results.result import Result
from ahtbd_hpc.results.stored_arrays import Fields, Mesh, StoredSpace


class Expressions:
    """They may hold the fields on `nodes`, the unknown `numbers`, the parameters, definitions and vectors."""

    def __init__(self, result: Result, nodes: CommonNodes | None, numbers: Sequence[str], shapes: Shapes) -> None:
        self._result, self._nodes, self._shapes = result, nodes or CommonNodes(PlainSpace()), shapes
        self._fields, self._scalars = (list(nodes.fields), numbers) if nodes else (list(numbers), [])
        space, text = self._nodes.space, result.problem_text
        axes = (
            space.points.shape[1] if isinstance(space, Mesh) else len(space.axes) if isinstance(space, GridSpace) else 0
        )
        is_surface = isinstance(space, Mesh) and dimension(space) < axes
        source = None if text is None else Source(text, f"{result.path}'s problem", Path(), result.overrides)
        self._vocabulary = Vocabulary(self._fields, self._scalars, list(result.parameters), axes, source, is_surface)

    def quantity(self, name: str, text: str) -> tuple[Quantity, bool]:
        """The quantity, and whether it is a vector."""
        value = self._read(text)
        parts = value if isinstance(value, tuple) else (value,)
        if any(isinstance(part, tuple) for part in parts):
            raise InputError(f"{text!r} is a tensor; draw a number made from it, such as its trace")
        operators, used = self._vocabulary.operators, {symbol for part in parts for symbol in part.free_symbols}

        def values(fields: Fields, parameters: Parameters) -> Array:
            space = self._shapes.at(self._nodes.space, parameters)
            evaluation = _Evaluation(self._vocabulary, space, self._inputs(space, fields, parameters))
            with np.errstate(all="ignore"):
                columns = [evaluation.at_nodes(part) for part in parts]
            columns = [np.where(np.isfinite(column), column, np.nan) for column in columns]
            return np.column_stack(columns) if isinstance(value, tuple) else columns[0]

        has_derivatives = bool(used & (self._vocabulary.symbols.slopes | operators.fluxes.keys()))
        return Quantity(name, self._nodes.space, values, has_derivatives), isinstance(value, tuple)

    def _read(self, text: str) -> Any:
        """A user's own name wins over `vorticity`, which is the curl of the first vector."""
        try:
            return self._vocabulary.value(text, str(self._result.path))
        except InputError:
            if text != "vorticity" or not self._vocabulary.vectors:
                raise
        return self._read(f"curl({next(iter(self._vocabulary.vectors))})")

    def _inputs(self, space: StoredSpace, fields: Fields, parameters: Parameters) -> dict[Expr, Any]:
        symbols = self._vocabulary.symbols
        inputs: dict[Expr, Any] = {symbol: parameters[name] for name, symbol in symbols.parameters.items()}
        inputs |= zip(symbols.coordinates, _coordinates(space))
        inputs |= zip(symbols.scalars, (fields[name][0] for name in self._scalars))
        inputs |= zip(symbols.values, (self._nodes.fields.get(name, np.ravel)(fields[name]) for name in self._fields))
        return inputs


def _coordinates(space: StoredSpace) -> Sequence[Array]:
    if isinstance(space, GridSpace):
        return [each.ravel() for each in np.meshgrid(*space.axes, indexing="ij")]
    return list(space.points.T) if isinstance(space, Mesh) else []


class _Evaluation:
    """For one solution. Gradients and common parts are worked out once, when they are first needed."""

    def __init__(self, vocabulary: Vocabulary, space: StoredSpace, inputs: dict[Expr, Any]) -> None:
        self._symbols, self._operators, self._space, self._known = (
            vocabulary.symbols,
            vocabulary.operators,
            space,
            inputs,
        )

    def at_nodes(self, expression: Expr) -> Array:
        return self._value(expression) + np.zeros(node_count(self._space))

    def _value(self, node: Expr) -> Any:
        if node not in self._known:
            self._known[node] = self._derived(node) if node.is_Symbol else self._combined(node)
        return self._known[node]

    def _combined(self, node: Expr) -> Any:
        if not node.args:
            return np.float64(float(node))
        operands = [self._value(operand) for operand in node.args]
        if node.is_Add or node.is_Mul:
            return reduce(operator.add if node.is_Add else operator.mul, operands)
        return numeric_function("power" if node.is_Pow else opaque_name(node) or type(node).__name__.lower())(*operands)

    def _derived(self, symbol: Expr) -> Any:
        """A component of a gradient, a divergence, or an extremum. A surface's projector is the gradient of x."""
        symbols = self._symbols
        for field, slopes in (*zip(symbols.values, symbols.gradients), *zip(symbols.coordinates, symbols.projector)):
            if symbol in slopes:
                self._known |= zip(slopes, self._gradient(field).T)
                return self._known[symbol]
        if flux := self._operators.fluxes.get(symbol):
            return sum(self._gradient(part)[:, axis] for axis, part in enumerate(flux) if part != 0)
        reduction = next((each for each in self._operators.reductions if each.symbol == symbol), None)
        if reduction is None or reduction.kind not in ("max", "min"):
            raise InputError(
                "integral, norm, at, normal and groups cannot stand in a field to draw; a length is abs(...)"
            )
        return (np.max if reduction.kind == "max" else np.min)(self.at_nodes(reduction.operand))

    def _gradient(self, expression: Expr) -> Array:
        assert not isinstance(self._space, PlainSpace)
        return gradient(self._space, self.at_nodes(expression))
