"""The entries of a problem file, each with its place, and checks of their types."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model.expressions.spelling import canonical, listing, quoted, suggestion
from ahtbd_hpc.model.file.source import Source

_LONGEST_INTEGER = 1023  # bits that a float can hold


class Component(NamedTuple):
    """The part of an entry that is meant, where its key is a vector."""

    position: int
    length: int  # of the vector
    shared: bool  # whether one number may stand for all the components


@dataclass(frozen=True)
class Entry:
    source: Source = field(compare=False)
    keys: tuple[str, ...]
    value: Any = field(compare=False)
    component: Component | None = None

    @property
    def place(self) -> str:
        return self.source.place(*self.keys)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def table(
        self, known: Collection[str] | None = None, what: str = "key", advice: Mapping[str, str] | None = None
    ) -> dict[str, "Entry"]:
        """The entries inside this one. With `known`, they are keyed by its spelling, and any other is refused."""
        if not isinstance(self.value, dict):
            raise self.error(f"this must be a table: a line [{'.'.join(self.keys)}], with key = value lines under it.")
        entries = {
            key: Entry(self.source, (*self.keys, key), value, self.component) for key, value in self.value.items()
        }
        if known is None:
            return entries
        spellings = {canonical(key): key for key in known}
        found: dict[str, Entry] = {}
        for key, entry in entries.items():
            if canonical(key) not in spellings:
                hint = (advice or {}).get(key) or suggestion(key, known) or f" The choices are {listing(known)}."
                raise entry.error(f"unknown {what} {quoted(key)}.{hint}")
            if found.setdefault(spellings[canonical(key)], entry) is not entry:
                raise entry.error(f"{quoted(key)} is given twice, in letters that look alike.")
        return found

    def items(self) -> list["Entry"]:
        """The items of a list. A single value is a list of one."""
        values = self.value if isinstance(self.value, list) else [self.value]
        return [Entry(self.source, self.keys, value) for value in values]

    def expression(self) -> str:
        if isinstance(self.value, str):
            return self.value
        if isinstance(self.value, bool) or not isinstance(self.value, int | float):
            raise self.error(f"this must be a number, or an expression in quotes, not {self._kind()}.")
        if isinstance(self.value, int) and self.value.bit_length() > _LONGEST_INTEGER or not math.isfinite(self.value):
            raise self.error("this must be a finite number.")
        return repr(self.value)

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.error(f"this must be text in quotes, not {self._kind()}.")
        return self.value

    def flag(self) -> bool:
        if isinstance(self.value, str) and self.value.strip().lower() in ("true", "false"):
            return self.value.strip().lower() == "true"
        if not isinstance(self.value, bool):
            raise self.error(f"this must be true or false, not {self._kind()}.")
        return self.value

    def _kind(self) -> str:
        if isinstance(self.value, str):
            return quoted(self.value)
        kinds = {bool: "true or false", int: "a number", float: "a number", list: "a list", dict: "a table"}
        return kinds.get(type(self.value), "a date or a time")
