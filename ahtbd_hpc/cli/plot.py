"""Draw a result: its diagram, solutions, critical modes, eigenvalues, orbits or course in time."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ahtbd_hpc.core.errors import InputError

if TYPE_CHECKING:
    from ahtbd_hpc.results import Result

DIAGRAM, PAGE = "the diagram", "an HTML page"
LOOK = ("xlabel", "ylabel", "xlim", "ylim", "size")
FIELDS = ("field", "slice", "view", "zoom", "clim", "streamlines", "arrows", "deform", "magnify")
# What each kind of picture takes, so that no option is silently ignored.
OPTIONS = {
    DIAGRAM: ("measure", "against", "dots", "branches", "labels", "colour", "orbits", *LOOK),
    PAGE: ("measure", "against", "branches", "colour", "field", "slice", "view", "zoom", "clim"),
    "--solution": ("solution", "snapshots", *FIELDS, *LOOK),
    "--mode": ("mode", *FIELDS, *LOOK),
    "--eigenvalues": ("eigenvalues", "against", *LOOK),
    "--multipliers": ("multipliers", *LOOK),
    "--series": ("series", "measure", *LOOK),
    "--phase": ("phase", "measure", "against", *LOOK),
    "--space-time": ("space_time", "field", "slice", "clim", *LOOK),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    pair: dict[str, Any] = {"nargs": 2, "type": float}
    add = parser.add_argument
    add("results", nargs="+", type=Path, metavar="RESULT.h5", help="several results are drawn together")
    add("-o", "--output", type=Path, metavar="FILE", help=".png, .svg, .pdf or .html (default: beside the result)")

    add = parser.add_argument_group("the diagram").add_argument
    add(
        "--measure", metavar="NAME", help="the vertical axis: a measure, or period (default: usually the first measure)"
    )
    add("--against", metavar="NAME", help="the horizontal axis (default: the parameter)")
    add("--dots", action="store_const", const=True, help="show the computed points")
    add("--branches", **several, metavar="WHICH", help="only these: 3, 2-5, steady, periodic, or those that leave BP1")
    add("--labels", **several, metavar="WHICH", help="all, none, types such as fold, or ids (default: those that fit)")
    add("--colour", "--color", choices=("family", "branch", "result"), help="what gets a colour of its own")
    add("--orbits", choices=("range", "mean", "minimum", "maximum"), help="what to draw of a measure over a period")

    group = parser.add_argument_group("other pictures; a POINT is an id such as LP1, or BRANCH:POSITION")
    add = group.add_mutually_exclusive_group().add_argument
    points: dict[str, Any] = {"nargs": "*", "metavar": "POINT", "action": "extend"}
    add("--solution", **points, help="solutions (default: at all special points)")
    add("--mode", **points, help="special points' critical modes")
    add(
        "--eigenvalues",
        nargs="?",
        type=int,
        const=1,
        metavar="BRANCH",
        help="eigenvalues or multipliers along a branch",
    )
    add("--multipliers", **points, help="orbits' Floquet multipliers, with the unit circle")
    add("--series", **points, help="measures against time, over orbits or a simulation")
    add("--phase", **points, help="one measure against another, over orbits or a simulation")
    add("--space-time", **points, help="fields along a line against time, over orbits or a simulation")

    add = parser.add_argument_group("fields; a VECTOR is a name, an expression, or its components").add_argument
    add(
        "--field",
        **several,
        metavar="NAME",
        help="fields, or expressions such as 'dx(v) - dy(u)' (default: all fields)",
    )
    add("--slice", **several, metavar="AXIS[=PLACE]", help="planes through a 3D domain, such as z=0.5")
    add("--view", **pair, metavar=("AZIMUTH", "ELEVATION"), help="see a body or a surface from there, in degrees")
    add("--zoom", nargs=4, type=float, metavar=("LEFT", "RIGHT", "BOTTOM", "TOP"), help="only this part of the domain")
    add("--clim", **pair, metavar=("LOW", "HIGH"), help="the ends of the colour scale")
    add("--streamlines", nargs="*", metavar="VECTOR", help="draw streamlines (default: of the problem's first vector)")
    add("--arrows", nargs="*", metavar="VECTOR", help="draw arrows")
    add("--deform", nargs="*", metavar="VECTOR", help="move the body by this displacement")
    add("--magnify", type=float, metavar="FACTOR", help="multiply the displacement")
    add("--snapshots", type=int, metavar="N", help="with --solution: N states of an orbit or a simulation")

    add = parser.add_argument_group("texts and size").add_argument
    add("--title", metavar="TEXT", help="'' for none; here and in the labels, $...$ is mathematics")
    for axis in "xy":
        add(f"--{axis}label", metavar="TEXT")
        add(f"--{axis}lim", **pair, metavar=("LOW", "HIGH"))
    add("--size", **pair, metavar=("WIDTH", "HEIGHT"), help="in inches")


def main(args: argparse.Namespace) -> int:
    from ahtbd_hpc.results import read_result
    from ahtbd_hpc.results.display.atomic_output import checked_suffix

    results = [read_result(path) for path in args.results]
    flags = (flag for flag in OPTIONS if flag.startswith("--") and getattr(args, OPTIONS[flag][0]) is not None)
    flag = next(flags, "")
    output = args.output or args.results[0].with_name(f"{args.results[0].stem}{flag[1:]}.png")
    kind = PAGE if checked_suffix(output, ".png", ".svg", ".pdf", ".html") == ".html" else flag or DIAGRAM
    for name in sorted({name for names in OPTIONS.values() for name in names} - set(OPTIONS[kind])):
        if getattr(args, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply to {kind}")
    if flag and len(results) > 1:
        raise InputError(f"{kind} draws one result at a time")
    if args.zoom and (args.xlim or args.ylim):
        raise InputError("give --zoom, or --xlim and --ylim, but not both")
    if kind == PAGE:
        _write_page(results, output, args)
    else:
        _draw(kind, results, output, args)
    print(output)
    return 0


def _write_page(results: Sequence["Result"], output: Path, args: argparse.Namespace) -> None:
    from ahtbd_hpc.results.page import write_page

    choices = {"branches": args.branches or (), "colour": args.colour, "fields": args.field or ()}
    views = {"zoom": args.zoom, "angles": args.view, "clim": args.clim}
    write_page(results, output, args.measure, args.against, _planes(args), args.title, **choices, **views)


def _draw(kind: str, results: Sequence["Result"], output: Path, args: argparse.Namespace) -> None:
    from ahtbd_hpc.results import plots

    wishes = {name: getattr(args, name) for name in (*LOOK, "clim")}
    zoom = {"xlim": args.zoom[:2], "ylim": args.zoom[2:]} if args.zoom else {}
    look, result, fields = plots.Look(args.title, **wishes | zoom), results[0], args.field or ()
    if kind == DIAGRAM:
        choices = {
            name: getattr(args, name) for name in ("branches", "labels", "colour", "orbits") if getattr(args, name)
        }
        plots.plot_diagram(results, output, args.measure, args.against, look, bool(args.dots), **choices)
    elif kind == "--eigenvalues":
        plots.plot_eigenvalues(result, output, args.eigenvalues, args.against, look)
    elif kind == "--multipliers":
        plots.plot_multipliers(result, output, args.multipliers, look)
    elif kind == "--series":
        plots.plot_series(result, output, args.series, [args.measure] if args.measure else (), look)
    elif kind == "--phase":
        plots.plot_phase(result, output, args.phase, args.measure, args.against, look)
    elif kind == "--space-time":
        plots.plot_space_time(result, output, args.space_time, fields, _planes(args), look)
    else:
        given = {name: getattr(args, name) for name in ("streamlines", "arrows", "deform")}
        extras: dict[str, Any] = {name: words or True for name, words in given.items() if words is not None}
        extras |= {"magnify": args.magnify, "angles": args.view, "snapshots": args.snapshots}
        points = args.solution or args.mode or ()
        plots.plot_solutions(result, output, points, kind == "--mode", fields, _planes(args), look, **extras)


def _planes(args: argparse.Namespace) -> list[tuple[str, float | None]]:
    return [_plane(text) for text in args.slice or ()]


def _plane(text: str) -> tuple[str, float | None]:
    axis, equals, place = (part.strip() for part in text.lower().replace("\N{MINUS SIGN}", "-").partition("="))
    try:
        if axis in ("x", "y", "z"):
            return axis, float(place) if equals else None
    except ValueError:
        pass
    raise InputError(f"--slice {text}: give an axis and, unless you mean the middle, a place: x, or z=0.25")
