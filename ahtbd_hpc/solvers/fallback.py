"""Which method is tried first, and which after it."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from ahtbd_hpc.core.errors import InputError, ResourceMissing, SolveFailed
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.system import Hints
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.algebra.field_blocks import constraint_fields, has_still_field
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.algebra.petsc_options import PREFIX
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.solvers.base import LinearizationPoint
from ahtbd_hpc.solvers.eigen.eigenpairs import SearchResult
from ahtbd_hpc.solvers.eigen.interface import EigenSolver
from ahtbd_hpc.solvers.eigensolvers import eigensolver_for
from ahtbd_hpc.solvers.linear.lu_memory import is_cheap
from ahtbd_hpc.solvers.linear.preconditioners import Approximation, FieldInverse, UserInverse, option_inverse
from ahtbd_hpc.solvers.multigrid_strategies import MonolithicMultigrid, Multigrid
from ahtbd_hpc.solvers.strategies import Approximate, Direct, Strategy

Answer = TypeVar("Answer")

# By the dimension of the domain, the sizes up to which LU beats multigrid: geometric, and algebraic.
DIRECT_BEATS_GEOMETRIC = {2: 6_000, 3: 2_000}
DIRECT_BEATS_ALGEBRAIC = {2: 20_000, 3: 6_000}
# Up to these sizes LU takes minutes at most. Beyond them it is the last resort, even for a saddle point.
DIRECT_BEARABLE = {2: 1_000_000, 3: 120_000}
# A method is dropped when the next one has stood in for it this many times more than it has succeeded since.
MOST_STAND_INS = 3
CHOICES = ("auto", "direct", "multigrid", "monolithic", "fields")


def guess_dimension(matrix: PETSc.Mat, vectors: Vectors) -> int:
    """For a system that does not say. On a line a row holds two neighbours, and the fields of its own node."""
    entries = matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"] / vectors.size
    return 1 if entries <= 2 + vectors.fields else 2


def plan(pencil: Pencil, hints: Hints) -> list[str]:
    options, size, dimension = PETSc.Options(PREFIX), pencil.vectors.size, pencil.vectors.dimension
    choice = options.getString("solver", "auto")
    if choice not in CHOICES:
        raise InputError(f"-{PREFIX}solver is {choice!r}; it must be one of {', '.join(CHOICES)}")
    saddle = constraint_fields(pencil).any()
    steps = ["direct"]
    if dimension > 1:
        cheap = (DIRECT_BEATS_GEOMETRIC if hints.prolongations else DIRECT_BEATS_ALGEBRAIC)[dimension]
        iterative = [] if saddle or size <= cheap else ["multigrid", "strong"]
        if hints.prolongations and not hints.symmetric and not is_cheap(pencil):
            iterative += ["monolithic", "strong monolithic"]
        if size > DIRECT_BEARABLE[dimension]:
            steps = [*iterative, "fields", "direct"]
        elif iterative and (hints.time_step or not has_still_field(pencil)):
            steps = [*iterative, "direct"]
    chosen = ["options"] * options.hasName("pc_type") + [choice] * (choice != "auto")
    return list(dict.fromkeys([*chosen, *["user"] * (hints.preconditioner is not None), *steps]))


class FallbackChain:
    """The methods that are still trusted, best first. Each is set up when it is first needed."""

    def __init__(self, pencil: Pencil, hints: Hints, work: Work, state: Callable[[], LinearizationPoint]) -> None:
        self._hints, self._work, self._state = hints, work, state
        self._steps = plan(pencil, hints)
        self._strategies: dict[str, Strategy] = {}
        self._eigensolvers: dict[Strategy, EigenSolver] = {}
        self._dropped: set[tuple[str, str]] = set()
        self._failures: dict[tuple[str, str], int] = {}
        self._announced: dict[str, str] = {}

    def first_answer(
        self, pencil: Pencil, job: str, attempt: Callable[[Strategy], Answer], patient: bool = True
    ) -> Answer:
        """The first answer. A failure counts against a method only if another succeeds: the matrix may be singular.

        Unless `patient`, a method that has worked before is not followed by another.
        """
        failed: dict[str, SolveFailed] = {}
        for step in self._steps:
            if (step, job) in self._dropped or (step == "user" and job == "eigenvalues" and not self._hints.symmetric):
                continue
            try:
                if step not in self._strategies:
                    self._strategies[step] = self._create(step, pencil)
                answer = attempt(self._strategies[step])
            except ResourceMissing as error:
                reasons = [f"{self._name(other)} failed, as {why}" for other, why in failed.items()]
                raise ResourceMissing("; ".join([*reasons[:1], str(error)])) from error
            except SolveFailed as error:
                if not pencil.finite or (not patient and job in self._announced):
                    raise
                failed[step] = error
                continue
            self._account(step, job, failed)
            return answer
        raise failed[self._steps[-1]]

    def eigenpairs(self, pencil: Pencil, tolerance: float) -> SearchResult:
        """From the eigensolver that goes with the first strategy on which one succeeds."""

        def attempt(strategy: Strategy) -> SearchResult:
            if strategy not in self._eigensolvers:
                self._eigensolvers[strategy] = eigensolver_for(strategy, pencil.vectors, self._hints, self._work)
            return self._eigensolvers[strategy](pencil, tolerance)

        return self.first_answer(pencil, "eigenvalues", attempt)

    def _name(self, step: str) -> str:
        return self._strategies[step].name if step in self._strategies else "multigrid"

    def _account(self, step: str, job: str, failed: dict[str, SolveFailed]) -> None:
        self._failures[step, job] = max(self._failures.get((step, job), 0) - 1, 0)
        for other in failed:
            self._failures[other, job] = self._failures.get((other, job), 0) + 1
            if self._failures[other, job] >= MOST_STAND_INS or other not in self._strategies:
                self._dropped.add((other, job))
        name = self._strategies[step].name
        if self._announced.get(job) != name:
            self._announced[job] = name
            note = f"{job}: {name}" + (f", because {next(iter(failed.values()))}" if failed else "")
            if note not in self._work.notes:
                self._work.notes.append(note)

    def _create(self, step: str, pencil: Pencil) -> Strategy:
        hints, work, vectors = self._hints, self._work, pencil.vectors
        if step == "direct":
            return Direct(vectors, work)
        if step in ("multigrid", "strong"):
            return Multigrid(pencil, hints, work, step == "strong")
        if step in ("monolithic", "strong monolithic"):
            return MonolithicMultigrid(pencil, hints, work, step != "monolithic")

        def user_inverse(pencil: Pencil, _: float) -> UserInverse:
            assert hints.preconditioner is not None
            return UserInverse(pencil, work, hints.preconditioner(self._state().u, self._state().parameters))

        makers: dict[str, tuple[str, Callable[[Pencil, float], Approximation]]] = {
            "fields": ("algebraic multigrid by fields", partial(FieldInverse, work=work)),
            "options": (f"the preconditioner of -{PREFIX}pc_type", partial(option_inverse, work=work)),
            "user": ("the system's own preconditioner", user_inverse),
        }
        return Approximate(*makers[step])
