"""Which solutions a result keeps."""

from dataclasses import dataclass
from math import ceil

from ahtbd_hpc.core.errors import InputError

# "auto" stores this many values for each point on average: 400 kB, so 1,000 points take 400 MB at any size.
VALUES_PER_POINT = 50_000
# A simulation has far more points, and nearer to each other. Of a large one, "auto" still keeps one in so many.
VALUES_PER_TIME_STEP, MOST_STEPS_APART = 2_000, 50


@dataclass(frozen=True)
class StorePolicy:
    special: bool  # special points' solutions and modes
    every: int  # each branch's points 0, every, 2*every...; 0 for none
    size: int = 0  # of a solution, if `every` was chosen to save space

    def keeps(self, position: int, states: int = 1, on_edge: bool = False) -> bool:
        """Whether to store this point of a branch. An orbit has many `states`, and may lie `on_edge` of the range."""
        every = self.every
        if self.size and states > 1:
            if on_edge:  # or a short branch of large orbits would keep only its first, which has no amplitude
                return True
            # The number of states varies along a branch. With powers of two, that leaves no long gaps.
            every = 1 << (ceil(self.size * states / VALUES_PER_POINT) - 1).bit_length()
        return every > 0 and position % every == 0

    def keeps_in_time(self, position: int, last: bool) -> bool:
        """The same for a simulation, whose first and last states count as special."""
        every = min(ceil(self.size / VALUES_PER_TIME_STEP), MOST_STEPS_APART) if self.size else self.every
        return (self.special and (last or position == 0)) or (every > 0 and position % every == 0)


def parse_store(choice: str | int) -> str | int:
    """`auto`, `all`, `special`, `none`, or n for every n-th point."""
    text = str(choice).strip().lower()
    if text in ("auto", "all", "special", "none"):
        return text
    if text.isdecimal() and len(text) < 10 and int(text) > 0:
        return int(text)
    raise InputError(f"store: {choice!r} is not auto, all, special, none, or a number n for every n-th point")


def choose_storing(choice: str | int, size: int) -> StorePolicy:
    choice = parse_store(choice)
    if isinstance(choice, int):
        return StorePolicy(True, choice)
    every = {"auto": ceil(size / VALUES_PER_POINT), "all": 1}
    return StorePolicy(choice != "none", every.get(choice, 0), size if choice == "auto" else 0)
