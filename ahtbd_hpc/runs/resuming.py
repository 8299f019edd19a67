"""Whether a saved run may be continued: the problem must be the same, though its limits may have grown."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.results import Result
from ahtbd_hpc.results.hdf5.writer import Description, file_digest

FINGERPRINT = "fingerprint"  # its key in a result's origin
# Sums in another order, on other ranks or processors, differ by far less; an edited equation by far more.
FINGERPRINT_TOLERANCE = 1e-11
# Small enough to keep most equations defined, and large enough for their nonlinear terms to show.
_PROBE_SIZE = 0.25


def fingerprint(system: Discretization, parameters: Parameters, name: str) -> dict[str, list[float]]:
    """Collective. For the residual and the mass at a fixed state near the start: a weighted sum, and its terms' size.

    It stands in for the text of equations that are given as code.
    """
    layout, start = system.layout, system.start(parameters)
    state = start + _PROBE_SIZE * np.where(start == 0, 1, start) * (1 + seeded_noise(layout, 0)) / 2
    moved = {key: value + _PROBE_SIZE * (value or 1) if key == name else value for key, value in parameters.items()}
    with np.errstate(all="ignore"):
        row_sums = system.mass(state, moved).getRowSum()
        probes = {"equations": system.residual(state, moved), "mass": row_sums.array_r.copy()}
    row_sums.destroy()

    def sums(values: Array) -> list[float]:
        terms = np.where(np.isfinite(values), values, 0) * seeded_noise(layout, 1)
        return layout.comm.allreduce(np.array([terms.sum(), np.abs(terms).sum()])).tolist()

    return {part: sums(values) for part, values in probes.items()}


def forbidden_changes(previous: Result, description: Description) -> list[str]:
    """What differs, apart from the problem file's own tables, in ways that would spoil the saved points."""
    changes = _settings_changes(previous.settings, description.settings)
    for name in sorted({*previous.parameters, *description.parameters}):
        if (old := previous.parameters.get(name)) != (new := description.parameters.get(name)):
            changes.append(_change(f"parameters.{name}", old, new))
    for key in sorted({*previous.origin, *description.origin}):
        old, new = previous.origin.get(key), description.origin.get(key)
        if key == FINGERPRINT:
            changes += _code_changes(old, new)
        elif old != new:
            changes.append(_change(key, old, new))
    if description.mesh_file and file_digest(description.mesh_file) != previous.mesh_digest:
        changes.append(f"domain.mesh changed: {description.mesh_file} is not the mesh that was used")
    return changes


def check_resumable(previous: Result, description: Description, problem_changes: Sequence[str], output: Path) -> None:
    """Raise InputError if the saved run cannot be continued. `problem_changes` are those of the problem's tables."""
    # Each phrase begins with its key, and both lists may speak of the same one.
    named = {change.split()[0] for change in problem_changes}
    others = [text for text in forbidden_changes(previous, description) if text.split()[0] not in named]
    if changes := [*problem_changes, *others]:
        raise InputError(
            f"{output} cannot be resumed, because the problem has changed:\n"
            + "".join(f"  {change}\n" for change in changes)
            + "Undo the change, or choose another result file, or overwrite this one."
        )


def same_request(previous: Result, description: Description) -> bool:
    return (previous.problem_text, tuple(previous.overrides), previous.settings) == (
        description.problem_text,
        tuple(description.overrides),
        description.settings,
    )


def _code_changes(old: Any, new: Any) -> list[str]:
    if not (old and new):
        return ["equations changed between a problem file and Python code"]
    return [
        f"{part} changed: other values come out near the start"
        for part, (total, size) in old.items()
        if abs(new[part][0] - total) > FINGERPRINT_TOLERANCE * size
    ]


def _settings_changes(old: Settings, new: Settings) -> list[str]:
    may_grow = {
        "range": new.range[0] <= old.range[0] and new.range[1] >= old.range[1],
        "depth": new.depth >= old.depth,
        "max_steps": new.max_steps >= old.max_steps,
        "orbits": new.orbits >= old.orbits,
    }
    # The step's length is only a cap, and its default follows the range. Its sign orders the branches.
    # Shifts and frequencies only guide the search for eigenvalues.
    allowed = {**may_grow, "step": old.step * new.step > 0}
    allowed |= dict.fromkeys(("shifts", "frequencies", "orbit_tolerance"), True)
    return [
        _change(f"continuation.{key}", getattr(old, key), getattr(new, key))
        + (", but may only grow" if key in may_grow else "")
        for key in (field.name for field in fields(Settings))
        if not allowed.get(key, getattr(old, key) == getattr(new, key))
    ]


def _change(name: str, old: Any, new: Any) -> str:
    old, new = (
        "unset" if value is None else list(value) if isinstance(value, tuple) else value for value in (old, new)
    )
    return f"{name} changed from {old} to {new}"
