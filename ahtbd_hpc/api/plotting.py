"""Pictures and exports of results. None of this needs PETSc or MPI, and none of it is collective.

Every picture takes the keywords `title`, `xlabel`, `ylabel`, `xlim`, `ylim` and `size` (inches), and pictures of fields
also `clim`. A point is a special point's id, such as "LP1", or "BRANCH:POSITION".
"""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ahtbd_hpc.results import Result, plots, read_result
from ahtbd_hpc.results.fields.quantities import VectorWish
from ahtbd_hpc.results.xdmf import export_xdmf

Location = str | PathLike[str]
Names = str | Sequence[str]


def plot(
    results: Result | Location | Sequence[Result | Location],
    output: Location | None = None,
    *,
    measure: str | None = None,
    against: str | None = None,
    title: str | None = None,
    branches: int | str | Sequence[int | str] = (),
    labels: Names = (),
    colour: str | None = None,
    orbits: str = "range",
    dots: bool = False,
    **look: Any,
) -> Figure:
    """The diagram of one result or several: `measure` (by default the first) `against` the parameter.

    `output` ends in .png, .svg or .pdf, or in .html for an interactive page. `branches` are ids, "steady", "periodic",
    or the special points that they leave. `labels` are ids or types, "all" or "none". `colour` is by "family", "branch"
    or "result". `orbits` is a measure's "range", "mean", "minimum" or "maximum" over each period.
    """
    chosen = [_read(each) for each in ([results] if isinstance(results, Result | str | PathLike) else results)]
    choices: dict[str, Any] = {"branches": _listed(branches), "colour": colour}
    if output is not None and Path(output).suffix.lower() == ".html":
        from ahtbd_hpc.results.page import write_page

        write_page(chosen, output, measure, against, title=title, **choices)
        output = None
    choices |= {"labels": _listed(labels), "orbits": orbits}
    return plots.plot_diagram(chosen, output, measure, against, plots.Look(title, **look), dots, **choices)


def plot_solutions(
    result: Result | Location,
    output: Location | None = None,
    *,
    points: Names = (),
    fields: Names = (),
    modes: bool = False,
    slices: Mapping[str, float] | None = None,
    title: str | None = None,
    streamlines: VectorWish = False,
    arrows: VectorWish = False,
    deform: VectorWish = False,
    magnify: float | None = None,
    view: Sequence[float] | None = None,
    snapshots: int | None = None,
    **look: Any,
) -> Figure:
    """Solutions, or critical `modes`, at `points`; by default all special points. `xlim` and `ylim` zoom.

    `fields` are names or expressions. In 3D, `slices` places the planes, as in `{"z": 0.25}`, or `view` gives the
    azimuth and elevation of a view from outside. `streamlines`, `arrows` and `deform` take a vector: its name, an
    expression, its components, or True for the problem's first. `snapshots` draws that many states of an orbit or a
    simulation.
    """
    extras: dict[str, Any] = {"streamlines": streamlines, "arrows": arrows, "deform": deform, "magnify": magnify}
    extras |= {"angles": view, "snapshots": snapshots, "look": plots.Look(title, **look)}
    planes = list((slices or {}).items())
    return plots.plot_solutions(_read(result), output, _listed(points), modes, _listed(fields), planes, **extras)


def plot_eigenvalues(
    result: Result | Location,
    output: Location | None = None,
    *,
    branch: int | None = None,
    against: str | None = None,
    title: str | None = None,
    **look: Any,
) -> Figure:
    """The leading eigenvalues along a branch, by default the first. A periodic branch has Floquet multipliers."""
    return plots.plot_eigenvalues(_read(result), output, branch, against, plots.Look(title, **look))


def plot_multipliers(
    result: Result | Location, output: Location | None = None, *, points: Names = (), **look: Any
) -> Figure:
    """The Floquet multipliers of the orbits at `points`, with the unit circle."""
    return plots.plot_multipliers(_read(result), output, _listed(points), plots.Look(**look))


def plot_series(
    result: Result | Location, output: Location | None = None, *, points: Names = (), measures: Names = (), **look: Any
) -> Figure:
    """Measures against time, over a simulation or the orbits at `points`; by default each periodic branch's last."""
    return plots.plot_series(_read(result), output, _listed(points), _listed(measures), plots.Look(**look))


def plot_phase(
    result: Result | Location,
    output: Location | None = None,
    *,
    points: Names = (),
    measure: str | None = None,
    against: str | None = None,
    **look: Any,
) -> Figure:
    """One measure `against` another, over a simulation or the orbits at `points`."""
    return plots.plot_phase(_read(result), output, _listed(points), measure, against, plots.Look(**look))


def plot_space_time(
    result: Result | Location,
    output: Location | None = None,
    *,
    points: Names = (),
    fields: Names = (),
    slices: Mapping[str, float] | None = None,
    **look: Any,
) -> Figure:
    """Fields along a line against time, over a simulation or the orbits at `points`. `slices` places the line."""
    planes = list((slices or {}).items())
    return plots.plot_space_time(_read(result), output, _listed(points), _listed(fields), planes, plots.Look(**look))


def export(result: Result | Location, output: Location, *, points: Names = (), orbit: str | None = None) -> list[str]:
    """Write an XDMF file for ParaView, and give the names of its steps.

    The steps are `points`, by default every stored solution, or one period of the orbit at the point `orbit`.
    """
    return export_xdmf(_read(result), output, _listed(points), orbit)


def _read(result: Result | Location) -> Result:
    return result if isinstance(result, Result) else read_result(result)


def _listed(items: object) -> list[Any]:
    return [items] if isinstance(items, str) or not isinstance(items, Iterable) else list(items)
