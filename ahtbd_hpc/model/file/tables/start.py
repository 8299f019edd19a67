"""Reads the [start] table."""

from collections.abc import Mapping, Sequence

from ahtbd_hpc.model.entries import Entry
from ahtbd_hpc.model.expressions.operators import ONLY_ON_THE_BOUNDARY
from ahtbd_hpc.model.expressions.spelling import canonical
from ahtbd_hpc.model.expressions.tensors import Value
from ahtbd_hpc.model.expressions.translation import Translator
from ahtbd_hpc.model.symbols import DIVERGENCE, NORMAL, ZERO, Expr, holds, is_pointwise


def read_start(
    entries: Mapping[str, Entry],
    unknowns: Sequence[str],
    names: Mapping[str, Value],
    definitions: Mapping[str, Entry],
    model: Translator,
) -> tuple[Expr, ...]:
    """Here the name of an unknown stands for its own guess, so `v = "b/u"` may follow from `u`."""
    guesses = {canonical(name): entry for name, entry in entries.items()}
    known = {**names, **{canonical(name): ZERO for name in unknowns}}
    known = {name: value for name, value in known.items() if name not in guesses}
    translator = Translator(model.operators, known, {**definitions, **guesses}, model.vectors)
    start = tuple(translator.scalar(entries[name]) if name in entries else ZERO for name in unknowns)
    model.used |= translator.used
    for name, guess in zip(unknowns, start):
        if holds(guess, NORMAL):
            raise entries[name].error(ONLY_ON_THE_BOUNDARY)
        if holds(guess, DIVERGENCE):
            raise entries[name].error(
                "a guess cannot hold a second derivative along a surface, or the div of a material."
            )
    first_scalar = len(model.operators.symbols.values)
    for name, guess in zip(unknowns[first_scalar:], start[first_scalar:]):
        if is_pointwise(guess):
            raise entries[name].error("a scalar is one number, so its guess cannot vary over the domain.")
    return start
