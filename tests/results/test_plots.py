import dataclasses
from itertools import combinations
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

from ahtbd_hpc.cli import plot
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.events import BranchStarted, SpecialFound
from ahtbd_hpc.core.spaces import PlainSpace
from ahtbd_hpc.results import read_result
from ahtbd_hpc.results.display.diagram_data import COLOURS
from ahtbd_hpc.results.plots import Look, plot_diagram, plot_eigenvalues, plot_solutions
from tests.results.fakes import DESCRIPTION, FakeSystem, checkpoint, command, grid, hostile, parabola, point, write


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return read_result(write(tmp_path_factory.mktemp("plots") / "r.h5"))


def lines(figure, kind):
    return [line for line in figure.axes[0].lines if (line.get_gid() or "").startswith(kind)]


def texts(figure):
    return {text.get_text() for text in figure.findobj(Text)}


def test_stability_changes_exactly_at_the_fold(result):
    figure = plot_diagram([result], measure="twice")
    [stable], [unstable, *_], [unsure] = (lines(figure, kind) for kind in ("stable", "unstable", "unsure"))
    assert stable.get_linestyle() == "-" and unstable.is_dashed() and unsure.is_dashed()
    np.testing.assert_allclose([stable.get_xydata()[-1], unstable.get_xydata()[0]], [[1, 0], [1, 0]], atol=1e-12)
    lam, twice = stable.get_data()
    assert lam.max() <= 1 + 1e-12 and np.abs(lam - (1 - twice**2 / 4)).max() < 0.01
    assert {"LP1", "lam", "twice", "A parabola", "the solver has doubts"} <= texts(figure)


def test_crowded_labels_do_not_overlap(tmp_path):
    system, places = FakeSystem(), np.random.default_rng(3).normal([0.6, 0], [0.08, 0.15], (24, 2))
    crowd = [SpecialFound(f"BP{i}", "branch", 1, x, {"s": y}, system.vector(0)) for i, (x, y) in enumerate(places)]
    figure = plot_diagram([read_result(write(tmp_path / "r.h5", system, [*crowd, *parabola(system)]))], labels=["all"])
    labels = [text for text in figure.axes[0].texts if text.get_text().startswith(("BP", "LP"))]
    assert sum(len(label.get_text().split(",")) for label in labels) == 25
    assert not any(one.overlaps(other) for one, other in combinations(map(Text.get_window_extent, labels), 2))


def test_twin_branches_keep_their_dashes(tmp_path):
    system = FakeSystem()
    events = [BranchStarted(1), BranchStarted(2)]
    events += [point(system, step, 1, unstable=1) for step in range(9)]
    events += [point(system, step, 2, unstable=1) for step in reversed(range(9))]
    figure = plot_diagram([read_result(write(tmp_path / "r.h5", system, [*events, checkpoint(system, 0)]))])
    assert len(lines(figure, "unstable")) == 1


def test_a_branch_that_retraces_itself_keeps_its_dashes(tmp_path):
    system = FakeSystem()
    steps = [*range(9), *reversed(range(8))]
    events = [BranchStarted(1), *(point(system, step, unstable=1) for step in steps), checkpoint(system, 0)]
    result = read_result(write(tmp_path / "r.h5", system, events))
    result.branch(1).special[8] = "BP1"
    (line,) = lines(plot_diagram([result]), "unstable")
    assert line.get_xdata()[-1] == pytest.approx(result.branch(1).parameter[8])


def test_several_results_and_two_parameter_curves(tmp_path, result):
    curve = dataclasses.replace(DESCRIPTION, parameters={"lam": 0, "twice": 1}, overrides=("parameters.a=3",))
    other = read_result(write(tmp_path / "curve.h5", description=curve))
    figure = plot_diagram([other, result])
    assert figure.axes[0].get_ylabel() == "twice" and {"a=2", "a=3"} <= texts(figure)
    assert len({line.get_color() for line in lines(figure, "stable")}) == 2


def test_a_run_with_no_points_yet_and_undefined_measures(tmp_path):
    system = FakeSystem()
    holes = [point(system, step, measures={"s": np.inf if step == 3 else 1.0}) for step in (0, 0, 1, 2, 3, 4)]
    for name, events in (("empty.h5", []), ("holes.h5", [BranchStarted(1), *holes, checkpoint(system, 0)])):
        figure = plot_diagram([read_result(write(tmp_path / name, system, events))])
        assert np.isfinite(figure.axes[0].get_ylim()).all() and bool(lines(figure, "stable")) == bool(events)


def test_eigenvalues(result):
    real, imaginary = plot_eigenvalues(result).axes
    dots = np.vstack([line.get_xydata() for line in real.lines if line.get_markersize() < 3])
    assert {(0.0, -1.0), (1.0, 0.0), (0.0, 1.0), (0.4375, -5.0)} <= set(map(tuple, dots))
    assert set(imaginary.lines[0].get_ydata()) == {2}


def test_solutions_and_modes(tmp_path, result):
    [image] = plot_solutions(result, modes=True).axes[0].images
    assert list(image.get_extent()) == [0, 1, 0, 2] and image.get_clim() == (0, 18.75)
    line = read_result(write(tmp_path / "line.h5", FakeSystem(spaces={"u": grid(3)})))
    drawn = plot_solutions(line, points=["LP1", "1:-1"]).axes[0].lines
    assert [each.get_ydata().tolist() for each in drawn] == [[1, 2, 3], [0, 3, 4]]
    numbers = read_result(write(tmp_path / "numbers.h5", FakeSystem(spaces=dict.fromkeys("ab", PlainSpace()))))
    assert plot_solutions(numbers).axes[0].lines[0].get_ydata().tolist() == [1, 2]


@pytest.mark.parametrize("words", [[], ["--solution"], ["--eigenvalues"]])
def test_names_stay_text(tmp_path, words):
    text = r"_$\input{x$<b>&"
    with matplotlib.rc_context({"text.usetex": True}):
        command(plot, hostile(tmp_path / "r.h5", text), "-o", tmp_path / "r.svg", *words)
    shown = [node.text for node in ElementTree.parse(tmp_path / "r.svg").iterfind(".//{*}text")]
    assert sum(text in line for line in shown) >= 2


@pytest.mark.parametrize("suffix, start", [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_formats(tmp_path, result, suffix, start):
    output = tmp_path / f"a diagram.{suffix}"
    assert command(plot, result.path, "-o", output, "--xlabel", r"$\lambda$", "--dots", "--size", 4, 3) == 0
    assert output.read_bytes().startswith(start) and b"Type3" not in output.read_bytes()


@pytest.mark.parametrize(
    "words, cause",
    {
        "--measure v": "no measure or parameter 'v' to plot; it has lam, s, twice",
        "-o r.h5": "must end in .png or",
        "--solution 1:9": "has 9 points",
        "--solution 2:0": "no branch 2",
        "--solution --field v": "no field 'v'; it has u, c",
        "--solution --slice z": "three dimensions",
        "--solution --slice t=1": "give an axis",
        "--mode 1:0": "no critical modes",
        "--slice z": "--slice does not apply to the diagram",
        "--solution -o r.html": "--solution does not apply to an HTML page",
        "--title $\\nothing$": "cannot typeset",
        "--branches 7": r"'7' names no branch. Give an id \(1\)",
        "--labels LP2": "names no label.*it has LP1",
        "--solution --streamlines": r"no \[vectors\]; name the components",
        "--solution --arrows u": "'u' is no vector",
        "--solution --field dx(w)": "unknown name 'w'",
        "--solution --field integral(u)": "cannot stand in a field",
        "--solution --field grad(grad(u))": "is a tensor",
        "--solution --view 0 0": "seen edge on",
        "--solution --magnify 2": "goes with deform",
        "--solution --zoom 5 6 0 1": "misses the domain",
        "--solution --clim 1 nan": "two different",
        "--solution LP1 --snapshots 4": "LP1 is no periodic orbit",
        "--phase": "holds no orbits",
        "--multipliers 1:0": "not on a periodic branch",
        "--series --dots": "--dots does not apply to --series",
        "--xlim 1 1": "two different",
        "--size 600 400": "inches",
    }.items(),
)
def test_bad_wishes(result, words, cause):
    with pytest.raises(InputError, match=cause):
        command(plot, result.path, *words.split())
    assert list(result.path.parent.iterdir()) == [result.path]


def test_the_default_measure_does_not_hide_unstable_branches(tmp_path):
    system = FakeSystem()
    measures = [{"size": abs(step - 4), "noise": 1e-17 * step, "signed": step} for step in range(9)]
    events = [BranchStarted(1), *(point(system, step, measures=measures[step]) for step in range(9))]
    result = read_result(write(tmp_path / "r.h5", system, [*events, checkpoint(system, 0)]))
    assert plot_diagram([result]).axes[0].get_ylabel() == "signed"


@pytest.fixture(scope="module")
def snake(tmp_path_factory):
    """A stable stretch between each second pair of 60 folds, and three arms: two from one point, one from its twin."""
    system, events = FakeSystem(spaces={"u": PlainSpace()}), [BranchStarted(1)]
    for step in range(121):
        name, values = f"LP{step // 2 + 1}" if step % 2 else None, {"s": step / 120}
        lam = float(np.sin(np.pi * step / 2) * (1 + step / 1000))
        events += [SpecialFound(name, "fold", 1, lam, values, system.vector(0))] if name else []
        events.append(point(system, 0, parameter=lam, measures=values, unstable=step // 2 % 2, special=name))
    for name, lam in (("BP1", 0.5), ("BP2", 0.5), ("BP3", 0.7)):
        events.append(SpecialFound(name, "branch", 1, lam, {"s": 0.0}, system.vector(0)))
    for branch, parent in enumerate(("BP1", "BP1", "BP2", "BP3"), 2):
        events.append(BranchStarted(branch, 1, parent))
        events += [point(system, 0, branch, parameter=x, measures={"s": -x / branch}) for x in (0.5, 1.0)]
    return read_result(write(tmp_path_factory.mktemp("snake") / "r.h5", system, [*events, checkpoint(system, 0)]))


def labels_of(figure):
    return [text.get_text() for text in figure.axes[0].texts if text.get_text().startswith(("BP", "LP"))]


def test_a_crowded_diagram_is_thinned_and_says_so(snake):
    figure = plot_diagram([snake])
    assert 5 <= len(labels_of(figure)) <= 20 and any("of 63 points are labelled" in text for text in texts(figure))
    assert max(line.get_markersize() for line in lines(figure, "special")) < 3
    assert {"branch 1", "from BP1, BP2", "from BP3"} <= texts(figure)
    assert len({line.get_color() for line in lines(figure, "stable")}) == 3
    zoomed = plot_diagram([snake], look=Look(ylim=(0.01, 0.1)))
    assert sorted(labels_of(zoomed)) == [f"LP{number}" for number in range(2, 7)]


def test_the_user_chooses_branches_labels_and_colours(snake):
    figure = plot_diagram([snake], branches=["bp1", "4-9"], labels=["BP3", "fold"], colour="branch")
    assert labels_of(figure) == ["BP3"] and figure.axes[0].get_ylim()[1] < 0.1
    assert [line.get_color() for line in lines(figure, "stable")] == list(COLOURS[1:5])
