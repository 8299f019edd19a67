"""`ahtbd refine --adapt`: solve, estimate, mark and refine, until each special point is known well enough."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ahtbd_hpc.analysis.convergence.refining import PointHistory, SolvedPoint, lose_duplicates
from ahtbd_hpc.analysis.convergence.weighted_residual import error_shares
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError, ResourceMissing, SolveFailed
from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization.fem import FiniteElementSystem
from ahtbd_hpc.discretization.fem.adapt.adaptive_mesh import AdaptiveMesh, Carry
from ahtbd_hpc.discretization.memory_check import check_fits
from ahtbd_hpc.model.problem import MeshFile, Problem
from ahtbd_hpc.results import Result, SpecialPoint
from ahtbd_hpc.results.display.atomic_output import replacing
from ahtbd_hpc.results.refinement import RefinedPoint, Refinement
from ahtbd_hpc.runs.progress import counted
from ahtbd_hpc.runs.refinement_status import ARTEFACT
from ahtbd_hpc.runs.seeds import read_seed
from ahtbd_hpc.solvers import make_solver

# The error is at most this many times the change on halving all cells, if halving them halves it, as at a crack.
SAFETY = 2.0
# Errors of both signs may cancel in that change, and not in what is left after it: this share of their sizes.
UNCANCELLED = 0.1
AIM = 0.8  # of the tolerance, so that the last step is no near miss
REMOVED = 0.75  # the share of a cell's error that splitting it is expected to remove
LEAST_MARKED, MOST_MARKED = 0.3, 0.8  # of the error: less takes many steps, and more refines where it does not pay
MOST_STEPS = 40  # a cell that is halved more often is lost in the rounding of its coordinates

SHAPE_NOTE = "The boundary keeps the shape that the mesh file gives it; the error of that shape is not included."
ROUNDED_NOTE = (
    "New nodes were put on the circles, spheres and cylinders that the mesh's curved cells follow. Any other curved "
    "boundary keeps the shape that the mesh file gives it, and the error of that shape is not included."
)


@dataclass
class AdaptedPoint:
    """What is known of a special point so far."""

    point: SpecialPoint
    history: PointHistory
    error: float = math.inf
    frequency_error: float = math.inf
    unknowns: int = 0  # of the latest mesh on which it was found

    def is_open(self, tolerance: float) -> bool:
        """Whether a finer mesh is needed, and can help."""
        return not self.history.lost and self.error > max(tolerance, 2 * self.history.noise)


class Adaptation:
    """One mesh serves all points. A point that has reached the tolerance takes no further part. All is collective."""

    def __init__(
        self,
        result: Result,
        points: Sequence[SpecialPoint],
        problem: Problem,
        system: FiniteElementSystem,
        tolerance: float,
        say: Callable[[str], None],
    ) -> None:
        self._result, self._problem, self._tolerance, self._say = result, problem, tolerance, say
        self._comm = system.layout.comm
        self._points = [AdaptedPoint(point, PointHistory(read_seed(result, point, system.layout))) for point in points]
        self._mesh, self._unknowns = AdaptiveMesh(problem, system), list[int]()
        self._limit = ""  # what ended the refinement early

    def run(self, max_unknowns: int) -> None:
        self._solve(None)
        for entry in self._open():  # the record starts with the mesh of simplices, which may be the same one
            entry.history.values.clear()
        carry = self._mesh.cut_into_simplices()
        while True:
            size = self._mesh.system.layout.size
            self._unknowns.append(size)
            self._say(f"mesh {len(self._unknowns)}: {counted(size, 'unknown')}")
            try:
                self._solve(carry)
                del carry  # it holds the mesh before
                check_fits(size * 2**self._mesh.system.hints.dimension, 1, self._comm, "the next estimate")
                errors = self._estimate()
            except (InputError, ResourceMissing) as error:
                self._limit = str(error).rstrip(".")
                return
            if not (remaining := self._open()):
                return
            if size >= max_unknowns or len(self._unknowns) == MOST_STEPS:
                reached = f"{max_unknowns:,} unknowns" if size >= max_unknowns else f"{MOST_STEPS} meshes"
                self._limit = f"the limit of {reached} is reached"
                return
            shares = [(1 - AIM * self._tolerance / entry.error) / REMOVED for entry in remaining]
            shares = [min(max(share, LEAST_MARKED), MOST_MARKED) for share in shares]
            carry = self._mesh.refine([errors[entry.point.id] for entry in remaining], shares)

    def save(self, path: Path) -> None:
        def write() -> None:
            with replacing(path) as scratch:
                self._mesh.save(scratch)

        on_first_rank(self._comm, write)

    def refinement(self, notes: Sequence[str]) -> Refinement:
        if isinstance(self._problem.domain, MeshFile):
            notes = [*notes, ROUNDED_NOTE if len(self._mesh.round_parts.shapes) else SHAPE_NOTE]
        special = [self._judged(entry) for entry in self._points]
        return Refinement(self._result.parameter, self._unknowns, None, special, notes, self._tolerance)

    def _open(self) -> list[AdaptedPoint]:
        return [entry for entry in self._points if entry.is_open(self._tolerance)]

    def _solve(self, carry: Carry | None) -> None:
        system, entries = self._mesh.system, self._open()
        solve = _solving(system, self._result.settings)
        for entry in entries:
            entry.unknowns = system.layout.size
            solve(entry.history, carry)
        lose_duplicates(system.layout, {entry.point.id: entry.history for entry in entries})

    def _estimate(self) -> dict[str, Array]:
        """Update the open points' errors, and give each one's for this rank's cells."""
        finer, errors = self._mesh.enriched(), {}
        solve = _solving(finer.system, self._result.settings)
        for entry in self._open():
            coarse, name = entry.history, entry.point.id
            fine = PointHistory(coarse.seed)
            try:
                if (solved := solve(fine, finer.carry)) is None:
                    raise SolveFailed(fine.lost)
                change = fine.values[0] - coarse.values[-1]
                errors[name] = finer.cell_errors(error_shares(solved, finer.surplus), change)
            except SolveFailed as failure:
                coarse.lost, entry.unknowns = str(failure), finer.system.layout.size
                self._say(f"  {name} not found")
                continue
            spread = self._comm.allreduce(float(errors[name].sum()))
            entry.error = max(SAFETY * abs(change), UNCANCELLED * spread, coarse.noise)
            entry.frequency_error = SAFETY * abs(fine.frequencies[0] - coarse.frequencies[-1])
            self._say(f"  {name} at {self._result.parameter} = {coarse.values[-1]:.10g} +- {entry.error:.1e}")
        return errors

    def _judged(self, entry: AdaptedPoint) -> RefinedPoint:
        point, history = entry.point, entry.history
        value = (history.values or [point.parameter])[-1]
        found = RefinedPoint(point.id, point.type, value, entry.error, "converged", None, history.values)
        found = replace(found, unknowns=entry.unknowns)
        if not history.changes:
            note = f"it could not be solved for even on its own mesh, and may be degenerate: {history.lost}."
            return replace(found, error=math.inf, status="failed", note=note)
        if history.lost:
            note = f"it is not found on the mesh of {entry.unknowns:,} unknowns ({history.lost}). {ARTEFACT}"
            return replace(found, error=math.inf, status="vanishes", note=note)
        notes = [f"on the finest mesh {history.breakage}; the value is their centre."] if history.breakage else []
        if entry.error > self._tolerance:
            cause = self._limit if entry.is_open(self._tolerance) else "rounding allows no more digits"
            found, notes = replace(found, status="unconverged"), [f"its error is above the tolerance: {cause}.", *notes]
        if point.type == "hopf":
            found = replace(found, frequency=history.frequencies[-1], frequency_error=entry.frequency_error)
        return replace(found, note=" ".join(notes))


def _solving(system: Discretization, settings: Settings) -> Callable[[PointHistory, Carry | None], SolvedPoint | None]:
    """Finds points on this system's mesh, all with one solver."""
    work = Work()
    solver = make_solver(system, work)
    return lambda history, carry: history.solve_on(
        Curve(system, solver, history.seed.state.parameters, settings, work), carry
    )
