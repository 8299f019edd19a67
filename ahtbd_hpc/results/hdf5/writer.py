"""Write a run's events to a result file, so that a crash loses nothing that was reported as saved."""

from __future__ import annotations

import copy
import dataclasses
import os
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from ahtbd_hpc.core import events
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.core.spaces import GridSpace, MeshSpace, Piece
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.results import schema
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.hdf5.archive import Archive, Saved
from ahtbd_hpc.results.hdf5.metadata import (
    Description,
    check_same_fields,
    describe_companions,
    distinct_spaces,
    file_digest,
    run_document,
)
from ahtbd_hpc.results.hdf5.root_io import gather_rows, scatter_vector
from ahtbd_hpc.results.hdf5.row_buffer import Batch, RowBuffer
from ahtbd_hpc.results.hdf5.store_policy import choose_storing
from ahtbd_hpc.results.hdf5.vector_buffer import VectorBuffer

__all__ = ["Description", "ResultWriter", "file_digest"]

# A commit is due after this many times the cost of the last one: 1.7% of a run. Stored solutions add up to 2%.
PATIENCE = 60
# More commits than this would save nobody any time worth having.
MIN_INTERVAL_SECONDS = 0.5


class ResultWriter:
    """Every method is collective, and errors come out on all ranks alike. Only `commit` changes the file.

    `mode` says what to do about an existing file: "new" refuses it. `previous` is what a resumed file held, and
    `memory` is what the tracker needs to go on from there; the saved counts are copied into `work`.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        system: Discretization,
        description: Description,
        work: Work,
        mode: Literal["new", "overwrite", "resume"] = "new",
        store: str | int = "auto",
    ) -> None:
        self.path = Path(path)
        self._system, self._description, self._work = system, description, work
        self._comm = system.layout.comm
        self._size = sum(int(system.spaces[name].size) for name in system.layout.names)
        self._storing = choose_storing(store, self._size)
        self._archive: Archive | None = None
        self._cursor: tuple[str, list[Array]] | None = None
        self._described = False
        self._next_commit = 0.0
        with work.timing("output"):
            saved = on_first_rank(self._comm, self._open, mode)
        self.previous = saved.result if saved else None
        self._ledger = RowBuffer()
        if saved:
            lengths = {branch.id: len(branch) for branch in saved.result.branches}
            self._ledger = RowBuffer(saved.branches, saved.special, saved.rows, lengths)
        self.saved_points = sum(self._ledger.lengths.values())
        self._solutions, self._memo_vectors = (
            self._spool(name, saved.rows[name] if saved else 0) for name in (schema.SOLUTIONS, schema.MEMO_VECTORS)
        )
        self.memory = self._recall(saved) if saved else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file, dropping whatever was not committed. This alone is not collective."""
        if self._archive:
            self._archive.close()

    def add(self, event: events.Event) -> None:
        with self._work.timing("output"):
            match event:
                case events.PointFound():
                    self._add_point(event)
                case events.SpecialFound():
                    self._add_special(event)
                case events.BranchStarted():
                    self._ledger.start(event)
                case events.BranchEnded():
                    self._ledger.end(event)
                case events.Doubt():
                    self._ledger.doubt(event)
                case events.Memo():
                    self._ledger.memo(event, [self._memo_vectors.add(self._bare(vector)) for vector in event.vectors])
                case events.Checkpoint(cursor=cursor):
                    self._ledger.settle()
                    record = {"data": cursor.data, "vectors": list(range(len(cursor.vectors)))}
                    self._cursor = schema.encode(record), [np.array(vector, float) for vector in cursor.vectors]

    def due(self) -> bool:
        """Whether a commit now would keep checkpoints to a small share of the run. The first one always is."""
        return self._comm.bcast(time.monotonic() >= self._next_commit)

    def commit(self, complete: bool = False) -> None:
        """Save all events up to the last checkpoint, in one step that either happens or does not."""
        with self._work.timing("output"):
            if not self._described:
                self._describe()
            started = time.monotonic()
            self._solutions.flush()
            self._memo_vectors.flush()
            cursor, vectors = self._cursor or (None, [])
            spool = self._spool(schema.CURSOR_VECTORS, 0)
            for vector in vectors:
                spool.add(self._bare(vector))
            spool.flush()
            batch = self._ledger.settled
            self._ask("publish", batch, cursor, {"complete": complete, "work": dataclasses.asdict(self._work)})
            self.saved_points += len(batch.points)
            self._ledger.settled, self._cursor = Batch(), None
            finished = time.monotonic()
            self._next_commit = finished + max(MIN_INTERVAL_SECONDS, PATIENCE * (finished - started))

    def _open(self, mode: str) -> Saved | None:
        self._archive = Archive(self.path, mode, self._size)
        saved = self._archive.saved
        if saved and list(saved.result._companions) != describe_companions(self._description):
            self._archive.close()
            raise ResultError(f"{self.path}: cannot resume: a file that the mesh file refers to has changed")
        return saved

    def _ask(self, method: str, *arguments: Any) -> Any:
        """Call a method of the first rank's archive."""
        return on_first_rank(self._comm, self._call, method, *arguments)

    def _call(self, method: str, *arguments: Any) -> Any:
        return getattr(self._archive, method)(*arguments)

    def _spool(self, name: str, rows: int) -> VectorBuffer:
        def write(row: int, start: int, block: Array) -> None:
            self._check_fit()
            self._call("write_vectors", name, row, start, block)

        return VectorBuffer(self._comm, rows, write)

    def _bare(self, vector: Array) -> Piece:
        """The unknowns in their natural places, without boundary values."""
        return Piece(self._system.layout.natural, vector, self._size)

    def _store(self, event: events.PointFound | events.SpecialFound) -> int:
        """The row of the solution. An orbit's other states follow it."""
        parameters = dict(self._description.parameters)
        if self._ledger.kind(event.branch) != schema.TRANSIENT:
            parameters[self._description.settings.parameter] = event.parameter
        parameters |= {name: event.measures[name] for name in self._description.solved_for}
        row = self._solutions.add(self._system.expand(event.solution, parameters))
        if event.orbit is not None:
            for position in range(1, len(event.orbit.phases)):
                self._solutions.add(self._system.expand(event.orbit.states[position], parameters))
        return row

    def _add_point(self, event: events.PointFound) -> None:
        row = self._ledger.shared_solution(event)
        position = self._ledger.lengths[event.branch]
        if self._ledger.kind(event.branch) == schema.TRANSIENT:
            keep = self._storing.keeps_in_time(position, last=event.parameter >= self._description.settings.range[1])
        else:
            keep = self._storing.keeps(position, 1 if event.orbit is None else len(event.orbit.phases))
        if row == schema.ABSENT and keep:
            row = self._store(event)
        self._ledger.point(event, row)

    def _add_special(self, event: events.SpecialFound) -> None:
        if self._storing.special:
            row = self._store(event)
            modes = [self._solutions.add(self._system.expand(mode, None)) for mode in event.modes]
            self._ledger.special(event, row, modes)
        else:
            self._ledger.special(event, schema.ABSENT, [])

    def _check_fit(self) -> None:
        """The caller may first want to name the change itself, so this waits until vectors move."""
        if self.previous:
            check_same_fields(self.previous, self._system, "cannot resume")

    def _describe(self) -> None:
        self._check_fit()
        on_first_rank(self._comm, self._write_description)
        if not self.previous:
            for number, space in enumerate(distinct_spaces(self._system)):
                if isinstance(space, GridSpace):
                    for name, axis in zip("xyz", space.axes):
                        self._ask("write_rows", f"spaces/{number}/{name}", len(axis), 0, np.asarray(axis, float))
                elif isinstance(space, MeshSpace):
                    self._write_array(f"spaces/{number}/points", space.points, np.float64)
                    for block, cells in enumerate(space.blocks.values()):
                        name = f"spaces/{number}/cells" + (f"_{block}" if block else "")
                        self._write_array(name, cells, np.int32 if space.size < 2**31 else np.int64)
        self._described = True

    def _write_description(self) -> None:
        assert self._archive is not None
        identity = self.previous._vectors.identity if self.previous else os.urandom(16).hex()
        run = run_document(self._description, self._system, identity)
        if self.previous and self.previous.mesh_digest != (run["mesh_file"] or {}).get("sha256"):
            raise ResultError(f"{self.path}: cannot resume: the mesh file has changed")
        self._archive.write_text("run", schema.encode(run))
        self._archive.write_text("problem", self._description.problem_text)
        if self._description.mesh_file and not self.previous:
            self._archive.embed("mesh_file", Path(self._description.mesh_file))
            for number, path in enumerate(self._description.mesh_companions):
                self._archive.embed(f"mesh_companions/{number}", Path(path))

    def _write_array(self, name: str, piece: Piece, dtype: type) -> None:
        piece = dataclasses.replace(piece, values=np.asarray(piece.values, dtype))
        gather_rows(self._comm, piece, partial(self._call, "write_rows", name, piece.total))

    def _recall(self, saved: Saved) -> events.Memory | None:
        for field in dataclasses.fields(Work):
            if field.name in saved.result.work:
                setattr(self._work, field.name, copy.copy(saved.result.work[field.name]))
        if saved.cursor is None:
            return None

        def memo(name: str, record: Mapping[str, Any]) -> events.SavedMemo:
            return events.SavedMemo(record["data"], partial(self._load, name, record["vectors"]))

        memos = [memo(schema.MEMO_VECTORS, record) for record in saved.memos]
        return events.Memory(memos, memo(schema.CURSOR_VECTORS, saved.cursor))

    def _load(self, name: str, rows: Sequence[int]) -> list[Array]:
        self._check_fit()
        with self._work.timing("output"):
            read = [partial(self._call, "read_vector", name, row) for row in rows]
            return [scatter_vector(self._comm, self._system.layout.natural, self._size, each) for each in read]
