"""From a file to a `Result`."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ahtbd_hpc.core.events import Doubt
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.results.hdf5.snapshot import dataset, document, read_snapshot, records
from ahtbd_hpc.results.result import Branch, Result, SpecialPoint
from ahtbd_hpc.results.schema import ABSENT
from ahtbd_hpc.results.stored_arrays import FieldBlock, StoredArrays


def read_result(path: str | PathLike[str]) -> Result:
    """Read a result file, finished or not. It needs neither PETSc nor MPI, and leaves no file open."""
    return read_snapshot(Path(path), lambda file: _result(Path(path), file))


def _result(path: Path, file: h5py.File) -> Result:
    run, status = document(file, "run"), document(file, "status")
    blocks = [
        FieldBlock(str(entry["name"]), int(entry["space"]), int(entry["offset"]), tuple(map(int, entry["shape"])))
        for entry in run["fields"]
    ]
    if not blocks or any(block.offset < 0 or min(block.shape) < 0 for block in blocks):
        raise ValueError("its fields make no sense")
    vectors = StoredArrays(path.absolute(), str(run["id"]), blocks)
    measures = tuple(map(str, status["measures"]))
    special = [_special(record, vectors) for record in records(file, "special")]
    mesh = run["mesh_file"]
    return Result(
        path=path,
        title=str(run["title"]),
        complete=bool(status["complete"]),
        unknowns=int(run["unknowns"]),
        measures=measures,
        settings=_settings(run["settings"]),
        parameters=_numbers(run["parameters"]),
        branches=_branches(file, measures, special, vectors),
        special=special,
        doubts=[_doubt(record) for record in records(file, "doubts")],
        work=dict(status["work"]),
        problem_text=dataset(file, "problem")[()].decode() if "problem" in file else None,
        overrides=tuple(map(str, run["overrides"])),
        mesh_digest=str(mesh["sha256"]) if mesh else None,
        origin=dict(run["origin"]),
        versions=dict(run["versions"]),
        # A name from a file never chooses the folder, nor hides the mesh.
        _mesh_name=(re.sub(r"[^\w.+ -]", "_", mesh["name"]).lstrip(". ") or "mesh") if mesh else "",
        _vectors=vectors,
    )


def _numbers(values: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items()}


def _settings(values: Mapping[str, Any]) -> Settings:
    known = {field.name for field in dataclasses.fields(Settings)}
    given = {name: value for name, value in values.items() if name in known}
    low, high = map(float, given["range"])
    given |= {"parameter": str(given["parameter"]), "range": (low, high), "at": tuple(map(float, given["at"]))}
    return Settings(**given)


def _doubt(record: Mapping[str, Any]) -> Doubt:
    branch, parameter = record["branch"], record["parameter"]
    return Doubt(
        str(record["message"]), None if branch is None else int(branch), None if parameter is None else float(parameter)
    )


def _special(record: Mapping[str, Any], vectors: StoredArrays) -> SpecialPoint:
    return SpecialPoint(
        id=str(record["id"]),
        type=str(record["type"]),
        branch=int(record["branch"]),
        parameter=float(record["parameter"]),
        measures=_numbers(record["measures"]),
        arms=int(record["arms"]),
        details=dict(record["details"]),
        _vectors=vectors,
        _row=int(record["solution"]),
        _mode_rows=tuple(map(int, record["modes"])),
    )


def _branches(
    file: h5py.File, names: Sequence[str], special: Sequence[SpecialPoint], vectors: StoredArrays
) -> list[Branch]:
    points = dataset(file, "points")[()]
    measures = np.asarray(dataset(file, "measures")[()], float)
    eigenvalues = np.asarray(dataset(file, "eigenvalues")[()], complex)
    branches = []
    for record in records(file, "branches"):
        rows = np.flatnonzero(points["branch"] == int(record["id"]))
        table, spectra = points[rows], eigenvalues[rows]
        marked = np.flatnonzero(table["special"] != ABSENT)
        branches.append(
            Branch(
                id=int(record["id"]),
                end=str(record["end"]),
                reason=str(record["reason"]),
                depth=int(record["depth"]),
                parent=None if record["parent"] is None else str(record["parent"]),
                parameter=table["parameter"].astype(float),
                measures={name: measures[rows, column] for column, name in enumerate(names)},
                unstable=table["unstable"].astype(int),
                certain=table["certain"].astype(bool),
                eigenvalues=spectra[:, ~np.isnan(spectra).all(axis=0)],
                special={int(position): special[table["special"][position]].id for position in marked},
                _vectors=vectors,
                _rows=table["solution"].astype(int),
            )
        )
    return sorted(branches, key=lambda branch: branch.id)
