"""Splits an expression into numbers, names and operators, reading pasted characters as what they stand for."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from ahtbd_hpc.model.expressions.spelling import MINUS_SIGNS, SPACES, canonical, quoted
from ahtbd_hpc.model.limits import LARGEST_EXPANSION

# One character for one, so that columns stay right.
_PASTED = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys(SPACES, " ")
    | dict.fromkeys("×·⋅∙∗•＊\u2062", "*")
    | dict.fromkeys("÷⁄∕／", "/")
    | dict(zip("＋（）ˆ，", "+()^,"))
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789+-")
_SUPERSCRIPT = re.compile(f"[⁺⁻]?[{_RAISED[:10]}]+")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_OPERATOR = re.compile(r"\*\*|[<>=!]=|&&|\|\||[-+*/^<>(),\[\]{}≤≥≠⩽⩾]")
_SYNONYMS = {"**": "^", "&&": "and", "||": "or", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
KEYWORDS = frozenset({"and", "or", "not"})
_ADVICE = {
    "=": "Give only the expression that must vanish, without '= 0' or 'u_t ='. Only a condition compares, with ==.",
    "|": "Write abs(u) for |u|, and 'or' between conditions.",
    "&": "Write 'and' between conditions.",
    "'’′″": "Write dx(u) for a derivative, dx(dx(u)) for a second one, and transpose(A) for a transpose.",
    '"“”‘': "Quotes stand only round the whole expression.",
    "∇∆": "Write grad(u), div(...) or lap(u).",
    ":": "Write inner(A, B) for the double product.",
    "⊗": "Write outer(a, b).",
    "@": "Write A*b for a matrix product.",
    "∂": "Write dx(u), dy(u) or dz(u).",
    "√": "Write sqrt(...).",
    "∫": "Write integral(...).",
    "\\": "Write names without LaTeX's backslash.",
    ".": "Write functions without a prefix, as in exp(u), and operators without a dot.",
    "½¼¾⅓⅔": "Write the fraction with a slash, in brackets: (1/2).",
    "#;": "An expression holds no comment and no second statement.",
}


class ExpressionError(ValueError):
    """What is wrong with an expression. Whoever catches it knows the place."""

    def __init__(self, cause: str, column: int | None = None) -> None:
        super().__init__(cause)
        self.column = column


@dataclass(frozen=True)
class Token:
    kind: Literal["number", "name", "operator", "superscript", "end"]
    text: str
    column: int  # from 0


def is_name(text: str) -> bool:
    try:
        return [(token.kind, token.text) for token in tokenize(text)[:-1]] == [("name", canonical(text))]
    except ExpressionError:
        return False


def tokenize(text: str) -> list[Token]:
    text, column = text.translate(_PASTED), 0
    tokens: list[Token] = []
    while column < len(text):
        end = column + 1
        if len(tokens) > LARGEST_EXPANSION:
            raise ExpressionError(f"the expression has more than {LARGEST_EXPANSION:,} terms and operators.")
        if match := _NUMBER.match(text, column):
            tokens.append(Token("number", match.group(), column))
        elif match := _SUPERSCRIPT.match(text, column):
            tokens.append(Token("superscript", match.group().translate(_LOWERED), column))
        elif match := _OPERATOR.match(text, column):
            tokens.append(Token("operator", _SYNONYMS.get(match.group(), match.group()), column))
        elif text[column].isidentifier() and _continues_name(text[column]):
            while end < len(text) and _continues_name(text[end]):
                end += 1
            name = canonical(text[column:end])
            tokens.append(Token("operator" if name in KEYWORDS else "name", name, column))
        elif not text[column].isspace():
            raise ExpressionError(_unexpected(text[column]), column)
        column = match.end() if match else end
    return [*tokens, Token("end", "", len(text))]


def _continues_name(letter: str) -> bool:
    # A raised letter is an exponent: read as part of a name, uⁿ would be the name "un".
    raised = unicodedata.decomposition(letter).startswith("<super>")
    return not raised and ("_" + canonical(letter)).isidentifier()


def _unexpected(letter: str) -> str:
    advice = next((advice for letters, advice in _ADVICE.items() if letter in letters), "")
    if unicodedata.decomposition(letter).startswith("<super>"):
        advice = "Write transpose(A)." if letter == "ᵀ" else "Write the exponent with ^."
    described = "" if letter.isascii() else f" ({unicodedata.name(letter, 'unnamed').lower()})"
    return f"unexpected character {quoted(letter)}{described}. {advice}".rstrip()
