"""The parts of a run in groups, without a solver."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ahtbd_hpc.continuation.diagram_state import DiagramState
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.events import BranchEnded
from ahtbd_hpc.core.parallel import wait_until
from ahtbd_hpc.core.system import Layout
from ahtbd_hpc.runs.groups.grouping import AMPLE_SHARE, LEAST_SHARE, GroupLimits, group_of, own_group
from ahtbd_hpc.runs.groups.post import Post
from ahtbd_hpc.runs.groups.questions import Examiner, LoggedDiagram
from ahtbd_hpc.runs.options import parse_groups


@given(st.integers(1, 10**9), st.integers(1, 5000), st.integers(1, 100))
def test_automatic_groups_fit_the_ranks_and_settle(unknowns, ranks, branches):
    limits = GroupLimits.automatic(unknowns, ranks)
    assert 1 <= limits.fewest <= limits.most <= ranks
    assert limits.most == 1 or unknowns / (ranks // limits.most) <= AMPLE_SHARE
    groups = limits.better(limits.fewest, branches, False) or limits.fewest
    assert limits.better(groups, branches, False) is None
    sizes = np.bincount([group_of(rank, ranks, groups) for rank in range(ranks)])
    assert len(sizes) == groups and sizes.max() - sizes.min() <= 1


def test_idle_ranks_join_a_lone_branch_only_if_it_is_large_enough():
    assert GroupLimits.automatic(LEAST_SHARE, 2).better(2, 1, False) is None
    assert GroupLimits.automatic(2 * LEAST_SHARE, 2).better(2, 1, False) == 1
    assert GroupLimits.automatic(2 * LEAST_SHARE, 2).better(2, 1, True) is None


@pytest.mark.parametrize("groups", [0, -1, 1.5, "many", "", True, None])
def test_a_senseless_number_of_groups_is_refused(groups):
    with pytest.raises(InputError, match="auto or a whole number"):
        parse_groups(groups)


@pytest.mark.parallel(3)
@pytest.mark.parametrize(("groups", "size"), [(2, 5000), (2, 1), (3, 7)])
def test_vectors_arrive_whole_however_each_group_has_spread_them(comm, groups, size):
    group, own = group_of(comm.rank, comm.size, groups), own_group(comm, groups)
    natural = np.array_split(3 * np.random.default_rng(group).permutation(size), own.size)[own.rank]
    post = Post(comm, groups, Layout(own, size, ("u",), 0 * natural, 0.0 * natural, natural))
    for other in post.others:
        for count in range(3):
            post.send(other, (group, count), [natural + 0.5 * number for number in range(count)])
    letters = []
    wait_until(lambda: letters.extend(post.receive()) or len(letters) == 3 * len(post.others))
    post.close()
    for other in post.others:
        assert [letter.content for letter in letters if letter.sender == other] == [(other, n) for n in range(3)]
    for letter in letters:
        assert [vector.tolist() for vector in letter.vectors] == [
            (natural + 0.5 * number).tolist() for number in range(letter.content[1])
        ]


def test_work_ahead_gets_the_true_ids_and_is_refused_once_an_answer_has_changed():
    true, ahead = DiagramState(), LoggedDiagram(DiagramState())
    branch, name = ahead.next_branch(), ahead.next_id("fold")
    ahead.note("special", {"id": name, "type": "fold", "branch": branch})
    assert ahead.next_id("fold") != name and ahead.special_point(name).data["branch"] == branch
    first = ahead.take_log()
    assert ahead.taken_by("BP1/0") is None
    second = ahead.take_log()

    true.note("branch", {"id": 6})
    true.note("special", {"id": "LP1", "type": "fold", "branch": 6})
    true.note("taken", {"keys": ["BP1/0"], "by": 6})
    examiner = Examiner(None)
    assert examiner.agrees(first, true) and len(true.memos) == 3
    assert examiner.renamed(BranchEnded(branch, "closed", f"at {name}.")) == BranchEnded(7, "closed", "at LP2.")
    assert not examiner.agrees(second, true)
