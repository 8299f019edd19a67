"""Turns the text of an expression into symbols: names, definitions, arithmetic on numbers and vectors."""

from collections.abc import Mapping, Sequence
from functools import reduce

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model.expressions import functions
from ahtbd_hpc.model.expressions.calls import DERIVATIVES, FUNCTIONS, call, scalar
from ahtbd_hpc.model.expressions.derivatives import is_zero
from ahtbd_hpc.model.expressions.names import unknown_function, unknown_name
from ahtbd_hpc.model.expressions.operators import Operators, Value
from ahtbd_hpc.model.expressions.spelling import printable, quoted
from ahtbd_hpc.model.expressions.syntax import TOO_DEEP, Node, parse
from ahtbd_hpc.model.expressions.tokens import ExpressionError
from ahtbd_hpc.model.file.entries import Entry
from ahtbd_hpc.model.limits import DEEPEST_NESTING, DERIVATIVE_COST, LARGEST_EXPANSION, LARGEST_TOTAL_EXPANSION
from ahtbd_hpc.model.symbols import ONE, Expr

_EXCERPT = 36  # characters shown on each side of a fault


class Translator:
    """`names` are the values of names, and `definitions` the entries that are translated when first used."""

    def __init__(self, operators: Operators, names: Mapping[str, Value], definitions: Mapping[str, Entry]) -> None:
        self.operators = operators
        self.names = dict(names)
        self.used: set[str] = set()
        self._definitions = definitions
        self._open: list[Entry] = []
        self._depth = self._total = 0
        self._shapes: dict[Expr, tuple[int, int]] = {}

    def scalar(self, entry: Entry) -> Expr:
        try:
            return scalar(self.value(entry), "this")
        except ExpressionError as error:
            raise entry.error(str(error)) from None

    def value(self, entry: Entry) -> Value:
        text = entry.expression()
        self._open.append(entry)
        try:
            value = self._translate(parse(text))
            self._count(self._size(value))
            return value
        except ExpressionError as error:
            raise InputError(f"{entry.place}: {error}{_excerpt(text, error.column)}") from None
        finally:
            self._open.pop()

    def define(self, name: str) -> Value:
        if name not in self.names:
            entry = self._definitions[name]
            if entry in self._open:
                cycle = [other.keys[-1] for other in self._open[self._open.index(entry) :]]
                raise ExpressionError(f"{quoted(name)} is defined by itself: {' -> '.join([*cycle, name])}.")
            self.names[name] = self.value(entry)
        return self.names[name]

    def _translate(self, node: Node) -> Value:
        self._depth += 1
        try:
            if self._depth > DEEPEST_NESTING:
                raise ExpressionError(TOO_DEEP)
            if node.kind == "call" and node.text not in FUNCTIONS:
                raise ExpressionError(unknown_function(node.text, [*self.names, *self._definitions]))
            value = self._combine(node, [self._translate(operand) for operand in node.operands])
            self._count(self._size(value) * DERIVATIVE_COST * (node.kind == "call" and node.text in DERIVATIVES))
            return value
        except ExpressionError as error:
            error.column = node.column if error.column is None else error.column
            raise
        finally:
            self._depth -= 1

    def _combine(self, node: Node, operands: list[Value]) -> Value:
        if node.kind == "number":
            return functions.number(float(node.text), quoted(node.text))
        if node.kind == "name":
            if node.text not in self.names and node.text not in self._definitions:
                known = [*self.names, *self._definitions]
                raise ExpressionError(unknown_name(node.text, known, self.operators.dimension))
            self.used.add(node.text)
            return self.define(node.text)
        if node.kind == "call":
            # Finding a line takes a pass over the file, and only a point outside a mesh is reported later.
            return call(node.text, operands, self.operators, self._open[-1].place if node.text == "at" else "")
        if node.kind == "power":
            return functions.power(*(scalar(operand, "each side of ^") for operand in operands))
        signs = node.operators if node.kind == "chain" else (node.text,)
        signs = ("",) * (len(operands) - len(signs)) + signs
        if node.text in ("+", "-"):
            return self._sum([_product([-ONE, term]) if sign == "-" else term for sign, term in zip(signs, operands)])
        if node.text in ("*", "/"):
            pairs = zip(signs, operands)
            return _product([functions.reciprocal(scalar(f, "a divisor")) if sign == "/" else f for sign, f in pairs])
        return self._condition(node, [scalar(operand, f"each side of '{node.text}'") for operand in operands])

    def _sum(self, terms: Sequence[Value]) -> Value:
        if not any(isinstance(term, tuple) for term in terms):
            return functions.add(terms)
        if self.operators.dimension > 1 and any(not isinstance(term, tuple) and not is_zero(term) for term in terms):
            raise ExpressionError("a vector and a number cannot be added. Give the number a direction, as in p*ex.")
        vectors = [term if isinstance(term, tuple) else self.operators.along(0, term) for term in terms]
        return tuple(functions.add(components) for components in zip(*vectors))

    def _condition(self, node: Node, operands: list[Expr]) -> Expr:
        if node.text == "not":
            return functions.apply("negation", *operands)
        if node.text not in ("and", "or"):
            operands = [_comparison(*triple) for triple in zip(node.operators, operands, operands[1:])]
        joint = "either" if node.text == "or" else "both"
        return reduce(lambda left, right: self._checked(functions.apply(joint, left, right)), operands)

    def _count(self, terms: int) -> None:
        self._total += terms
        if self._total > LARGEST_TOTAL_EXPANSION:
            raise ExpressionError(f"the file's expressions and derivatives exceed {LARGEST_TOTAL_EXPANSION:,} terms.")

    def _checked(self, value: Expr) -> Expr:
        self._size(value)
        return value

    def _size(self, value: Value) -> int:
        """The number of terms when all is written out. Refuses what is too large or too deep."""
        shapes = [self._shape(part) for part in (value if isinstance(value, tuple) else (value,))]
        size = sum(size for size, _ in shapes)
        if size > LARGEST_EXPANSION:
            raise ExpressionError(f"written out, with its definitions, this has more than {LARGEST_EXPANSION:,} terms.")
        if any(depth > DEEPEST_NESTING for _, depth in shapes):
            raise ExpressionError(TOO_DEEP)
        return size

    def _shape(self, root: Expr) -> tuple[int, int]:
        pending = [root]
        while pending:
            node = pending.pop()
            if node in self._shapes:
                continue
            parts = self.operators.fluxes.get(node, node.args)
            if missing := [part for part in parts if part not in self._shapes]:
                pending += [node, *missing]
            else:
                shapes = [self._shapes[part] for part in parts]
                self._shapes[node] = 1 + sum(s for s, _ in shapes), 1 + max((d for _, d in shapes), default=0)
        return self._shapes[root]


def _product(factors: Sequence[Value]) -> Value:
    vectors = [factor for factor in factors if isinstance(factor, tuple)]
    numbers = [factor for factor in factors if not isinstance(factor, tuple)]
    if len(vectors) > 1:
        raise ExpressionError("two vectors cannot be multiplied. Write dot(a, b).")
    return (
        tuple(functions.multiply([*numbers, part]) for part in vectors[0]) if vectors else functions.multiply(numbers)
    )


def _comparison(operator: str, left: Expr, right: Expr) -> Expr:
    if operator in ("==", "!="):
        equal = functions.apply("equal", left, right)
        return equal if operator == "==" else functions.apply("negation", equal)
    smaller, larger = (left, right) if operator[0] == "<" else (right, left)
    return functions.apply("less_equal" if "=" in operator else "less", smaller, larger)


def _excerpt(text: str, column: int | None) -> str:
    if column is None or len(text.split()) == 1 and text.isalnum():
        return ""
    flat = "".join(" " if letter.isspace() else letter for letter in text)
    before = "..." * (column > _EXCERPT) + printable(flat[max(column - _EXCERPT, 0) : column])
    after = printable(flat[column : column + _EXCERPT]) + "..." * (len(flat) > column + _EXCERPT)
    return f"\n    {before}{after}\n    {' ' * len(before)}^"
