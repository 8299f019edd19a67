"""Put the page together. Users' text reaches it only as JSON, which the script shows through `textContent`."""

import base64
import hashlib
import html
import json
from collections.abc import Sequence
from importlib.resources import files
from os import PathLike
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from ahtbd_hpc.results.display import diagram_data
from ahtbd_hpc.results.display.atomic_output import checked_suffix, replacing
from ahtbd_hpc.results.display.escaping import printable
from ahtbd_hpc.results.display.tables import doubt_text, finite, notes
from ahtbd_hpc.results.fields.slices import Plane
from ahtbd_hpc.results.page.previews import Previews, rounded
from ahtbd_hpc.results.result import Branch, Result

SCRIPTS = ("chart.js", "details.js", "diagram.js")
PREVIEW_BYTES = 8_000_000  # a page of this size still opens at once, and fits in a mail


def write_page(
    results: Sequence[Result],
    path: str | PathLike[str],
    measure: str | None = None,
    x: str | None = None,
    slices: Sequence[Plane] = (),
    title: str | None = None,
) -> None:
    path = Path(path)
    checked_suffix(path, ".html", ".htm")
    if title is None:
        title = "; ".join(dict.fromkeys(result.title or result.path.stem for result in results))
    names = diagram_data.result_names(results)
    data = {
        "axes": diagram_data.choose_axes(results, x, measure),
        "quantities": diagram_data.quantities(results),
        "colours": diagram_data.COLOURS,
        "kinds": diagram_data.KINDS,
        "stabilities": diagram_data.STABILITIES,
        "results": [
            _result(result, name, slices, PREVIEW_BYTES // len(results)) for result, name in zip(results, names)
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


def _result(result: Result, name: str, slices: Sequence[Plane], budget: int) -> dict[str, Any]:
    previews = Previews(result, slices)
    names = diagram_data.quantities([result])
    warnings = [] if result.complete else ["The run is not complete."]
    warnings += [f"Branch {branch.id} failed. {branch.reason}" for branch in result.branches if branch.end == "failed"]
    special = [
        {
            "id": point.id,
            "type": point.type,
            "branch": point.branch,
            "values": [diagram_data.value_at(result, point, name) for name in names],
            "notes": ", ".join(filter(None, [f"{point.arms} arms" if point.type == "branch" else "", notes(point)])),
        }
        for point in result.special
    ]
    return {
        "name": name,
        "quantities": names,
        "warnings": warnings + [doubt_text(result, doubt) for doubt in result.doubts],
        "branches": [_branch(result, branch, names) for branch in result.branches],
        "special": special,
        "previews": previews.within(budget),
        "panels": previews.panels,
        "maps": previews.maps,
    }


def _branch(result: Result, branch: Branch, names: Sequence[str]) -> dict[str, Any]:
    spectra = [row[np.isfinite(row)] for row in branch.eigenvalues]
    return {
        "id": branch.id,
        "values": [rounded(diagram_data.along(result, branch, name), 10) for name in names],
        "unstable": branch.unstable.tolist(),
        "unsure": (~branch.certain).nonzero()[0].tolist(),
        "stability": diagram_data.stabilities(result, branch).tolist(),
        "special": dict(branch.special),
        "stored": branch.stored.nonzero()[0].tolist(),
        "spectra": [rounded(np.column_stack([row.real, row.imag]).ravel(), 5) for row in spectra],
    }
