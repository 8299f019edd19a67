"""Reads the [continuation] table, all but its `stop` expression."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ahtbd_hpc.core.settings import METHODS, Settings
from ahtbd_hpc.model.entries import Entry
from ahtbd_hpc.model.expressions.spelling import canonical, listing, quoted, suggestion
from ahtbd_hpc.model.file.tables.parameters import Constants

CONTINUATION_KEYS = (*(field.name for field in fields(Settings)), "stop")
_DEFAULT_STEPS = 20  # across the range
_ORBIT_TOLERANCES = (1e-9, 1e-3)  # below, rounding errors decide; above, special points are missed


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
    options: dict[str, Any] = {key: entries[key].flag() for key in ("both_ways", "search", "orbits") if key in entries}
    options |= {k: constants.count(entries[k], least) for k, least in (("depth", 0), ("max_steps", 1)) if k in entries}
    if "at" in entries:
        options["at"] = tuple(sorted(set(map(constants.number, entries["at"].items()))))
    if "orbit_tolerance" in entries:
        options["orbit_tolerance"] = _orbit_tolerance(entries["orbit_tolerance"], constants)
    if "shifts" in entries:
        options["shifts"] = tuple(dict.fromkeys(_shift(item, constants) for item in entries["shifts"].items()))
    if "frequencies" in entries:
        options["frequencies"] = _frequencies(entries["frequencies"], constants)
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


def _orbit_tolerance(entry: Entry, constants: Constants) -> float:
    value, (least, most) = constants.number(entry), _ORBIT_TOLERANCES
    if not least <= value <= most:
        raise entry.error(f"this is a share of an orbit's amplitude, from {least:g} to {most:g}, not {value:g}.")
    return value


def _shift(entry: Entry, constants: Constants) -> complex:
    """Eigenvalues come in conjugate pairs, so a shift below the real axis stands for its mirror image."""
    if not isinstance(entry.value, list):
        return complex(constants.number(entry))
    if len(entry.value) != 2:
        raise entry.error("a shift is a number, or its real and imaginary parts, as in shifts = [0.5, [0, 2.8]].")
    real, imaginary = map(constants.number, entry.items())
    return complex(real, abs(imaginary))


def _frequencies(entry: Entry, constants: Constants) -> tuple[float, float]:
    low, high = constants.interval(entry)
    if low < 0:
        raise entry.error(f"a frequency cannot be negative. Write [0, {max(-low, high):g}] to cover both signs.")
    return low, high
