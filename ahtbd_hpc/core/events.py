"""What happens while a diagram is traced, as values. Every rank sees the same events; vectors are its own part."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from ahtbd_hpc.core.arrays import Array


@dataclass(frozen=True)
class BranchStarted:
    """Ids count from 1. An id that was seen before reopens that branch: a resumed run extends it."""

    branch: int
    depth: int = 0
    parent: str | None = None  # the special point that it leaves
    kind: str = "steady"  # or "periodic"


@dataclass(frozen=True)
class Orbit:
    """What a point of a periodic branch has besides its measures, which are means over one period."""

    period: float
    minimum: Mapping[str, float]  # of each measure
    maximum: Mapping[str, float]
    phases: Array  # rising shares of the period, from 0 and below 1
    states: Sequence[Array]  # one for each phase; the first is the point's `solution`
    series: Mapping[str, Array] = field(default_factory=dict)  # each measure's value at each phase


@dataclass(frozen=True)
class PointFound:
    """The next point of a branch, in order along it. Special points are points of their branches too."""

    branch: int
    parameter: float
    measures: Mapping[str, float]
    unstable: int
    eigenvalues: Array  # complex, rightmost first, both members of a pair; their number varies
    solution: Array
    certain: bool = True  # False when `unstable` rests on an unconverged eigenvalue
    special: str | None = None  # the id of the special point that lies here, already announced
    orbit: Orbit | None = None  # on a periodic branch, where `eigenvalues` are Floquet multipliers, largest first


@dataclass(frozen=True)
class SpecialFound:
    """Announced once, however many branches reach it."""

    id: str  # its type's letters and a count: LP1, BP1, HB1, MK1, PD1...
    # fold, branch, hopf, mark; on orbits cycle-fold, cycle-branch, period-doubling, torus; on two-parameter curves
    # cusp, bogdanov-takens, bautin, fold-hopf, hopf-hopf
    type: str
    branch: int
    parameter: float
    measures: Mapping[str, float]
    solution: Array
    modes: Sequence[Array] = ()  # real: the kernel's basis, or a Hopf mode's real and imaginary parts
    arms: int = 2
    # JSON values that are shown beside the fields above: frequency, kernel, winding_numbers, endgame, criticality...
    details: Mapping[str, Any] = field(default_factory=dict)
    orbit: Orbit | None = None


@dataclass(frozen=True)
class BranchEnded:
    branch: int
    end: str  # range, stop, closed, joined, max_steps, period, failed, open
    reason: str = ""


@dataclass(frozen=True)
class Doubt:
    """Something that the solver is unsure of. It goes to the output and into the result file."""

    message: str
    branch: int | None = None
    parameter: float | None = None


@dataclass(frozen=True)
class Memo:
    """Something that a resumed run must know. Memos are kept for good, in order."""

    data: Mapping[str, Any]  # JSON
    vectors: Sequence[Array] = ()


@dataclass(frozen=True)
class Checkpoint:
    """A place from which a run can resume. `cursor` has a bounded size and replaces the one before.

    All events up to a checkpoint are saved together with it, or none of them. A checkpoint may be skipped.
    """

    cursor: Memo


Event: TypeAlias = BranchStarted | PointFound | SpecialFound | BranchEnded | Doubt | Memo | Checkpoint


@dataclass(frozen=True)
class SavedMemo:
    """A memo read back. `load` is collective, and gives this rank's part of its vectors."""

    data: Mapping[str, Any]
    load: Callable[[], Sequence[Array]]


@dataclass(frozen=True)
class Memory:
    """What a saved run left for its successor."""

    memos: Sequence[SavedMemo]
    cursor: SavedMemo
