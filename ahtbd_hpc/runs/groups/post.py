"""Messages between the first group and each other one. They may carry vectors, and nobody waits for them."""

import pickle
from collections import deque
from collections.abc import Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.parallel import wait_until
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.system import Layout
from ahtbd_hpc.runs.groups.grouping import group_of

# For each rank of another group that this rank exchanges with, which of this rank's unknowns that one holds too.
Route = dict[int, Array]


class Letter(NamedTuple):
    sender: int  # a group
    content: Any
    vectors: list[Array]


class Post:
    """Making and closing it are collective on `comm`, which holds all groups. The rest is collective in one group."""

    def __init__(self, comm: MPI.Intracomm, groups: int, layout: Layout) -> None:
        self._comm, self._layout = comm.Dup(), layout
        self._routes = _routes(comm, groups, layout.natural) if groups > 1 else {}
        self._arriving: dict[int, deque[tuple[MPI.Request, bytearray]]] = {
            peer: deque() for route in self._routes.values() for peer in route
        }
        self._leaving: list[tuple[MPI.Request, bytes]] = []

    @property
    def others(self) -> list[int]:
        """The groups that this one can write to."""
        return list(self._routes)

    def send(self, group: int, content: Any, vectors: Sequence[Array] = ()) -> None:
        """`content` is the same on all ranks of the sending group, and each has its own part of the vectors."""
        for peer, shared in self._routes[group].items():
            data = pickle.dumps((content, [vector[shared] for vector in vectors]), pickle.HIGHEST_PROTOCOL)
            self._leaving.append((self._comm.Isend(data, peer), data))

    def receive(self) -> list[Letter]:
        """The letters that have reached every rank of this group, in the order in which each group sent them."""
        if not self._routes:
            return []
        self._all_sent()
        status = MPI.Status()
        while (message := self._comm.Improbe(status=status)) is not None:
            data = bytearray(status.Get_count(MPI.BYTE))
            self._arriving[status.source].append((message.Irecv(data), data))
        counts = np.array([min(map(self._arrived, route)) for route in self._routes.values()], np.int32)
        if self._layout.comm.size > 1:
            self._layout.comm.Allreduce(MPI.IN_PLACE, counts, MPI.MIN)
        return [self._open(group) for group, count in zip(self._routes, counts) for _ in range(count)]

    def close(self) -> None:
        """The receivers must have taken, or be about to take, everything that was sent."""
        wait_until(self._all_sent)
        self._comm.Free()

    def _all_sent(self) -> bool:
        self._leaving = [entry for entry in self._leaving if not entry[0].Test()]
        return not self._leaving

    def _arrived(self, peer: int) -> int:
        return sum(1 for _ in takewhile(lambda entry: entry[0].Test(), self._arriving[peer]))

    def _open(self, group: int) -> Letter:
        vectors: list[Array] = []
        for peer, shared in self._routes[group].items():
            content, parts = pickle.loads(self._arriving[peer].popleft()[1])
            vectors = vectors or [np.empty(len(self._layout.natural)) for _ in parts]
            for vector, part in zip(vectors, parts):
                vector[shared] = part
        return Letter(group, content, vectors)


def _routes(comm: MPI.Intracomm, groups: int, natural: Array) -> dict[int, Route]:
    """Collective. Match the first group's unknowns with those of each other group, by their natural indices."""
    membership = np.array([group_of(rank, comm.size, groups) for rank in range(comm.size)])
    members = [np.flatnonzero(membership == group).tolist() for group in range(groups)]
    own = int(membership[comm.rank])
    holders = _holders_in_first_group(comm, natural, len(members[0]))
    mine = _split_by(holders, comm.size)
    claims = comm.alltoall([natural[entries] if own else natural[:0] for entries in mine])
    order = np.argsort(natural)
    if not own:
        mine = [order[np.searchsorted(natural, claimed, sorter=order)] for claimed in claims]

    def route(here: list[int], there: list[int]) -> Route:
        # A rank with no unknowns in common with any other must still get each letter, so all have a partner too.
        me = here.index(comm.rank)
        partners = {peer for place, peer in enumerate(there) if place == me % len(there) or me == place % len(here)}
        return {peer: mine[peer] for peer in there if len(mine[peer]) or peer in partners}

    return {group: route(members[own], members[group]) for group in ([0] if own else range(1, groups))}


def _holders_in_first_group(comm: MPI.Intracomm, natural: Array, first_group_size: int) -> Array:
    """Collective. The rank of the first group that holds each of these unknowns.

    Rank i keeps the directory of the indices that leave i when divided by the number of ranks, so no rank sees all.
    """
    asked = _split_by(natural % comm.size, comm.size)
    questions = comm.alltoall([natural[entries] for entries in asked])
    known = np.concatenate(questions[:first_group_size])
    holder = np.repeat(np.arange(first_group_size), [len(indices) for indices in questions[:first_group_size]])
    order = np.argsort(known)
    answers = comm.alltoall([holder[order[np.searchsorted(known, indices, sorter=order)]] for indices in questions])
    holders = np.empty(len(natural), int)
    holders[np.concatenate(asked)] = np.concatenate(answers)
    return holders


def _split_by(labels: Array, count: int) -> list[Array]:
    """For each label below `count`, the positions that have it."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1])
