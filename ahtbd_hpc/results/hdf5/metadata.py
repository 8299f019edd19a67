"""What a result says about the run that made it."""

import hashlib
import os
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ahtbd_hpc import __version__
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.spaces import GridSpace, MeshSpace, Space
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.result import Result


@dataclass(frozen=True)
class Description:
    title: str
    settings: Settings
    parameters: Mapping[str, float]
    problem_text: str | None = None
    overrides: Sequence[str] = ()
    mesh_file: Path | None = None  # copied into the result
    origin: Mapping[str, Any] = field(default_factory=dict)  # any JSON
    versions: Mapping[str, str] = field(default_factory=dict)  # of libraries that this package cannot see
    # Parameters that are solved for, as on a two-parameter curve. Each point has their values among its measures.
    solved_for: Sequence[str] = ()
    vectors: Mapping[str, Sequence[str]] = field(default_factory=dict)  # the fields that are components of each
    # Files that the mesh file refers to, in its folder or below it. They are copied into the result too.
    mesh_companions: Sequence[Path] = ()


def file_digest(path: Path) -> str:
    try:
        with open(path, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise ResultError(f"{path}: cannot read: {error.strerror}") from None


def describe_companions(description: Description) -> list[dict[str, str]]:
    folder = Path(description.mesh_file or "").parent
    return [
        {"name": Path(os.path.relpath(path, folder)).as_posix(), "sha256": file_digest(path)}
        for path in description.mesh_companions
    ]


def distinct_spaces(system: Discretization) -> list[Space]:
    return list({id(space): space for space in map(system.spaces.__getitem__, system.layout.names)}.values())


def describe_fields(system: Discretization) -> list[dict[str, Any]]:
    numbers = {id(space): number for number, space in enumerate(distinct_spaces(system))}
    fields, offset = [], 0
    for name in system.layout.names:
        space = system.spaces[name]
        shape = [len(axis) for axis in space.axes] if isinstance(space, GridSpace) else [int(space.size)]
        fields.append({"name": name, "space": numbers[id(space)], "offset": offset, "shape": shape})
        offset += int(space.size)
    return fields


def check_same_fields(result: Result, system: Discretization, refusal: str) -> None:
    """The result's vectors must fit the system."""
    saved = [(block.name, list(block.shape)) for block in result._vectors.blocks]
    given = [(field["name"], field["shape"]) for field in describe_fields(system)]
    if (saved, result.unknowns) != (given, system.layout.size):
        made = "".join(f" --set {item}" for item in result.overrides if item.startswith("domain"))
        raise ResultError(
            f"{result.path}: {refusal}: it has {result.unknowns} unknowns in the fields {dict(saved)}, and this "
            f"problem has {system.layout.size} in {dict(given)}" + (f". It was made with{made}" if made else "")
        )


def run_document(description: Description, system: Discretization, identity: str) -> dict[str, Any]:
    """The content of /run."""
    mesh = description.mesh_file
    versions = {
        "ahtbd_hpc": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "h5py": h5py.version.version,
        "hdf5": h5py.version.hdf5_version,
    }
    return {
        "id": identity,
        "title": description.title,
        "settings": description.settings.to_json(),
        "parameters": description.parameters,
        "overrides": list(description.overrides),
        "mesh_file": {"name": Path(mesh).name, "sha256": file_digest(mesh)} if mesh else None,
        "mesh_companions": describe_companions(description),
        "origin": description.origin,
        "versions": versions | dict(description.versions),
        "unknowns": system.layout.size,
        "fields": describe_fields(system),
        "vectors": description.vectors,
        "spaces": [_describe_space(space) for space in distinct_spaces(system)],
    }


def _describe_space(space: Space) -> dict[str, Any]:
    if isinstance(space, GridSpace):
        return {"kind": "grid", "periodic": space.periodic}
    if isinstance(space, MeshSpace):
        return {"kind": "mesh", "cell_type": space.cell_type, "other_cell_types": list(space.other_cells)}
    return {"kind": "plain", "size": space.size}
