"""Reads the [domain] table."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ahtbd_hpc.model.expressions.spelling import listing, quoted
from ahtbd_hpc.model.file.entries import Entry
from ahtbd_hpc.model.file.tables.parameters import Constants
from ahtbd_hpc.model.limits import MOST_REFINEMENTS
from ahtbd_hpc.model.problem import Box, MeshFile
from ahtbd_hpc.model.symbols import AXES

DOMAIN_KEYS = ("box", "cells", "periodic", "mesh", "refine", "degree")
_DEFAULT_DEGREE = 2
_FEWEST_CELLS = 2  # a second-order difference at a wall needs three nodes
# Cell widths are raised to small powers, which must neither overflow nor underflow.
_NARROWEST, _WIDEST = 1e-75, 1e75
_NARROWEST_RELATIVE = 1e-13  # to the coordinates, or neighbouring nodes coincide in floating point


def read_domain(table: Entry, fields: Sequence[str], constants: Constants) -> Box | MeshFile:
    entries = table.table(DOMAIN_KEYS)
    if ("box" in entries) == ("mesh" in entries):
        raise table.error('give either box = [[0, 1], [0, 1]] with cells = [64, 64], or mesh = "FILE".')
    degrees = _degrees(entries["degree"], fields, constants) if "degree" in entries else None
    if "box" in entries:
        return _box(table, entries, degrees, constants)
    for key in ("cells", "periodic"):
        if key in entries:
            raise entries[key].error(f"{key} belongs to a box, not to a mesh. A mesh takes refine and degree.")
    name = entries["mesh"].text()
    if not name.strip() or any(letter < " " for letter in name):
        raise entries["mesh"].error(f"{quoted(name)} is not a file name. Write / in a path, not a backslash.")
    refine = constants.count(entries["refine"], 0, MOST_REFINEMENTS) if "refine" in entries else 0
    path = table.source.folder / Path(name.replace("\\", "/"))
    return MeshFile(path, refine, degrees or (_DEFAULT_DEGREE,) * len(fields))


def _box(table: Entry, entries: Mapping[str, Entry], degrees: tuple[int, ...] | None, constants: Constants) -> Box:
    if "refine" in entries:
        raise entries["refine"].error("refine belongs to a mesh. For a finer box, raise cells.")
    axes = entries["box"].items()
    if not any(isinstance(axis.value, list) for axis in axes):
        axes = [entries["box"]]
    if len(axes) > len(AXES):
        raise entries["box"].error(f"a box has 1, 2 or 3 axes, not {len(axes)}.")
    bounds = tuple(map(constants.interval, axes))
    example = f"cells = {[64] * len(bounds)}"
    if "cells" not in entries:
        raise table.error(f"cells is missing. Give the number along each axis: {example}.")
    cells = tuple(constants.count(item, 1 if degrees else _FEWEST_CELLS) for item in entries["cells"].items())
    if not isinstance(entries["cells"].value, list):
        cells *= len(bounds)
    if len(cells) != len(bounds):
        raise entries["cells"].error(f"give one number for each of the box's axes, such as {example}.")
    for (low, high), count in zip(bounds, cells):
        if not max(_NARROWEST, _NARROWEST_RELATIVE * max(abs(low), abs(high))) < (high - low) / count < _WIDEST:
            raise entries["box"].error(f"cells of width {(high - low) / count:g} are beyond floating point. Rescale.")
    names = AXES[: len(bounds)]
    periodic = [item.text().strip() for item in entries["periodic"].items()] if "periodic" in entries else []
    for name in periodic:
        if name not in names:
            raise entries["periodic"].error(f"{quoted(name)} is not an axis of this box. It has {listing(names)}.")
    if not degrees and any(name in periodic and count == _FEWEST_CELLS for name, count in zip(names, cells)):
        raise entries["cells"].error("a periodic axis needs at least 3 cells.")
    return Box(bounds, cells, tuple(name in periodic for name in names), degrees)


def _degrees(entry: Entry, fields: Sequence[str], constants: Constants) -> tuple[int, ...]:
    given = entry.table(fields, "field") if isinstance(entry.value, dict) else dict.fromkeys(fields, entry)
    return tuple(constants.count(given[name], 1, 2) if name in given else _DEFAULT_DEGREE for name in fields)
