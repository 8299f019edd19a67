"""Users' titles and names, made harmless for the place where they are shown."""

import unicodedata

# Control characters, surrogates, unassigned code points, and line and paragraph separators.
UNPRINTABLE = ("Cc", "Cs", "Cn", "Zl", "Zp")
DIRECTION_OVERRIDES = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def printable(text: str) -> str:
    """One line that cannot steer a terminal or break an XML file."""
    return "".join(
        " " if unicodedata.category(letter) in UNPRINTABLE or letter in DIRECTION_OVERRIDES else letter
        for letter in text
    )


def spreadsheet_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a formula, also where it splits cells at semicolons."""
    parts = printable(text).split(";")
    return ";".join("'" + part if part.lstrip(' "').startswith(tuple("=+-@＝＋－＠")) else part for part in parts)
