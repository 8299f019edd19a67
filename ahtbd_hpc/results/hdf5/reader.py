"""From a file to a `Result`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ahtbd_hpc.core.events import Doubt
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.results.hdf5.snapshot import dataset, document, read_snapshot, records
from ahtbd_hpc.results.orbit import OrbitRecord
from ahtbd_hpc.results.result import Branch, Result, SpecialPoint
from ahtbd_hpc.results.schema import ABSENT, PERIODIC, STEADY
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
        settings=Settings.from_json(run["settings"]),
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
        _companions=[{key: str(entry[key]) for key in ("name", "sha256")} for entry in run.get("mesh_companions", ())],
        vectors={str(name): tuple(map(str, components)) for name, components in run.get("vectors", {}).items()},
    )


def _numbers(values: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items()}


def _doubt(record: Mapping[str, Any]) -> Doubt:
    branch, parameter = record["branch"], record["parameter"]
    return Doubt(
        str(record["message"]), None if branch is None else int(branch), None if parameter is None else float(parameter)
    )


def _orbit(record: Mapping[str, Any]) -> OrbitRecord:
    least, greatest = _numbers(record["minimum"]), _numbers(record["maximum"])
    series = {name: np.array(values, float) for name, values in record["series"].items()}
    return OrbitRecord(float(record["period"]), least, greatest, np.array(record["phases"], float), series)


def _special(record: Mapping[str, Any], vectors: StoredArrays) -> SpecialPoint:
    point = SpecialPoint(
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
    if record.get("orbit") is None:
        return point
    orbit = _orbit(record["orbit"])
    return replace(point, period=orbit.period, minimum=orbit.minimum, maximum=orbit.maximum, _orbit=orbit)


def _branches(
    file: h5py.File, names: Sequence[str], special: Sequence[SpecialPoint], vectors: StoredArrays
) -> list[Branch]:
    points = dataset(file, "points")[()]
    measures = np.asarray(dataset(file, "measures")[()], float)
    eigenvalues = np.asarray(dataset(file, "eigenvalues")[()], complex)
    orbits = {int(record["point"]): _orbit(record) for record in records(file, "orbits")} if "orbits" in file else {}
    branches = []
    for record in records(file, "branches"):
        rows = np.flatnonzero(points["branch"] == int(record["id"]))
        table, spectra = points[rows], eigenvalues[rows]
        marked = np.flatnonzero(table["special"] != ABSENT)
        branch = Branch(
            id=int(record["id"]),
            kind=str(record.get("kind", STEADY)),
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
        if branch.kind == PERIODIC:
            branch = _with_orbits(branch, {i: orbits[row] for i, row in enumerate(rows.tolist()) if row in orbits})
        branches.append(branch)
    return sorted(branches, key=lambda branch: branch.id)


def _with_orbits(branch: Branch, orbits: Mapping[int, OrbitRecord]) -> Branch:
    """A point without an orbit is a steady state at an end of the branch: its measures do not vary."""
    period = np.full(len(branch), np.nan)
    least, greatest = ({name: values.copy() for name, values in branch.measures.items()} for _ in range(2))
    for position, orbit in orbits.items():
        period[position] = orbit.period
        for name in branch.measures:
            least[name][position] = orbit.minimum.get(name, np.nan)
            greatest[name][position] = orbit.maximum.get(name, np.nan)
    return replace(branch, period=period, minimum=least, maximum=greatest, _orbits=orbits)
