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
from ahtbd_hpc.core.spaces import Piece
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.results import schema
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.hdf5.archive import Archive, Saved
from ahtbd_hpc.results.hdf5.header import write_header
from ahtbd_hpc.results.hdf5.metadata import Description, check_same_fields, describe_companions, file_digest
from ahtbd_hpc.results.hdf5.parallel_io import ParallelStore
from ahtbd_hpc.results.hdf5.root_io import RootArchive, RootStore, scatter_vector
from ahtbd_hpc.results.hdf5.row_buffer import Batch, RowBuffer
from ahtbd_hpc.results.hdf5.store_policy import choose_storing
from ahtbd_hpc.results.hdf5.vector_buffer import VectorBuffer, VectorStore
from ahtbd_hpc.results.hdf5.vector_layout import is_large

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
        self._cursor: tuple[str, list[Array]] | None = None
        self._has_header = self._fits = False
        self._next_commit = 0.0
        with work.timing("output"):
            self._archive = RootArchive(self._comm, lambda: Archive(self.path, mode, self._size))
            saved = self._archive.call(self._checked)
        self._store: VectorStore = (ParallelStore if is_large(self._size) else RootStore)(self._archive)
        self.previous = saved.result if saved else None
        self._tables = RowBuffer()
        if saved:
            lengths = {branch.id: len(branch) for branch in saved.result.branches}
            self._tables = RowBuffer(saved.branches, saved.special, saved.rows, lengths)
        self.saved_points = sum(self._tables.lengths.values())
        self._solutions, self._memo_vectors = (
            VectorBuffer(self._comm, self._store, name, saved.rows[name] if saved else 0)
            for name in (schema.SOLUTIONS, schema.MEMO_VECTORS)
        )
        self.memory = self._recall(saved) if saved else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file, dropping whatever was not committed. This alone is not collective."""
        self._store.close()
        self._archive.close()

    def add(self, event: events.Event) -> None:
        self._check_fit()
        with self._work.timing("output"):
            match event:
                case events.PointFound():
                    self._add_point(event)
                case events.SpecialFound():
                    self._add_special(event)
                case events.BranchStarted():
                    self._tables.start(event)
                case events.BranchEnded():
                    self._tables.end(event)
                case events.Doubt():
                    self._tables.doubt(event)
                case events.Memo():
                    self._tables.memo(event, [self._memo_vectors.add(self._bare(vector)) for vector in event.vectors])
                case events.Checkpoint(cursor=cursor):
                    self._tables.settle()
                    record = {"data": cursor.data, "vectors": list(range(len(cursor.vectors)))}
                    self._cursor = schema.encode(record), [np.array(vector, float) for vector in cursor.vectors]

    def due(self) -> bool:
        """Whether a commit now would keep checkpoints to a small share of the run. The first one always is."""
        return self._comm.bcast(time.monotonic() >= self._next_commit)

    def commit(self, complete: bool = False) -> None:
        """Save all events up to the last checkpoint, in one step that either happens or does not."""
        with self._work.timing("output"):
            if not self._has_header:
                self._check_fit()
                write_header(self._archive, self._description, self._system, self.previous)
                self._has_header = True
            started = time.monotonic()
            self._solutions.flush()
            self._memo_vectors.flush()
            cursor, vectors = self._cursor or (None, [])
            buffer = VectorBuffer(self._comm, self._store, schema.CURSOR_VECTORS, 0)
            for vector in vectors:
                buffer.add(self._bare(vector))
            buffer.flush()
            self._store.sync()
            batch, status = self._tables.settled, {"complete": complete, "work": dataclasses.asdict(self._work)}
            self._archive.call(lambda archive: archive.publish(batch, cursor, status))
            self.saved_points += len(batch.points)
            self._tables.settled, self._cursor = Batch(), None
            finished = time.monotonic()
            self._next_commit = finished + max(MIN_INTERVAL_SECONDS, PATIENCE * (finished - started))

    def _checked(self, archive: Archive) -> Saved | None:
        """What a resumed file held."""
        try:
            if archive.saved and list(archive.saved.result._companions) != describe_companions(self._description):
                raise ResultError(f"{self.path}: cannot resume: a file that the mesh file refers to has changed")
        except ResultError:
            archive.close()
            raise
        return archive.saved

    def _bare(self, vector: Array) -> Piece:
        """The unknowns in their natural places, without boundary values."""
        return Piece(self._system.layout.natural, vector, self._size)

    def _keep(self, event: events.PointFound | events.SpecialFound) -> int:
        """The row of the solution. An orbit's other states follow it."""
        parameters = dict(self._description.parameters)
        if self._tables.kind(event.branch) != schema.TRANSIENT:
            parameters[self._description.settings.parameter] = event.parameter
        parameters |= {name: event.measures[name] for name in self._description.solved_for}
        row = self._solutions.add(self._system.expand(event.solution, parameters))
        if event.orbit is not None:
            for position in range(1, len(event.orbit.phases)):
                self._solutions.add(self._system.expand(event.orbit.states[position], parameters))
        return row

    def _add_point(self, event: events.PointFound) -> None:
        row = self._tables.shared_solution(event)
        position = self._tables.lengths[event.branch]
        if self._tables.kind(event.branch) == schema.TRANSIENT:
            keep = self._storing.keeps_in_time(position, last=event.parameter >= self._description.settings.range[1])
        else:
            low, high = self._description.settings.range
            states = 1 if event.orbit is None else len(event.orbit.phases)
            keep = self._storing.keeps(position, states, on_edge=not low < event.parameter < high)
        if row == schema.ABSENT and keep:
            row = self._keep(event)
        self._tables.point(event, row)

    def _add_special(self, event: events.SpecialFound) -> None:
        if self._storing.special:
            row = self._keep(event)
            modes = [self._solutions.add(self._system.expand(mode, None)) for mode in event.modes]
            self._tables.special(event, row, modes)
        else:
            self._tables.special(event, schema.ABSENT, [])

    def _check_fit(self) -> None:
        """Not done on opening, since the caller can then still refuse a changed problem with a better message."""
        if self.previous and not self._fits:
            check_same_fields(self.previous, self._system, "cannot resume")
        self._fits = True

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

        def read(row: int, start: int, stop: int) -> Array:
            return self._archive.local.read_vector(name, row, start, stop)

        natural = self._system.layout.natural
        with self._work.timing("output"):
            return [scatter_vector(self._comm, natural, self._size, partial(read, row)) for row in rows]
