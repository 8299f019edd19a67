"""Pictures of orbits and simulations."""

import numpy as np
import pytest

import ahtbd_hpc as ahtbd
from tests.results.test_plots import lines, texts
from tests.results.waves import simulated_wave, travelling_waves


@pytest.fixture(scope="module")
def waves(tmp_path_factory):
    return ahtbd.read_result(travelling_waves(tmp_path_factory.mktemp("waves") / "r.h5"))


@pytest.fixture(scope="module")
def simulation(tmp_path_factory):
    return ahtbd.read_result(simulated_wave(tmp_path_factory.mktemp("wave") / "r.h5"))


def test_the_diagram_shows_least_and_greatest_values_or_the_period(waves):
    figure = ahtbd.plot(waves, measure="left", branches="periodic")
    upper, lower = (line.get_xydata() for line in lines(figure, "unstable"))
    np.testing.assert_allclose([upper[[0, -1]], lower[[0, -1]]], [[[0.25, 0.5], [1, 1]], [[0.25, -0.5], [1, -1]]])
    assert {"PD1", "HB1", "period doubling"} <= texts(figure) and len(figure.axes[0].patches) == 1
    [mean] = lines(ahtbd.plot(waves, branches=2, orbits="mean"), "unstable")
    assert not mean.get_ydata().any()
    figure = ahtbd.plot(waves, measure="period")
    assert lines(figure, "unstable")[0].get_xydata()[-1].tolist() == [1, 3] and "HB1" in texts(figure)
    assert figure.axes[0].get_xlim()[0] > -0.1


def test_a_phase_plot_and_a_series_close_the_orbit(waves):
    [circle] = ahtbd.plot_phase(waves, points="PD1").axes[0].lines
    np.testing.assert_allclose(np.hypot(*circle.get_data()), 0.5, atol=2e-3)
    np.testing.assert_allclose(circle.get_xydata()[0], circle.get_xydata()[-1], atol=1e-12)
    time, left = ahtbd.plot_series(waves, measures="left").axes[0].lines[0].get_data()
    assert time[-1] == 3
    np.testing.assert_allclose(left, np.cos(2 * np.pi * time / 3), atol=5e-3)


def test_a_space_time_plot_puts_uneven_states_at_their_times(waves, simulation):
    for result, duration in ((waves, 3), (simulation, 6)):
        [image] = ahtbd.plot_space_time(result).axes[0].images
        assert list(image.get_extent()) == pytest.approx([0, 1, 0, duration])
        time, x = np.meshgrid(*(np.linspace(0, 1, count) for count in image.get_array().shape), indexing="ij")
        np.testing.assert_allclose(image.get_array(), np.cos(2 * np.pi * (x - time * duration / 3)), atol=0.03)


def test_snapshots_are_evenly_spaced(waves):
    drawn = ahtbd.plot_solutions(waves, points="2:-1", snapshots=4).axes[0].lines
    assert [line.get_xdata()[line.get_ydata().argmax()] for line in drawn] == pytest.approx(
        [0, 0.25, 0.5, 0.75], abs=0.04
    )


def test_multipliers(waves):
    figure = ahtbd.plot_multipliers(waves, points=["PD1", "2:-1"])
    at_doubling, beyond = (line.get_xydata().tolist() for line in figure.axes[0].lines)
    assert [-1, 0] in at_doubling and [0.3, 0.4] in beyond and "4" in {text.get_text() for text in figure.axes[0].texts}
    moduli, _ = ahtbd.plot_eigenvalues(waves, branch=2).axes
    assert moduli.get_ylabel() == "modulus" and max(line.get_ydata()[-1] for line in moduli.lines) == 4


def test_a_simulation_claims_no_stability_and_exports_its_times(simulation, tmp_path):
    figure = ahtbd.plot(simulation)
    assert [axes.get_ylabel() for axes in figure.axes] == ["left", "quarter"]
    assert not {"stable", "unstable"} & texts(ahtbd.plot(simulation, measure="left"))
    ahtbd.export(simulation, tmp_path / "r.xdmf", points=["1:-1", "1:0"])
    text = (tmp_path / "r.xdmf").read_text()
    assert 0 < text.index('<Time Value="0.0"') < text.index('<Time Value="6.0"')
