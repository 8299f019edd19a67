"""Reads what is recorded and watched along a branch: [measures] and `stop`."""

from collections.abc import Mapping, Sequence

from ahtbd_hpc.model.entries import Entry
from ahtbd_hpc.model.expressions.derivatives import CONDITIONS, opaque_name
from ahtbd_hpc.model.expressions.spelling import canonical
from ahtbd_hpc.model.expressions.translation import Translator
from ahtbd_hpc.model.symbols import Expr, is_pointwise


def read_measures(
    entries: Mapping[str, Entry], fields: Sequence[str], scalars: Sequence[str], translator: Translator
) -> dict[str, Expr]:
    """A measure whose name is not taken can be used by later measures, and by `stop`."""
    operators, measures = translator.operators, {}
    for name, entry in entries.items():
        if not name.strip() or not name.isprintable():
            raise entry.error("a measure needs a name of printable characters.")
        measures[name] = single_number(entry, translator)
        translator.names.setdefault(canonical(name), measures[name])
    if not measures:
        for name, value in zip(fields, operators.symbols.values):
            measures[name] = operators.norm(value**2) if operators.dimension else value
        measures.update(zip(scalars, operators.symbols.scalars))
    return measures


def read_stop(entry: Entry, translator: Translator) -> Expr | None:
    if isinstance(entry.value, str) and not entry.value.strip():
        return None
    condition = single_number(entry, translator)
    if opaque_name(condition) not in CONDITIONS:
        raise entry.error('this must be a condition, such as "max(u) > 4".')
    return condition


def single_number(entry: Entry, translator: Translator) -> Expr:
    value = translator.scalar(entry)
    if translator.operators.dimension and is_pointwise(value):
        ways = (
            "integral(...)" if entry.keys[0] == "scalars" else "max(...), min(...), norm(...), integral(...) or at(...)"
        )
        raise entry.error(f"this must be one number, but it varies over the domain. Put each field inside {ways}.")
    return value
