"""A problem file's text with its `--set` overrides: its tables, and where each entry was written."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model.expressions.spelling import canonical, printable, quoted
from ahtbd_hpc.model.file.toml import TomlError, read_toml


@dataclass(frozen=True)
class Source:
    text: str
    name: str
    folder: Path  # paths in the text are relative to it
    overrides: tuple[str, ...]
    diagram: bool = True  # False for a simulation in time, which ignores [continuation]

    def tables(self) -> dict[str, Any]:
        try:
            tables = read_toml(self.text)
        except TomlError as error:
            raise InputError(f"{self.name}{f':{error.line}' if error.line else ''}: {error}") from None
        for override in self.overrides:
            keys, value = _read_override(override)
            table = tables
            for key in keys[:-1]:
                key = _spelt_as_in(table, key)
                if not isinstance(table.get(key), dict):
                    table[key] = {}
                table = table[key]
            table[_spelt_as_in(table, keys[-1])] = value
        return tables

    def place(self, *keys: str) -> str:
        """For example `bratu.toml:12: equations.u`, or `--set domain.cells`."""
        dotted = printable(".".join(keys))
        if self.is_overridden(*keys):
            return f"--set {dotted}"
        line = self._line_of(tuple(map(canonical, keys)))
        return self.name + (f":{line}" if line else "") + (f": {dotted}" if keys else "")

    def is_overridden(self, *keys: str) -> bool:
        wanted = tuple(map(canonical, keys))
        changed = [tuple(map(canonical, _read_override(override)[0])) for override in self.overrides]
        if any(wanted[: len(path)] == path for path in changed):
            return True
        return bool(keys) and any(path[: len(wanted)] == wanted for path in changed) and not self._line_of(wanted)

    def _line_of(self, keys: tuple[str, ...]) -> int | None:
        """The first line whose key shares the most leading parts with `keys`."""
        table: tuple[str, ...] = ()
        best, most = None, 0
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := re.match(r"\s*+\[([^\[\],]+)\]", line):
                path = table = _parts(header.group(1))
            elif entry := re.match(r"([^=#]+)=", line):
                path = table + _parts(entry.group(1))
            else:
                continue
            shared = min(len(path), len(keys))
            if shared > most and path[:shared] == keys[:shared]:
                best, most = number, shared
        return best


def _parts(dotted: str) -> tuple[str, ...]:
    return tuple(canonical(part).strip().strip("\"'") for part in dotted.split("."))


def _spelt_as_in(table: dict[str, Any], key: str) -> str:
    return next((other for other in table if canonical(other) == canonical(key)), key)


def _read_override(override: str) -> tuple[tuple[str, ...], Any]:
    dotted, equals, text = (part.strip() for part in override.partition("="))
    keys = tuple(key.strip().strip("\"'") for key in re.findall(r"\"[^\"]*\"|'[^']*'|[^.]+", dotted))
    if not equals or not keys or not text:
        raise InputError(f"--set {quoted(override)}: write TABLE.KEY=VALUE, such as domain.cells=[128,128].")
    # The shell takes the quotes off an expression, so what is not TOML is text, unless it opens like TOML.
    if text[0] not in "[{\"'":
        with suppress(TomlError):
            return keys, _read_value(text)
        return keys, text
    try:
        return keys, _read_value(text)
    except TomlError as error:
        raise InputError(f"--set {printable(dotted)}: {error}") from None


def _read_value(text: str) -> Any:
    table = read_toml(f"value = {text}")
    if len(table) > 1:
        raise TomlError(0, "give one value.")
    return table["value"]
