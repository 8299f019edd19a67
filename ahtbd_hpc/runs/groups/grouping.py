"""How many groups the ranks form."""

from dataclasses import dataclass
from typing import Any

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.runs.progress import counted

# With fewer unknowns on each rank than this, messages cost more than a further rank saves on one branch.
LEAST_SHARE = 10_000
# With more than this, one branch keeps the ranks busy, and each further group would multiply the memory in use.
AMPLE_SHARE = 50_000
# The first group takes in the work of all others, and few diagrams have more branches pending at once.
MOST_GROUPS = 64
# Changing the groups costs a new discretisation and the work done ahead, so their number must change by this factor.
WORTHWHILE_CHANGE = 2
_SPLITS = MPI.Comm.Create_keyval()


@dataclass(frozen=True)
class GroupLimits:
    """The numbers of groups that suit a problem. Between them, the number of open branches decides."""

    fewest: int
    most: int

    @classmethod
    def automatic(cls, unknowns: int, ranks: int) -> "GroupLimits":
        most = max(1, min(MOST_GROUPS, ranks // -(-unknowns // AMPLE_SHARE)))
        return cls(max(1, min(most, ranks // max(1, unknowns // LEAST_SHARE))), most)

    @classmethod
    def requested(cls, groups: int, ranks: int) -> "GroupLimits":
        if groups > ranks:
            raise InputError(f"groups: {groups} groups need at least {groups} ranks, and this run has {ranks}")
        return cls(groups, groups)

    def better(self, groups: int, branches: int, working_ahead: bool) -> int | None:
        """The number of groups to change to, with so many branches open. Fewer groups wait until no work is lost."""
        wanted = max(self.fewest, min(self.most, branches))
        grow = wanted >= WORTHWHILE_CHANGE * groups
        shrink = wanted * WORTHWHILE_CHANGE <= groups and not working_ahead
        return wanted if grow or shrink else None


def group_of(rank: int, ranks: int, groups: int) -> int:
    """Neighbouring ranks stay together, since they tend to share a node. Sizes differ by one at most."""
    return rank * groups // ranks


def own_group(comm: MPI.Intracomm, groups: int) -> MPI.Intracomm:
    """Collective. The communicator of this rank's group.

    PETSc frees its objects late, so this cannot be freed after a run. It is kept with `comm` for the next one.
    """
    if groups == 1:
        return comm
    known: Any = comm.Get_attr(_SPLITS)
    if known is None:
        comm.Set_attr(_SPLITS, known := {})
    if groups not in known:
        known[groups] = comm.Split(group_of(comm.rank, comm.size, groups))
    return known[groups]


def in_words(ranks: int, groups: int) -> str:
    return counted(ranks, "rank") + (f" in {groups} groups" if groups > 1 else "")
