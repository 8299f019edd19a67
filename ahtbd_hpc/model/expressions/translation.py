"""Turns the text of an expression into symbols: names, definitions, arithmetic on numbers, vectors and tensors."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import reduce

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model.entries import Entry
from ahtbd_hpc.model.expressions import calls, functions, tensors, variables
from ahtbd_hpc.model.expressions.calls import DERIVATIVES, FUNCTIONS, scalar
from ahtbd_hpc.model.expressions.derivatives import CONDITIONS, is_zero, opaque_name
from ahtbd_hpc.model.expressions.names import fallback_names, unknown_function, unknown_name
from ahtbd_hpc.model.expressions.operators import Operators
from ahtbd_hpc.model.expressions.sizes import SizeBudget
from ahtbd_hpc.model.expressions.spelling import canonical, printable, quoted
from ahtbd_hpc.model.expressions.syntax import TOO_DEEP, Node, parse
from ahtbd_hpc.model.expressions.tensors import Value
from ahtbd_hpc.model.expressions.tokens import ExpressionError
from ahtbd_hpc.model.limits import DEEPEST_NESTING, DERIVATIVE_COST
from ahtbd_hpc.model.symbols import ONE, Expr

_EXCERPT = 36  # characters shown on each side of a fault
_COSTLY = (*DERIVATIVES, "diff")


class Translator:
    """`names` are the values of names, and `definitions` the entries that are translated when first used.

    `vectors` has the names of each vector's components. `used` collects the names that have been read.
    """

    def __init__(
        self,
        operators: Operators,
        names: Mapping[str, Value],
        definitions: Mapping[str, Entry],
        vectors: Mapping[str, tuple[str, ...]] | None = None,
    ) -> None:
        self.operators, self.names, self.vectors = operators, dict(names), vectors or {}
        self.used: set[str] = set()
        self._definitions = definitions
        self._components = {canonical(name): list(map(canonical, parts)) for name, parts in self.vectors.items()}
        self._fallbacks = fallback_names(operators)
        self._open: list[Entry] = []
        self._budget = SizeBudget(operators.fluxes)
        self._whole_vectors: dict[tuple[str, ...], Value] = {}
        self._stand_ins: dict[str, Value] = {}

    def scalar(self, entry: Entry) -> Expr:
        """The entry's value, or its own component of that if its key is a vector."""
        try:
            return self._component(entry) if entry.component else scalar(self.value(entry), "this")
        except ExpressionError as error:
            raise entry.error(str(error)) from None

    def value(self, entry: Entry) -> Value:
        is_list = isinstance(entry.value, list) and entry.keys[:1] == ("definitions",)
        text = "" if is_list else entry.expression()
        self._open.append(entry)
        try:
            if len(self._open) > DEEPEST_NESTING:
                raise ExpressionError(TOO_DEEP)
            value = tensors.stacked(*map(self.value, entry.items())) if is_list else self._translate(parse(text))
            self._budget.spend(self._budget.size(value))
            return value
        except ExpressionError as error:
            raise InputError(f"{entry.place}: {error}{_excerpt(text, error.column)}") from None
        finally:
            self._open.pop()

    def define(self, name: str) -> Value:
        if name in self._components:
            return self.operators.embedded(tuple(map(self.define, self._components[name])))
        if name not in self.names:
            entry = self._definitions[name]
            if entry in self._open:
                cycle = dict.fromkeys(other.keys[-1] for other in self._open[self._open.index(entry) :])
                raise ExpressionError(f"{quoted(name)} is defined by itself: {' -> '.join([*cycle, name])}.")
            self.names[name] = self.scalar(entry) if entry.component else self.value(entry)
        return self.names[name]

    def _component(self, entry: Entry) -> Expr:
        assert entry.component is not None
        index, count, shared = entry.component
        if isinstance(entry.value, list):
            if len(entry.value) != count:
                raise ExpressionError(f"the list must have one item for each of the vector's {count} components.")
            return scalar(self.value(replace(entry, value=entry.value[index])), "each item")
        if entry.keys not in self._whole_vectors:
            self._whole_vectors[entry.keys] = self.value(entry)
        value = self._whole_vectors[entry.keys]
        if tensors.shape(value) == (count,):
            return value[index]
        if count == len(self.operators.axes) and tensors.shape(value) == (self.operators.dimension,):
            return value[self.operators.axes[index]]
        if not isinstance(value, tuple) and (shared or count == 1 or is_zero(value)):
            return value
        raise ExpressionError(
            f"this must be a vector of {count} components, not {tensors.described(value)}. Write an expression such "
            "as a*ex, or a list with one item for each component."
        )

    def _translate(self, node: Node) -> Value:
        budget = self._budget
        budget.depth += 1
        try:
            if budget.depth > DEEPEST_NESTING:
                raise ExpressionError(TOO_DEEP)
            value = self._call(node) if node.kind == "call" else self._combine(node)
            # Inside diff, definitions are translated anew, so each step counts.
            cost = DERIVATIVE_COST * (node.kind == "call" and node.text in _COSTLY)
            budget.spend(budget.size(value) * cost + DERIVATIVE_COST * bool(self._stand_ins))
            return value
        except ExpressionError as error:
            error.column = node.column if error.column is None else error.column
            raise
        finally:
            budget.depth -= 1

    def _own_names(self) -> list[str]:
        return list(dict.fromkeys([*self.names, *self._components, *self._definitions]))

    def _is_own(self, name: str) -> bool:
        return name in self.names or name in self._definitions or name in self._components

    def _named(self, name: str) -> Value:
        if self._is_own(name):
            self.used.add(name)
            return self.define(name)
        if name in self._fallbacks:
            return self._fallbacks[name]
        if (material := self.operators.groups.material(name)) is None:
            known = self._own_names() + self.operators.groups.material_words
            raise ExpressionError(unknown_name(name, known, self.operators.dimension))
        return material

    def _call(self, node: Node) -> Value:
        name = node.text
        if name not in FUNCTIONS:
            raise ExpressionError(unknown_function(name, self._own_names()))
        if name == "diff":
            calls.check_count(name, node.operands, 2)
            return self._derivative(*node.operands)
        if name == "integral" and len(node.operands) == 2:
            calls.check_has_domain(name, self.operators)
            return self._integral(self._translate(node.operands[0]), node.operands[1])
        # Finding a line takes a pass over the file, so only what may be reported later gets its place.
        place = self._open[-1].place if name == "at" else ""
        return calls.call(name, [self._translate(operand) for operand in node.operands], self.operators, place)

    def _derivative(self, function: Node, by: Node) -> Value:
        value = self._translate(by)
        if by.kind != "name" or by.text not in self._definitions:
            return variables.by_unknown(self._translate(function), value, self.operators)
        variable = variables.stand_in(value, self._budget.depth)
        inner = copy(self)
        inner._stand_ins, inner._whole_vectors = {**self._stand_ins, by.text: variable}, {}
        inner.names = {name: known for name, known in self.names.items() if name not in self._definitions}
        inner.names |= inner._stand_ins
        return variables.by_definition(inner._translate(function), variable, value, by.text)

    def _integral(self, integrand: Value, part: Node) -> Value:
        """Over a boundary, a material, or the points where a condition holds."""
        operators, groups, boundary = self.operators, self.operators.groups, None
        if part.kind == "call" and part.text == "boundary":
            number = calls.group_number(part.text, [self._translate(operand) for operand in part.operands])
            if (boundary := groups.boundary(number)) is None:
                raise groups.unknown_part(number)
        elif part.kind == "name" and not (part.text in self._definitions and self._is_region(self._named(part.text))):
            boundary, is_material = groups.boundary(part.text), part.text in groups.material_words
            if boundary is not None and is_material:
                raise ExpressionError(
                    f"{quoted(part.text)} is both a boundary and a group of cells. Say which by its number: "
                    "boundary(3) or region(3)."
                )
            if boundary is None and not is_material:
                raise groups.unknown_part(part.text)
        if boundary is not None:
            name, place = boundary, self._open[-1].place
            return tensors.mapped(lambda value: operators.boundary_integral(value, name, place), integrand)
        is_material = part.kind == "name" and part.text not in self._definitions
        inside = groups.material(part.text) if is_material else self._translate(part)
        if not self._is_region(inside):
            raise ExpressionError(
                "the second argument of integral is a boundary, a group of cells or a condition. "
                "A decimal number needs a point, not a comma."
            )
        masked = calls.call("where", [inside, integrand, functions.number(0)], operators, "")
        return calls.call("integral", [masked], operators, "")

    def _is_region(self, value: Value) -> bool:
        return not isinstance(value, tuple) and (
            value in self.operators.groups.materials or opaque_name(value) in CONDITIONS
        )

    def _combine(self, node: Node) -> Value:
        if node.kind == "number":
            return functions.number(float(node.text), quoted(node.text))
        if node.kind == "name":
            return self._named(node.text)
        if node.kind == "power" and isinstance(base := self._translate(node.operands[0]), tuple):
            raise ExpressionError(
                "each side of ^ must be a number. For vectors and tensors write dot(a, a), A*A or transpose(A)."
            )
        if node.kind == "power":
            return functions.power(base, scalar(self._translate(node.operands[1]), "each side of ^"))
        operands = [self._translate(operand) for operand in node.operands]
        signs = node.operators if node.kind == "chain" else (node.text,)
        pairs = zip(("",) * (len(operands) - len(signs)) + signs, operands)
        if node.text in ("+", "-"):
            return tensors.add([tensors.multiply([-ONE, term]) if sign == "-" else term for sign, term in pairs])
        if node.text in ("*", "/"):
            factors = [functions.reciprocal(scalar(f, "a divisor")) if sign == "/" else f for sign, f in pairs]
            return tensors.multiply(factors, self._checked)
        return self._condition(node, [scalar(operand, f"each side of '{node.text}'") for operand in operands])

    def _condition(self, node: Node, operands: list[Expr]) -> Expr:
        if node.text == "not":
            return functions.apply("negation", *operands)
        if node.text not in ("and", "or"):
            operands = [_comparison(*triple) for triple in zip(node.operators, operands, operands[1:])]
        joint = "either" if node.text == "or" else "both"
        return reduce(lambda left, right: self._checked(functions.apply(joint, left, right)), operands)

    def _checked(self, value: Value) -> Value:
        self._budget.size(value)
        return value


def _comparison(operator: str, left: Expr, right: Expr) -> Expr:
    if operator in ("==", "!="):
        equal = functions.apply("equal", left, right)
        return equal if operator == "==" else functions.apply("negation", equal)
    smaller, larger = (left, right) if operator[0] == "<" else (right, left)
    return functions.apply("less_equal" if "=" in operator else "less", smaller, larger)


def _excerpt(text: str, column: int | None) -> str:
    if column is None or not text or len(text.split()) == 1 and text.isalnum():
        return ""
    flat = "".join(" " if letter.isspace() else letter for letter in text)
    before = "..." * (column > _EXCERPT) + printable(flat[max(column - _EXCERPT, 0) : column])
    after = printable(flat[column : column + _EXCERPT]) + "..." * (len(flat) > column + _EXCERPT)
    return f"\n    {before}{after}\n    {' ' * len(before)}^"
