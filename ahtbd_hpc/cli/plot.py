"""Draw a result: its diagram, solutions, critical modes or eigenvalues."""

import argparse
from pathlib import Path
from typing import Any

from ahtbd_hpc.core.errors import InputError

LOOK = ("xlabel", "ylabel", "xlim", "ylim", "size")
# What each kind of picture takes, so that no option is silently ignored.
OPTIONS = {
    "the diagram": ("measure", "against", "dots", *LOOK),
    "an HTML page": ("measure", "against", "slice"),
    "--solution": ("solution", "field", "slice", *LOOK),
    "--mode": ("mode", "field", "slice", *LOOK),
    "--eigenvalues": ("eigenvalues", "against", *LOOK),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="+", type=Path, metavar="RESULT.h5", help="several results are drawn together")
    add("-o", "--output", type=Path, metavar="FILE", help=".png, .svg, .pdf or .html (default: beside the result)")
    add("--measure", metavar="NAME", help="the vertical axis (default: usually the first measure)")
    add("--against", metavar="NAME", help="the horizontal axis (default: the parameter)")
    add("--dots", action="store_const", const=True, help="show the computed points")
    what = parser.add_mutually_exclusive_group().add_argument
    points: dict[str, Any] = {"nargs": "*", "metavar": "POINT", "action": "extend"}
    what("--solution", **points, help="draw solutions, such as LP1 or BRANCH:POSITION (default: all special points)")
    what("--mode", **points, help="draw special points' critical modes")
    what("--eigenvalues", nargs="?", type=int, const=1, metavar="BRANCH", help="draw eigenvalues along a branch")
    add("--field", nargs="+", action="extend", metavar="NAME", help="the fields to draw (default: all)")
    add("--slice", nargs="+", action="extend", metavar="AXIS[=PLACE]", help="planes through a 3D domain, such as z=0.5")
    add("--title", metavar="TEXT", help="'' for none; here and in the labels, $...$ is mathematics")
    for axis in "xy":
        add(f"--{axis}label", metavar="TEXT")
        add(f"--{axis}lim", nargs=2, type=float, metavar=("LOW", "HIGH"))
    add("--size", nargs=2, type=float, metavar=("WIDTH", "HEIGHT"), help="in inches")


def main(args: argparse.Namespace) -> int:
    from ahtbd_hpc.results import read_result
    from ahtbd_hpc.results.display.atomic_output import checked_suffix

    results = [read_result(path) for path in args.results]
    detail = next((name for name in ("solution", "mode", "eigenvalues") if getattr(args, name) is not None), "")
    output = args.output or args.results[0].with_name(f"{args.results[0].stem}{detail and '-'}{detail}.png")
    is_page = checked_suffix(output, ".png", ".svg", ".pdf", ".html") == ".html"
    kind = "an HTML page" if is_page else f"--{detail}" if detail else "the diagram"
    for name in sorted({name for names in OPTIONS.values() for name in names} - set(OPTIONS[kind])):
        if getattr(args, name) is not None:
            raise InputError(f"--{name} does not apply to {kind}")
    if detail and len(results) > 1:
        raise InputError(f"{kind} draws one result at a time")
    slices = [_plane(text) for text in args.slice or ()]
    if is_page:
        from ahtbd_hpc.results.page import write_page

        write_page(results, output, args.measure, args.against, slices, args.title)
    else:
        from ahtbd_hpc.results import plots

        look = plots.Look(args.title, **{name: getattr(args, name) for name in LOOK})
        if not detail:
            plots.plot_diagram(results, output, args.measure, args.against, look, bool(args.dots))
        elif detail == "eigenvalues":
            plots.plot_eigenvalues(results[0], output, args.eigenvalues, args.against, look)
        else:
            points = getattr(args, detail)
            plots.plot_solutions(results[0], output, points, detail == "mode", args.field or (), slices, look)
    print(output)
    return 0


def _plane(text: str) -> tuple[str, float | None]:
    axis, equals, place = (part.strip() for part in text.lower().replace("\N{MINUS SIGN}", "-").partition("="))
    try:
        if axis in ("x", "y", "z"):
            return axis, float(place) if equals else None
    except ValueError:
        pass
    raise InputError(f"--slice {text}: give an axis and, unless you mean the middle, a place: x, or z=0.25")
