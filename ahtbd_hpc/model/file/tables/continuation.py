"""Reads the [continuation] table, all but its `stop` expression."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ahtbd_hpc.core.settings import METHODS, Settings
from ahtbd_hpc.model.expressions.spelling import canonical, listing, quoted, suggestion
from ahtbd_hpc.model.file.entries import Entry
from ahtbd_hpc.model.file.tables.parameters import Constants

CONTINUATION_KEYS = (*(field.name for field in fields(Settings)), "stop")
_DEFAULT_STEPS = 20  # across the range


def read_settings(table: Entry, parameters: Mapping[str, float], constants: Constants) -> Settings:
    entries = table.table(CONTINUATION_KEYS)
    for key, example in (("parameter", f'"{next(iter(parameters), "lam")}"'), ("range", "[0, 1]")):
        if key not in entries:
            raise table.error(f"{key} is missing. Add a line such as {key} = {example}.")
    name = _parameter(entries["parameter"], parameters)
    start, (low, high) = parameters[name], constants.interval(entries["range"])
    if not low <= start <= high:
        raise entries["range"].error(
            f"{name} starts at {start:g}, outside [{low:g}, {high:g}]. Widen the range, or change parameters.{name}."
        )
    options: dict[str, Any] = {key: entries[key].flag() for key in ("both_ways", "search") if key in entries}
    options |= {k: constants.count(entries[k], least) for k, least in (("depth", 0), ("max_steps", 1)) if k in entries}
    if "at" in entries:
        options["at"] = tuple(sorted(set(map(constants.number, entries["at"].items()))))
    if "method" in entries:
        options["method"] = method = entries["method"].text().strip()
        if method not in METHODS:
            advice = suggestion(method, METHODS) or f" The methods are {listing(METHODS)}."
            raise entries["method"].error(f"unknown method {quoted(method)}.{advice}")
    step = (high - low) / _DEFAULT_STEPS * (-1 if start == high else 1)
    if "step" in entries:
        step = constants.number(entries["step"])
        if step == 0:
            raise entries["step"].error("the step cannot be zero. Leave it out to get a twentieth of the range.")
        if not options.get("both_ways", True) and start == (high if step > 0 else low):
            raise entries["step"].error(f"from {name} = {start:g} this step leaves the range at once. Change its sign.")
    return Settings(name, (low, high), step, **options)


def _parameter(entry: Entry, parameters: Mapping[str, float]) -> str:
    wanted = entry.text().strip()
    for name in parameters:
        if canonical(name) == canonical(wanted):
            return name
    advice = suggestion(wanted, parameters) or " Give its starting value there."
    raise entry.error(f"{quoted(wanted)} is not under [parameters].{advice}")
