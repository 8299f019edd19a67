"""Reads the [domain] table."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ahtbd_hpc.model.entries import Entry
from ahtbd_hpc.model.expressions.spelling import canonical, listing, quoted, suggestion
from ahtbd_hpc.model.expressions.translation import Translator
from ahtbd_hpc.model.file.tables.parameters import Constants
from ahtbd_hpc.model.file.tables.vectors import Vectors, unknowns_table
from ahtbd_hpc.model.limits import MOST_REFINEMENTS
from ahtbd_hpc.model.problem import Box, MeshFile
from ahtbd_hpc.model.symbols import AXES, Expr

DOMAIN_KEYS = ("box", "cells", "periodic", "mesh", "refine", "degree", "upwind")
_DEFAULT_DEGREE = 2
_FEWEST_CELLS = 2  # a second-order difference at a wall needs three nodes
# Cell widths are raised to small powers, which must neither overflow nor underflow.
_NARROWEST, _WIDEST = 1e-75, 1e75
_NARROWEST_RELATIVE = 1e-13  # to the coordinates, or neighbouring nodes coincide in floating point


def read_domain(table: Entry, fields: Sequence[str], vectors: Vectors, constants: Constants) -> Box | MeshFile:
    entries = table.table(DOMAIN_KEYS)
    if ("box" in entries) == ("mesh" in entries):
        raise table.error('give either box = [[0, 1], [0, 1]] with cells = [64, 64], or mesh = "FILE".')
    degrees = _degrees(entries["degree"], fields, vectors, constants) if "degree" in entries else None
    if "box" in entries:
        return _box(table, entries, degrees, constants)
    if "cells" in entries:
        raise entries["cells"].error("cells belongs to a box, not to a mesh. A mesh takes refine and degree.")
    name = entries["mesh"].text()
    if not name.strip() or any(letter < " " for letter in name):
        raise entries["mesh"].error(f"{quoted(name)} is not a file name. Write / in a path, not a backslash.")
    refine = constants.count(entries["refine"], 0, MOST_REFINEMENTS) if "refine" in entries else 0
    path = table.source.folder / Path(name.replace("\\", "/"))
    periodic = _periodic(entries["periodic"], AXES, "mesh") if "periodic" in entries else None
    return MeshFile(path, refine, degrees or (_DEFAULT_DEGREE,) * len(fields), periodic)


def read_box_ends(table: Entry, translator: Translator) -> tuple[tuple[Expr, Expr], ...]:
    """The ends of a valid box's axes, as expressions of the parameters."""
    ends = [[translator.scalar(end) for end in axis.items()] for axis in _axes(table.table()["box"])]
    return tuple((low, high) for low, high in ends)


def read_upwind(table: Entry, fields: Sequence[str], vectors: Vectors) -> tuple[int, ...]:
    """The indices of the fields that `upwind` names: all or none of them, or a list of fields and vectors."""
    entry = table.table().get("upwind")
    if entry is None:
        return ()
    known = {canonical(name): parts for name, parts in ({field: (field,) for field in fields} | dict(vectors)).items()}
    is_name = isinstance(entry.value, str) and entry.value.strip().lower() not in ("true", "false")
    if not is_name and not isinstance(entry.value, list):
        return tuple(range(len(fields))) if entry.flag() else ()
    names = [canonical(item.text().strip()) for item in entry.items()]
    for name in names:
        if name not in known:
            advice = suggestion(name, known) or f" Give true, false, or a list from {listing(known)}."
            raise entry.error(f"{quoted(name)} is not a field.{advice}")
    return tuple(sorted({fields.index(part) for name in names for part in known[name]}))


def _axes(box: Entry) -> list[Entry]:
    return box.items() if any(isinstance(axis.value, list) for axis in box.items()) else [box]


def _box(table: Entry, entries: Mapping[str, Entry], degrees: tuple[int, ...] | None, constants: Constants) -> Box:
    if "refine" in entries:
        raise entries["refine"].error("refine belongs to a mesh. For a finer box, raise cells.")
    axes = _axes(entries["box"])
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
    periodic = _periodic(entries["periodic"], AXES[: len(bounds)], "box") if "periodic" in entries else ()
    if not degrees and any(cells[axis] == _FEWEST_CELLS for axis in periodic):
        raise entries["cells"].error("a periodic axis needs at least 3 cells.")
    return Box(bounds, cells, tuple(axis in periodic for axis in range(len(bounds))), degrees)


def _periodic(entry: Entry, axes: Sequence[str], domain: str) -> tuple[int, ...]:
    names = [item.text().strip() for item in entry.items()]
    for name in names:
        if name not in axes:
            raise entry.error(f"{quoted(name)} is not an axis of this {domain}. It has {listing(axes)}.")
    return tuple(sorted(set(map(axes.index, names))))


def _degrees(entry: Entry, fields: Sequence[str], vectors: Vectors, constants: Constants) -> tuple[int, ...]:
    if isinstance(entry.value, dict):
        given = unknowns_table(entry, fields, vectors, "field", shared=True)
    else:
        given = dict.fromkeys(fields, entry)
    return tuple(constants.count(given[name], 1, 2) if name in given else _DEFAULT_DEGREE for name in fields)
