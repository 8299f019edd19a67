import signal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.runs import stopping
from ahtbd_hpc.runs.options import parse_duration


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(stopping.time, "monotonic", lambda: now[0])
    return now


@pytest.mark.parametrize(
    ("text", "seconds"), [("0:00:02", 2), ("1:30", 90), ("2-01:00:00", 176400), ("1.5h", 5400), ("90 s", 90)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@given(st.integers(0, 999), st.integers(0, 59), st.integers(0, 59))
def test_any_clock_time_is_read(hours, minutes, seconds):
    assert parse_duration(f"{hours}:{minutes:02}:{seconds:02}") == 3600 * hours + 60 * minutes + seconds


@pytest.mark.parametrize("text", ["30", "", "-1:00", "1:2:3:4", "2-10:00", "soon", "nans"])
def test_an_unclear_duration_is_refused(text):
    with pytest.raises(InputError, match="H:MM:SS"):
        parse_duration(text)


def test_the_deadline_leaves_room_for_the_longest_step_so_far(clock):
    deadline, answers = stopping.Deadline(100), []
    for clock[0] in (30, 35, 65, 71):
        answers.append(deadline.near())
    assert answers == [False, False, False, True]


def test_only_a_later_ctrl_c_interrupts(clock):
    with stopping.catching_signals() as outer:
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        with stopping.catching_signals() as inner:
            assert inner.number == outer.number == signal.SIGINT
        clock[0] += 1
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
