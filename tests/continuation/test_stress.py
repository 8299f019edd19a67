"""A sample of the stress driver's random problems, whose diagrams are known without the tracker."""

import pytest

from drivers.stress.families import trial_of
from drivers.stress.trial import faults

# Some of every family. 3, 4, 29, 153, 261 and 1123 have narrow features or units that are easily mistaken.
SAMPLE = [0, 3, 4, 5, 8, 11, 14, 17, 18, 29, 39, 153, 261, 1123]


@pytest.mark.parametrize("seed", SAMPLE)
def test_the_whole_diagram_is_recovered(seed):
    assert faults(trial_of(seed)[1]) == ([], [])


def test_a_wrong_diagram_is_noticed():
    trial = trial_of(0)[1]
    trial.special = {"fold": [*trial.special["fold"], 0.123]}
    right, trial.jacobian = trial.jacobian, lambda u, p: -right(u, p)
    assert [fault.split()[0] for fault in faults(trial)[0]] in (["fold:", "0"], ["fold:", "1"])
