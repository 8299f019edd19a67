"""Characters that pasting brings, and suggestions for misspelt words."""

import difflib
import unicodedata
from collections.abc import Iterable

MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"
SPACES = "\u00a0\u1680\u202f\u205f\u3000\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff" + "".join(
    map(chr, range(0x2000, 0x200B))
)
_LONGEST_QUOTATION = 60  # characters of the user's text in a message
_LONGEST_LISTING = 12  # names in a message


def canonical(name: str) -> str:
    """One spelling for names that look alike: the micro sign and mu, italic and upright letters, u₁ and u1."""
    return unicodedata.normalize("NFKC", name)


def quoted(value: object) -> str:
    """The user's text, short and printable."""
    text = value if isinstance(value, str) else repr(value)
    text = text if len(text) <= _LONGEST_QUOTATION else text[: _LONGEST_QUOTATION - 3] + "..."
    return "'" + printable(text) + "'"


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def listing(names: Iterable[str]) -> str:
    shown = [printable(name) for name in names]
    return ", ".join(shown[:_LONGEST_LISTING] + ["..."] * (len(shown) > _LONGEST_LISTING))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that offers the nearest known word, with a space before it; empty if none is near."""
    by_lower_case = {name.lower(): name for name in known}
    if word.lower() in by_lower_case:
        return f" Did you mean {quoted(by_lower_case[word.lower()])}? Letter case matters."
    near = difflib.get_close_matches(word.lower()[:_LONGEST_QUOTATION], by_lower_case, n=1)
    return f" Did you mean {quoted(by_lower_case[near[0]])}?" if near else ""
