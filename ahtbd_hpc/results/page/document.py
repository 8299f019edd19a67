"""Put the page together. Users' text reaches it only as JSON, which the script shows through `textContent`."""

import base64
import hashlib
import html
import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from os import PathLike
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from ahtbd_hpc.results.display import diagram_data, selection
from ahtbd_hpc.results.display.atomic_output import checked_suffix, replacing
from ahtbd_hpc.results.display.escaping import printable
from ahtbd_hpc.results.display.tables import finite, notes
from ahtbd_hpc.results.fields.slices import Plane
from ahtbd_hpc.results.page.doubts import grouped_doubts
from ahtbd_hpc.results.page.previews import Framing, Previews, rounded
from ahtbd_hpc.results.result import Branch, Result, SpecialPoint

SCRIPTS = ("chart.js", "previews.js", "details.js", "diagram.js", "lists.js", "controls.js")
PREVIEW_BYTES = 8_000_000  # a page of this size still opens at once, and fits in a mail


def write_page(
    results: Sequence[Result],
    path: str | PathLike[str],
    measure: str | None = None,
    x: str | None = None,
    slices: Sequence[Plane] = (),
    title: str | None = None,
    *,
    branches: Sequence[int | str] = (),
    colour: str | None = None,
    fields: Sequence[str] = (),
    zoom: Sequence[float] | None = None,
    angles: Sequence[float] | None = None,
    clim: Sequence[float] | None = None,
) -> None:
    """The keywords are those of `plot_diagram` and `plot_solutions`. `zoom` is left, right, bottom and top."""
    path = Path(path)
    checked_suffix(path, ".html", ".htm")
    if title is None:
        title = "; ".join(dict.fromkeys(result.title or result.path.stem for result in results))
    chosen = selection.chosen_branches(results, branches)
    families = [family for family in selection.families(results, colour) if set(family.branches) & set(chosen)]
    numbers = {
        branch: number for number, family in enumerate(families) for branch in family.branches if branch in chosen
    }
    framing = Framing(fields, slices, (zoom[:2], zoom[2:]) if zoom else (None, None), angles, clim)
    data = {
        "axes": diagram_data.choose_axes(results, x, measure),
        "quantities": diagram_data.quantities(results),
        "colours": diagram_data.COLOURS,
        "kinds": diagram_data.KINDS,
        "stabilities": diagram_data.STABILITIES,
        "families": [family.name for family in families],
        "results": [
            _result(result, name, numbers, Previews(result, framing), PREVIEW_BYTES // len(results))
            for result, name in zip(results, diagram_data.result_names(results))
        ],
    }
    assets = files(__package__)
    script = "\n".join(assets.joinpath(name).read_text("utf-8") for name in SCRIPTS)
    page = Template(assets.joinpath("page.html").read_text("utf-8")).substitute(
        title=html.escape(printable(title)),
        style=assets.joinpath("page.css").read_text("utf-8"),
        data=json.dumps(finite(data), separators=(",", ":")).replace("<", "\\u003c"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with replacing(path) as scratch:
        scratch.write_bytes(page.encode())


def _result(
    result: Result, name: str, families: Mapping[Branch, int], previews: Previews, budget: int
) -> dict[str, Any]:
    names, branches = diagram_data.quantities([result]), [branch for branch in result.branches if branch in families]
    points = selection.points_on(result, branches)
    ranks = {point: rank for rank, point in enumerate(diagram_data.by_importance(result, points))}
    return {
        "name": name,
        "quantities": names,
        "simulation": result.is_simulation,
        "complete": result.complete,
        "doubts": grouped_doubts(result),
        "branches": [_branch(result, branch, names) | {"family": families[branch]} for branch in branches],
        "special": [_special(result, point, names) | {"rank": ranks[point]} for point in points],
        "previews": previews.within(budget, branches, points),
        "panels": previews.panels,
        "maps": previews.maps,
    }


def _statistics(periodic: bool) -> dict[str, str]:
    return {"values": "mean"} | ({"highs": "maximum", "lows": "minimum"} if periodic else {})


def _special(result: Result, point: SpecialPoint, names: Sequence[str]) -> dict[str, Any]:
    remarks = [f"{point.arms} arms" if point.type == "branch" else "", notes(point)]
    return {"id": point.id, "type": point.type, "branch": point.branch, "notes": ", ".join(filter(None, remarks))} | {
        key: [diagram_data.value_at(result, point, name, statistic) for name in names]
        for key, statistic in _statistics(point.period is not None).items()
    }


def _branch(result: Result, branch: Branch, names: Sequence[str]) -> dict[str, Any]:
    spectra = [row[np.isfinite(row)] for row in branch.eigenvalues]
    return {
        "id": branch.id,
        "kind": branch.kind,
        "unstable": branch.unstable.tolist(),
        "unsure": (~branch.certain).nonzero()[0].tolist(),
        "stability": diagram_data.stabilities(result, branch).tolist(),
        "special": dict(branch.special),
        "stored": branch.stored.nonzero()[0].tolist(),
        "spectra": [rounded(np.column_stack([row.real, row.imag]).ravel(), 5) for row in spectra],
    } | {
        key: [rounded(diagram_data.along(result, branch, name, statistic), 10) for name in names]
        for key, statistic in _statistics(branch.kind == "periodic").items()
    }
