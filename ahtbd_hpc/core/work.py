"""Counts and times of a run."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass
class Work:
    steps: int = 0  # accepted steps of the tracker
    rejected: int = 0
    samples: int = 0  # further points computed to locate special points
    newton: int = 0
    krylov: int = 0  # iterations
    krylov_solves: int = 0  # the linear solves that took them
    factorizations: int = 0
    inflated: int = 0  # linear solves that had near-null vectors as extra unknowns
    cycles: int = 0  # preconditioner applications, those of the eigensolver included
    eigenvalues: int = 0
    seconds: float = 0.0
    # Seconds by activity: "assembly", "linear", "eigen", "output".
    times: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # the solver's choices and fallbacks, for the log

    def __post_init__(self) -> None:
        self._nested = 0.0
        self.listener: Callable[[str], None] | None = None

    def pulse(self, activity: str) -> None:
        """Collective. Say what a long step is doing, and let the run end it by raising `Interrupted`.

        Solvers call this before each factorization and every few solves, with a phrase such as "factoring".
        """
        if self.listener is not None:
            self.listener(activity)

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        """Charge the block's time to `activity`, less what blocks inside it charge."""
        outer, self._nested, started = self._nested, 0.0, time.perf_counter()
        try:
            yield
        finally:
            spent = time.perf_counter() - started
            self.times[activity] = self.times.get(activity, 0.0) + spent - self._nested
            self._nested = outer + spent
