"""Entries that must be plain numbers. They may be written as constant expressions."""

from collections.abc import Mapping

from ahtbd_hpc.model.entries import Entry
from ahtbd_hpc.model.expressions import functions
from ahtbd_hpc.model.expressions.names import built_in_names
from ahtbd_hpc.model.expressions.operators import Operators
from ahtbd_hpc.model.expressions.spelling import canonical, quoted
from ahtbd_hpc.model.expressions.translation import Translator
from ahtbd_hpc.model.limits import LARGEST_COUNT
from ahtbd_hpc.model.symbols import Symbols

_WHOLE = 1e-12  # how far, relatively, rounding may move a whole number such as "0.1*30"


class Constants:
    """Parameters stand for their starting values. `used` tells which names have been read."""

    def __init__(self, parameters: Mapping[str, float], definitions: Mapping[str, Entry]) -> None:
        operators = Operators(Symbols.numbered(0, 0, 0, ()))
        defined = {canonical(name): entry for name, entry in definitions.items()}
        names = {name: value for name, value in built_in_names(operators).items() if name not in defined}
        names |= {canonical(name): functions.number(value) for name, value in parameters.items()}
        self._translator = Translator(operators, names, defined)
        self.used = self._translator.used

    def number(self, entry: Entry) -> float:
        value = self._translator.scalar(entry)
        if not value.is_Number:
            raise entry.error("this must be a number, not a condition.")
        return float(value)

    def count(self, entry: Entry, least: int, most: int = LARGEST_COUNT) -> int:
        value = self.number(entry)
        if abs(value - round(value)) > _WHOLE * abs(value) or not least <= round(value) <= most:
            raise entry.error(f"this must be a whole number from {least} to {most:,}, not {value:g}.")
        return round(value)

    def interval(self, entry: Entry) -> tuple[float, float]:
        items = entry.items()
        if len(items) != 2:
            advice = " A decimal number needs a point, not a comma." if len(items) > 2 else ""
            raise entry.error(f"give a lower and an upper end, such as [0, 1.5].{advice}")
        low, high = map(self.number, items)
        if not low < high:
            raise entry.error(f"[{low:g}, {high:g}] is empty. The lower end comes first, and the ends must differ.")
        if high - low == float("inf"):
            raise entry.error(f"[{low:g}, {high:g}] is too wide to compute with.")
        return low, high


def read_parameters(entries: Mapping[str, Entry]) -> dict[str, float]:
    constants = Constants({}, entries)
    values = {}
    for name, entry in entries.items():
        values[name] = constants.number(entry)
        if others := sorted(constants.used.intersection(map(canonical, entries))):
            raise entry.error(
                f"a parameter is a plain number, and would not follow {quoted(others[0])} as that varies. "
                f"Move {quoted(name)} to [definitions], or give its value."
            )
    return values
