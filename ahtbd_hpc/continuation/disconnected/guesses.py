"""Many solutions at one parameter value: deflated Newton from seeded guesses of several kinds."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count

import numpy as np

from ahtbd_hpc.continuation.disconnected.amplitudes import bends, field_amplitudes
from ahtbd_hpc.continuation.disconnected.deflation import Equations, deflated_newton
from ahtbd_hpc.continuation.disconnected.roots import DistinctRoots
from ahtbd_hpc.continuation.disconnected.shapes import mode_shapes, point_force, smooth_shape
from ahtbd_hpc.continuation.disconnected.trajectory import crossings
from ahtbd_hpc.continuation.tracking.metric import Metric, field_sizes
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers.interface import Solver

MOST_SOLUTIONS = 100  # sin(u) = p has no last one
PATIENCE = 3000  # Jacobians since the last new solution, after which even an unfinished round is given up
FAR = 6.0  # times the largest amplitude or solution: a trajectory out here does not come back
GUESSES = 8  # at random in one round
KICKS = 2  # amplitudes along each mode of the first solution
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, and never land on a line of symmetry


class Search:
    """Tries each kind of guess in turn, and ends when every kind has had a round without a new solution."""

    def __init__(
        self, system: Discretization, solver: Solver, parameters: Parameters, known: Sequence[Array], work: Work
    ) -> None:
        self.system, self.layout, self._known = system, system.layout, len(known)
        self.base = known[0] if known else system.start(parameters)
        sizes = field_sizes(self.layout, self.base)
        self.equations = equations = Equations(
            system, solver, parameters, work, Metric(self.layout, 1.0, np.where(sizes > 0, sizes, 1.0))
        )
        with np.errstate(all="ignore"):
            rest = equations.residual(self.base) if known else 0.0
            shape = smooth_shape(equations, self.base, 0)
            low, high = field_amplitudes(self.layout, lambda u: equations.residual(u) - rest, self.base, shape)
            equations.metric = equations.metric.with_scales(np.maximum(high, sizes))
            self.roots = DistinctRoots(equations, self.base, float((low / equations.metric.scales).min()))
            for u in known:
                self.roots.add_known(u)
        self._wanted = list(range(len(known)))  # the roots at which the user's `stop` does not hold
        self._reach = 1.0
        self._last_find = work.newton
        self.doubt = ""

    def solutions(self) -> list[Array]:
        """Those found so far besides the known ones, nearest to the start first."""
        return sorted((self.roots.found[index].u for index in self._wanted[self._known :]), key=self.roots.order)

    def attempts(self) -> Iterator[None]:
        """Search, with a pause after every guess."""
        steps = self._rounds()
        while self.equations.work.newton - self._last_find < PATIENCE:
            if len(self._wanted) >= MOST_SOLUTIONS:
                self.doubt = f"the search was ended at {MOST_SOLUTIONS} solutions; a `stop` condition narrows it"
                return
            with np.errstate(all="ignore"):
                if next(steps, "finished") is not None:
                    return
            yield

    def _rounds(self) -> Iterator[None]:
        kinds: list[Callable[[int], Iterator[None]]] = [self._push_smoothly, self._kick, self._scatter]
        if self.system.hints.dimension < 2:  # in more dimensions a force at a point moves little but that point
            kinds = [self._push_at_points, *kinds]
        quiet = 0
        for turn in count():
            before = len(self._wanted)
            yield from kinds[turn % len(kinds)](turn // len(kinds))
            quiet = quiet + 1 if len(self._wanted) == before else 0
            if quiet >= len(kinds) * (1 if self._wanted else 4):
                return

    def _try(self, guess: Array, deflated: bool = True) -> int | None:
        """The index of the solution that the guess leads to."""
        equations, roots, before = self.equations, self.roots, len(self.roots.found)
        try:
            index = roots.admit(deflated_newton(equations, guess, roots.states if deflated else []))
        except SolveFailed:
            return None
        if index == before and not self.system.stops(roots.found[index].u, equations.parameters):
            self._wanted.append(index)
            self._reach = max(self._reach, self._peak(roots.found[index].u))
            self._last_find = equations.work.newton
        return index

    def _peak(self, u: Array) -> float:
        local = abs((u - self.base) / self.equations.metric.scales[self.layout.field]).max(initial=0.0)
        return float(max(self.layout.comm.allgather(local)))

    def _longest_step(self, u: Array) -> float:
        if not self._peak(u) < FAR * self._reach:
            return 0.0
        return max(self.roots.finest / 4, self.equations.distances(u, [self.base, *self.roots.states]).min())

    def _follow(self, force: Array) -> Iterator[None]:
        """The force's trajectories through all solutions, each curve once."""
        passed: set[int | None] = set()
        for index in self._wanted:  # which grows meanwhile
            root = self.roots.found[index]
            if index in passed or not root.isolated:
                continue
            for sign in (1, -1):
                for guess in crossings(self.equations, root.u, force, 0.0, sign, self._longest_step):
                    reached = self._try(guess, deflated=False)
                    passed.add(reached)
                    yield
                    if reached == index:
                        break
                yield
                if index in passed:  # the curve is closed
                    break

    def _push_at_points(self, round_: int) -> Iterator[None]:
        for field in range(len(self.layout.names)):
            yield from self._follow(point_force(self.layout, field, round_ * GOLDEN % 1))

    def _smooth_state(self, seed: int) -> Array:
        sizes = self.equations.metric.scales * np.random.default_rng(seed).uniform(0.3, 1, len(self.layout.names))
        return smooth_shape(self.equations, self.base, seed) * sizes[self.layout.field]

    def _push_smoothly(self, round_: int) -> Iterator[None]:
        if not self._wanted:
            return
        shape = self._smooth_state(round_ + 1)
        self.equations.linearize(self.roots.found[0].u)
        yield from self._follow(self.equations.solver.apply_mass(shape))

    def _kick(self, round_: int) -> Iterator[None]:
        """Move the first solution along each leading mode, and the others along one, as far as the equations bend."""
        equations = self.equations
        distances = 2.0 ** np.arange(np.log2(self.roots.finest) - 5, np.log2(FAR))
        for index in self._wanted:
            u = self.roots.found[index].u
            shapes = mode_shapes(equations, u, 100 * round_)
            for shape in shapes[round_ % len(shapes) :][:1] if index and shapes else shapes:
                for ray in (shape, -shape):
                    for distance in bends(self.layout, equations.residual, u, ray, distances)[: 1 if index else KICKS]:
                        self._try(u + distance * ray)
                        yield

    def _scatter(self, round_: int) -> Iterator[None]:
        """Smooth guesses about the start. With no solution known yet, also the trajectory through each."""
        for seed in range(1000 + round_ * GUESSES, 1000 + (round_ + 1) * GUESSES):
            guess = self.base + 2 * (self.roots.finest / 4) ** (seed * GOLDEN % 1) * self._smooth_state(seed)
            if self._try(guess) is None and not self._wanted:
                force = self.equations.residual(guess)
                for near in crossings(self.equations, guess, force, 1.0, -1, self._longest_step):
                    self._try(near, deflated=False)
            yield
