import pytest

from ahtbd_hpc.core.errors import InputError, ResourceMissing
from ahtbd_hpc.core.parallel import kept_on_first_rank, on_first_rank, wait_until


@pytest.mark.parallel
@pytest.mark.parametrize("value", [None, 0, {"rank": [0.5] * 10_000}], ids=["none", "zero", "large"])
def test_the_first_rank_alone_works_and_all_get_its_value(comm, value):
    calls = []
    assert on_first_rank(comm, lambda given: calls.append(given) or given, value) == value
    assert len(calls) == (comm.rank == 0)
    assert kept_on_first_rank(comm, lambda: value) == (None if comm.rank else value)


@pytest.mark.parallel(2)
@pytest.mark.parametrize("kind", [InputError, ResourceMissing, OSError, ZeroDivisionError])
def test_the_first_rank_s_error_comes_out_on_all(comm, kind):
    def fail():
        raise kind("the cause")

    with pytest.raises(RuntimeError if comm.rank and kind is ZeroDivisionError else kind, match="the cause"):
        on_first_rank(comm, fail)


def test_waiting_ends_with_the_condition_or_the_time():
    answers = iter([False, False, True])
    assert wait_until(lambda: next(answers))
    assert not wait_until(lambda: False, 0.01)
