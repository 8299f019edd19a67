"""From the bytes that editors save and the text that people type, to TOML's tables."""

import codecs
import re
import tomllib
from typing import Any

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model.expressions.spelling import MINUS_SIGNS, SPACES, quoted
from ahtbd_hpc.model.limits import DEEPEST_KEY

# The UTF-32 marks come first, because one of them begins like a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# In the Western code page these bytes are accented letters, which do not make a name by themselves.
_GREEK_KEY = re.compile(rb"""(?:^|[\r\n{,.])[ \t"']{0,40}[\xc1-\xd9\xe1-\xf9]{1,9}(?:[0-9_]\w{0,40})?[ \t"']*=""")
_STRING_OR_COMMENT = re.compile(
    r'("""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)'
    r"|'''.*?(?:'{3,5}|\Z)"
    r'|"(?:\\.|[^\\"\n])*+"'
    r"|'[^'\n]*+'"
    r"|[“„][^“”„\"\n]*+[”“\"]|‘[^‘’\n]*+’"
    r"|#[^\n]*+|[\"'][^\n]*+)",
    re.DOTALL,
)
_PASTED = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-") | dict.fromkeys(SPACES, " ") | {"\x1a": " "})
_WORD = re.compile(r"[^\s=\[\]{},]+")
_LOOSE_DECIMAL = re.compile(r"([+-]?)(?:(\d+)\.|\.(\d+))([eE][+-]?\d+)?")


class TomlError(ValueError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


def decode(data: bytes, name: str) -> tuple[str, str]:
    """The text, and a note if its encoding had to be guessed."""
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{name}: this is an HDF5 file, not a problem file. `ahtbd show` reads results.")
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), ""
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name}: not valid {encoding.upper()} text at byte {error.start}.") from None
    # Bytes that are not UTF-8 come out as surrogates here. If they are few, the rest is UTF-8 after all.
    text = data.decode("utf-8", "surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", text))
    if len(re.findall("[^\x00-\x7f]", text)) <= 2 * strays:
        text = data.decode("ascii", "surrogateescape")
    page = 1253 if _GREEK_KEY.search(data) else 1252
    letters = {0xDC00 + byte: bytes([byte]).decode(f"cp{page}", "ignore") or chr(byte) for byte in range(128, 256)}
    note = f"{name} is not UTF-8, and was read as Windows-{page}. If names or the title look wrong, save it as UTF-8."
    return text.translate(letters), note


def with_plain_line_ends(text: str) -> str:
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def repaired(text: str) -> str:
    """Valid TOML for what has only one meaning: Greek keys, curly quotes, pasted minus signs, `.5`. Lines stay put."""
    pieces = _STRING_OR_COMMENT.split(text)
    pieces[::2] = [_WORD.sub(_repaired_word, piece.translate(_PASTED)) for piece in pieces[::2]]
    pieces[1::2] = [f'"{piece[1:-1]}"' if piece[0] in "“„‘" else piece for piece in pieces[1::2]]
    if re.search(rf"(?:\.[^.=,\n]*+){{{DEEPEST_KEY}}}", "".join(pieces[::2])):
        raise TomlError(0, f"a key has more than {DEEPEST_KEY} parts.")
    return "".join(pieces)


def _repaired_word(match: re.Match[str]) -> str:
    word = match.group()
    if number := _LOOSE_DECIMAL.fullmatch(word):
        sign, whole, fraction, exponent = number.groups()
        return f"{sign}{whole or 0}.{fraction or 0}{exponent or ''}"
    parts = word.split(".")
    return ".".join(f'"{part}"' if not part.isascii() and ("_" + part).isidentifier() else part for part in parts)


def read_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(repaired(text))
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip("\n").split("\n")
        found = re.search(r"at line (\d+)", str(error))
        number = min(int(found.group(1)), len(lines)) if found else len(lines)
        cause, line = str(error).split(" (at ")[0], lines[number - 1].strip()
        raise TomlError(number, f"cannot read {quoted(line)}: {_explained(cause, line)}") from None
    except RecursionError:
        raise TomlError(0, "lists or tables are nested too deeply.") from None
    except TomlError:
        raise
    except ValueError:
        raise TomlError(0, "a number has too many digits.") from None


def _explained(cause: str, line: str) -> str:
    value = line.partition("=")[2].partition("#")[0].strip()
    if "overwrite" in cause or "twice" in cause:
        return "this key or table appears twice."
    if re.fullmatch(r"\S?\d+,\d+([eE]\S?\d+)?", value):
        return f"write a decimal point, not a comma: {value.replace(',', '.')}"
    if value.lower() in ("true", "false"):
        return f"write {value.lower()} in lower case."
    if "\\" in value:
        return "a backslash has a special meaning in double quotes. In a path, write / in its place."
    if re.search("[“”„‘’«»]", line):
        return 'use straight quotes (") at both ends.'
    if line.startswith("```"):
        return "remove the lines of backticks, which came with the text when it was copied."
    if line.startswith(("%", "//", ";", "!")):
        return "a comment starts with #."
    if line.endswith((";", ",")) and value.count("[") == value.count("]") and value:
        return f"remove the '{line[-1]}' at the end."
    if value.startswith("(") and "," in value:
        return "a list stands in square brackets: [0, 1]."
    if "Invalid value" in cause and value.startswith("[") or "Unclosed array" in cause:
        return 'a list needs commas between its items, quotes round any expression, and a closing bracket: [0, "2*pi"].'
    if value and value[0] not in "\"'[{" and ("Invalid value" in cause or "Expected newline" in cause):
        return f'an expression or a word needs quotes: "{quoted(value)[1:-1]}"'
    if value.count('"') % 2:
        return 'the closing quote is missing. Text of several lines stands between """ and """.'
    return f"{cause[:1].lower()}{cause[1:]}. Each line is [table] or key = value."
