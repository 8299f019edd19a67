"""Parses an expression into a tree. Nothing here knows what a name means."""

from dataclasses import dataclass
from typing import Literal

from ahtbd_hpc.model.expressions.spelling import quoted
from ahtbd_hpc.model.expressions.tokens import ExpressionError, Token, tokenize
from ahtbd_hpc.model.limits import DEEPEST_NESTING

_CLOSING = {"(": ")", "[": "]", "{": "}"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# How tightly each operator binds. Operators of one strength form one flat chain, however long.
_STRENGTH = {"or": 1, "and": 2, **dict.fromkeys(_COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_NOT, _SIGN = 3, 7
TOO_DEEP = f"the expression is nested more than {DEEPEST_NESTING} levels deep."


@dataclass(frozen=True)
class Node:
    """`text` is the number, the name, or the first operator. A chain has `operators` between its `operands`."""

    kind: Literal["number", "name", "call", "prefix", "power", "chain"]
    text: str
    column: int
    operands: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()


def parse(text: str) -> Node:
    return _Parser(tokenize(text)).whole()


class _Parser:
    def __init__(self, tokens: list[Token]) -> None:
        self._tokens, self._position, self._depth = tokens, 0, 0

    def whole(self) -> Node:
        if self._next.kind == "end":
            raise ExpressionError("the expression is empty.")
        tree = self._expression(0)
        if self._next.kind != "end":
            raise self._out_of_place()
        return tree

    @property
    def _next(self) -> Token:
        return self._tokens[self._position]

    def _take(self) -> Token:
        self._position += 1
        return self._tokens[self._position - 1]

    def _expression(self, weakest: int) -> Node:
        """Everything up to the first operator that is no stronger than `weakest`."""
        self._depth += 1
        if self._depth > DEEPEST_NESTING:
            raise ExpressionError(TOO_DEEP, self._next.column)
        left = self._prefixed()
        while (strength := _STRENGTH.get(self._next.text, 0)) > weakest:
            first, operands, operators = self._next, [left], []
            while _STRENGTH.get(self._next.text) == strength:
                operators.append(self._take().text)
                operands.append(self._expression(strength))
            left = Node("chain", first.text, first.column, tuple(operands), tuple(operators))
        self._depth -= 1
        return left

    def _prefixed(self) -> Node:
        if self._next.text in ("+", "-", "not"):
            token = self._take()
            return Node("prefix", token.text, token.column, (self._expression(_NOT if token.text == "not" else _SIGN),))
        base = self._atom()
        if self._next.kind == "superscript":
            token = self._take()
            return Node("power", "^", token.column, (base, Node("number", token.text, token.column)))
        if self._next.text == "^":
            return Node("power", "^", self._take().column, (base, self._expression(_SIGN)))
        return base

    def _atom(self) -> Node:
        token = self._take()
        if token.kind == "number":
            return Node("number", token.text, token.column)
        if token.kind == "name":
            if self._next.text not in _CLOSING:
                return Node("name", token.text, token.column)
            return Node("call", token.text, token.column, self._arguments(token.text))
        if token.text in _CLOSING:
            inside = self._expression(0)
            self._close(token)
            return inside
        found = "the expression ends" if token.kind == "end" else f"found {quoted(token.text)}"
        raise ExpressionError(f"a number, a name or '(' must come next, but {found}.", token.column)

    def _arguments(self, function: str) -> tuple[Node, ...]:
        opening, arguments = self._take(), [self._expression(0)]
        while self._next.text == ",":
            # Any other function notices the extra argument by counting.
            if function in ("max", "min") and self._decimal_comma():
                raise self._out_of_place()
            self._take()
            arguments.append(self._expression(0))
        self._close(opening)
        return tuple(arguments)

    def _close(self, opening: Token) -> None:
        if self._next.kind == "end":
            raise ExpressionError(f"this '{opening.text}' is never closed.", opening.column)
        if self._next.text != _CLOSING[opening.text]:
            raise self._out_of_place()
        self._take()

    def _decimal_comma(self) -> str | None:
        if self._next.text != ",":
            return None
        before, comma, after = self._tokens[self._position - 1 : self._position + 2]
        if before.text.isdigit() and after.kind == "number" and after.column == comma.column + 1:
            return f"{before.text}.{after.text}"
        return None

    def _out_of_place(self) -> ExpressionError:
        before, token = self._tokens[self._position - 1], self._next
        if number := self._decimal_comma():
            cause = f"write a decimal point, not a comma: {quoted(number)}."
        elif token.text == ",":
            cause = (
                "a comma stands only between a function's arguments. Write a vector as a*ex + b*ey, or vector(a, b)."
            )
        elif token.text in _CLOSING.values():
            cause = f"this '{token.text}' closes no bracket of its kind."
        elif token.kind == before.kind == "number":
            cause = f"the numbers {quoted(before.text)} and {quoted(token.text)} have no operator between them."
        elif token.kind in ("number", "name") or token.text in _CLOSING:
            cause = f"an operator is missing. For a product, write {quoted(f'{before.text}*{token.text}')}"
            if before.kind == "name":
                cause += f"; for a function, {quoted(f'{before.text}({token.text})')}"
            cause += "; for a power of a function, sin(x)^2." if before.kind == "superscript" else "."
        else:
            cause = f"{quoted(token.text)} cannot stand here."
        return ExpressionError(cause, token.column)
