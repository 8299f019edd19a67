"""NumPy functions as PETSc operators."""

import atexit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import Interrupted, ResourceMissing, SolveFailed
from ahtbd_hpc.core.petsc import MPI, PETSc

_python_objects: list[tuple[Any, str]] = []


@atexit.register
def _release_python() -> None:
    """PETSc destroys what is left after Python has ended, and crashes on an object that still calls into Python."""
    if not PETSc.Sys.isFinalized():
        for thing, plain_type in _python_objects:
            thing.setType(plain_type)


class Shell:
    """The context of a matrix or preconditioner that lives as long as the process, and holds nothing between uses."""

    def __init__(self) -> None:
        self.action: Callable[[Array], Array] = np.copy

    @contextmanager
    def acting(self, action: Callable[[Array], Array]) -> Iterator[None]:
        """An error inside the action is raised at the end: PETSc's objects would not survive its passage."""
        failures: list[Exception] = []

        def guarded(x: Array) -> Array:
            try:
                return x if failures else action(x)
            except (SolveFailed, Interrupted, ResourceMissing) as error:
                failures.append(error)
                return x

        self.action = guarded
        try:
            yield
        finally:
            self.action = np.copy
        if failures:
            raise failures[0]

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self.action(x.array_r)

    apply = mult

    def matrix(self, local: int, comm: MPI.Intracomm) -> PETSc.Mat:
        matrix = PETSc.Mat().createPython(((local, None), (local, None)), self, comm=comm)
        matrix.setUp()
        _python_objects.append((matrix, "shell"))
        return matrix

    def precondition(self, ksp: PETSc.KSP) -> None:
        pc = ksp.getPC()
        pc.setType("python")
        pc.setPythonContext(self)
        _python_objects.append((pc, "none"))


class VecAdapter:
    """Lets a PETSc call read one array and write another, without copies."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        columns, rows = matrix.getLocalSize()[::-1]
        self._sizes = (columns, rows)
        # These arrays are never touched, so they take no memory.
        self._source, self._target = (
            PETSc.Vec().createWithArray(np.empty(local), (local, total), comm=matrix.comm)
            for local, total in matrix.getSizes()[::-1]
        )

    def __call__(self, call: Callable[[PETSc.Vec, PETSc.Vec], None], x: Array, transpose: bool = False) -> Array:
        if x.dtype.kind == "c":
            return self(call, x.real, transpose) + 1j * self(call, x.imag, transpose)
        source, target = (self._target, self._source) if transpose else (self._source, self._target)
        y = np.empty(self._sizes[not transpose])
        source.placeArray(x if x.flags.carray and x.dtype == float else np.array(x, float))
        target.placeArray(y)
        try:
            call(source, target)
        finally:
            source.resetArray()
            target.resetArray()
        return y

    def multiply(self, matrix: PETSc.Mat, x: Array, transpose: bool = False) -> Array:
        return self(matrix.multTranspose if transpose else matrix.mult, x, transpose)


def diagonal(matrix: PETSc.Mat) -> Array:
    vector = matrix.getDiagonal()
    values = vector.array_r.copy()
    vector.destroy()
    return values


def collect_garbage(comm: MPI.Intracomm) -> None:
    """petsc4py frees dropped objects only when asked to, by all ranks together."""
    PETSc.garbage_cleanup(comm)
    PETSc.garbage_cleanup(MPI.COMM_SELF)
