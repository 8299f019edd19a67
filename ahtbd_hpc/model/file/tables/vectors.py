"""Reads the [vectors] table, and spreads an entry whose key is a vector over its components."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeAlias

from ahtbd_hpc.model.entries import Component, Entry
from ahtbd_hpc.model.expressions.spelling import canonical, quoted
from ahtbd_hpc.model.expressions.tokens import is_name
from ahtbd_hpc.model.limits import MOST_UNKNOWNS

Vectors: TypeAlias = Mapping[str, tuple[str, ...]]  # the names of each vector's components


def read_vectors(entries: Mapping[str, Entry], equations: Collection[str]) -> Vectors:
    """`equations` are the keys of [equations]. A component that is one of them is spelt as it is there."""
    spellings, names = {canonical(key): key for key in equations}, set(map(canonical, entries))
    vectors: dict[str, tuple[str, ...]] = {}
    owners: dict[str, str] = {}
    for name, entry in entries.items():
        parts = entry.value if isinstance(entry.value, list) and len(entry.value) <= MOST_UNKNOWNS else []
        if not parts or not all(isinstance(part, str) and is_name(part) for part in parts):
            raise entry.error(
                f'list the names of the components, each in its own quotes: {name} = ["u", "v"]. '
                "A vector that is not an unknown belongs under [definitions]."
            )
        for part in map(canonical, map(str.strip, parts)):
            if part in names:
                raise entry.error(f"{quoted(part)} is a vector, so it cannot be a component too. Choose another name.")
            if part in owners:
                raise entry.error(f"{quoted(part)} is already a component of {quoted(owners[part])}.")
            if part not in spellings and canonical(name) not in spellings:
                raise entry.error(
                    f"{quoted(part)} has no equation. Under [equations], give one for {name}, or for each component."
                )
            owners[part] = name
        vectors[name] = tuple(spellings.get(canonical(part.strip()), part.strip()) for part in parts)
    return vectors


def by_component(entries: Mapping[str, Entry], vectors: Vectors, shared: bool = False) -> dict[str, Entry]:
    """The entries by unknown, in their order. With `shared`, one number may stand for all of a vector's components."""
    components = {canonical(name): parts for name, parts in vectors.items()}
    spread: dict[str, Entry] = {}
    for key, entry in entries.items():
        parts = components.get(canonical(key), ())
        own = {part: replace(entry, component=Component(k, len(parts), shared)) for k, part in enumerate(parts)}
        for name, item in (own or {key: entry}).items():
            if name in spread:
                raise entry.error(f"{quoted(name)} is given twice here, by itself and as a component of its vector.")
            spread[name] = item
    return spread


def unknowns_table(
    table: Entry, unknowns: Collection[str], vectors: Vectors, what: str, shared: bool = False
) -> dict[str, Entry]:
    """The entries of a table whose keys are unknowns or vectors, by unknown."""
    return by_component(table.table((*unknowns, *vectors), what), vectors, shared)
