"""Moving array rows between ranks. Every call is collective."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import MPI

TAG = 7141  # any number that a user's own messages on the same communicator are unlikely to have


class Route:
    """Takes row i of an array to the rank `destination[i]`, and answers back. Only neighbours exchange messages."""

    def __init__(self, comm: MPI.Intracomm, destination: Array) -> None:
        self._comm = comm
        self._order = np.argsort(destination, kind="stable")
        self._sent = np.bincount(destination, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    @property
    def sources(self) -> Array:
        """The rank that each received row came from."""
        return np.repeat(np.arange(self._comm.size), self._received)

    def send(self, rows: Array) -> Array:
        """The rows that were sent to this rank."""
        return self._swap(rows[self._order], self._sent, self._received)

    def reply(self, answers: Array) -> Array:
        """Given an answer for each received row, the answer to each row that this rank sent."""
        rows = np.empty((len(self._order), *answers.shape[1:]), answers.dtype)
        rows[self._order] = self._swap(answers, self._received, self._sent)
        return rows

    def _swap(self, rows: Array, sent: Array, received: Array) -> Array:
        rows, arrived = np.ascontiguousarray(rows), np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        requests = []
        for post, buffer, counts in ((self._comm.Irecv, arrived, received), (self._comm.Isend, rows, sent)):
            ends = np.cumsum(counts)
            requests += [post(buffer[ends[r] - counts[r] : ends[r]], r, TAG) for r in np.flatnonzero(counts)]
        MPI.Request.Waitall(requests)
        return arrived


class Directory:
    """A meeting place for ranks that hold the same keys, which are whole numbers in [0, `bound`).

    `number` is each key's place among all distinct keys, so it does not depend on who holds them.
    """

    def __init__(self, comm: MPI.Intracomm, keys: Array, bound: int) -> None:
        self._comm, self._share = comm, -(-bound // comm.size)
        self._route = Route(comm, keys // self._share)
        self._distinct, self._entry = np.unique(self._route.send(keys), return_inverse=True)
        self._entries = len(self._distinct)
        self._first = comm.exscan(self._entries) or 0
        self.total: int = comm.allreduce(self._entries)
        self.number = self._route.reply(self._entry + self._first)

    def lookup(self, keys: Array) -> Array:
        """The numbers of keys that some rank holds."""
        route = Route(self._comm, keys // self._share)
        return route.reply(self._first + np.searchsorted(self._distinct, route.send(keys)))

    def maximum(self, values: Array) -> Array:
        """For each key, the largest row that any holder gives."""
        received = self._route.send(values)
        largest = np.empty((self._entries, *values.shape[1:]), values.dtype)
        largest[self._entry] = received
        shared = np.bincount(self._entry)[self._entry] > 1
        np.maximum.at(largest, self._entry[shared], received[shared])
        return self._route.reply(largest[self._entry])

    def sum(self, values: Array) -> Array:
        """For each key, the sum of the numbers that its holders give."""
        totals = np.bincount(self._entry, self._route.send(values), self._entries).astype(float)
        return self._route.reply(totals[self._entry])

    def owners(self) -> Array:
        """For each key, one of its holders. Keys that two ranks share go to them in about equal numbers."""
        sources = self._route.sources
        order = np.argsort(self._entry, kind="stable")
        holders = np.bincount(self._entry, minlength=self._entries)
        chosen = np.cumsum(holders) - holders + np.arange(self._entries) % np.maximum(holders, 1)
        return self._route.reply(sources[order[chosen]][self._entry])


def fetch(comm: MPI.Intracomm, index: Array, rows: Array, total: int, wanted: Array) -> Array:
    """Rows `wanted` of the distributed array of `total` rows of which this rank holds `rows`, at `index`."""
    share = -(-total // comm.size)
    deposit, request = Route(comm, index // share), Route(comm, wanted // share)
    held = np.empty((share, *rows.shape[1:]), rows.dtype)
    held[deposit.send(index) % share] = deposit.send(rows)
    return request.reply(held[request.send(wanted) % share])
