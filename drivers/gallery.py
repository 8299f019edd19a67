"""Run every packaged example, and remake docs/gallery.md and the pictures in docs/images.

    python drivers/gallery.py [EXAMPLE...] [--results FOLDER] [--docs FOLDER]

With names, only those pictures are remade, and the page is not. Results that the folder already holds are reused.
"""

import argparse
import sys
from collections.abc import Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

from gallery_checks import REFERENCES, checks, faults
from matplotlib.figure import Figure
from PIL import Image

import ahtbd_hpc as ahtbd
from ahtbd_hpc.results import plots
from ahtbd_hpc.results.fields.slices import dimension

# The README's problem file, as changes to an example.
README = {
    "continuation.range": [0, 70],
    "continuation.step": 3.5,
    "continuation.at": [],
    "measures.probe": "at(u, 0.3, 0.15)",
}
DOTS_PER_INCH = 110
COLOURS = 256  # a palette makes the files half the size

INTRODUCTION = """\
# Gallery

Every packaged example, with the numbers that it is checked against. To run one:

```sh
ahtbd example two-circles -o circles.toml
ahtbd run circles.toml
```

The references are for the continuous problem unless noted. The computed values are on the example's mesh, so their last
digits are the mesh's error, which [`ahtbd refine`](refine-and-follow.md) estimates. "The paper" is Hao and Zheng's:
see [the method](method.md). The tests check every example, the larger ones on coarser meshes.
`python drivers/gallery.py` remakes this page from `drivers/gallery.toml`.
"""


def save(figures: Sequence[Figure], path: Path, dots_per_inch: int = DOTS_PER_INCH) -> None:
    """The figures side by side, in one picture."""
    parts = []
    for figure in figures:
        figure.savefig(buffer := BytesIO(), format="png", dpi=dots_per_inch)
        parts.append(Image.open(buffer))
    whole = Image.new("RGB", (sum(part.width for part in parts), max(part.height for part in parts)), "white")
    left = 0
    for part in parts:
        whole.paste(part, (left, (whole.height - part.height) // 2))
        left += part.width
    whole.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def draw(result: ahtbd.Result, picture: Mapping[str, Any]) -> list[Figure]:
    look = plots.Look("", xlim=picture.get("xlim"), size=picture.get("size", (5.8, 3.3)))
    figures = [plots.plot_diagram([result], None, picture.get("measure"), look=look)]
    if "points" in picture:
        is_profile = all(dimension(space) < 2 for space in result.spaces.values())
        xlim, ylim = picture.get("view", (None, None))
        look = plots.Look("", xlim=xlim, ylim=ylim, size=(4.9 if is_profile or xlim else 3.7, 3.3))
        extras = {key: picture[key] for key in ("fields", "modes", "streamlines", "deform") if key in picture}
        figures.append(plots.plot_solutions(result, None, picture["points"], look=look, **extras))
    return figures


def draw_for_readme(folder: Path) -> list[Figure]:
    result = ahtbd.run(ahtbd.load_example("allen-cahn-square", README), folder / "readme.h5", resume=True, quiet=True)
    look = plots.Look("", r"$\lambda$", "$u(0.3, 0.15)$", size=(6.0, 4.2))
    points = [f"{arm.id}:-1" for arm in result.branches if arm.parent == "BP2" and arm.measures["probe"][-1] > 0]
    solutions = plots.plot_solutions(result, None, points, look=plots.Look("", "", "", size=(5.2, 4.2)))
    return [plots.plot_diagram([result], look=look), solutions]


def section(name: str, result: ahtbd.Result) -> str:
    def listed(values: Sequence[float]) -> str:
        return ", ".join(f"{round(value, 10) + 0:.9g}" for value in values) or "none"

    reference = REFERENCES[name]
    size = f"{result.unknowns:,} unknown{'s' * (result.unknowns > 1)}"
    lines = [
        f"## {name}\n",
        f"{result.title}. [Problem file](../ahtbd_hpc/examples/{name}.toml); {size}.\n",
        f"![The diagram of {name}](images/{name}.png)\n",
        f"| {'Checked (among more points)' if reference.get('partial') else 'Checked'} | Reference | Computed |",
        "|---|---|---|",
        *(f"| {each.label} | {listed(each.expected)} | {listed(each.found)} |" for each in checks(result, reference)),
        f"\n{reference['source']}\n",
    ]
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="EXAMPLE")
    parser.add_argument("--results", type=Path, default=Path("out/gallery"))
    parser.add_argument("--docs", type=Path, default=Path(__file__).resolve().parent.parent / "docs")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in REFERENCES]:
        parser.error(f"there is no example {unknown[0]!r}; the examples are {', '.join(REFERENCES)}")
    images = options.docs / "images"
    for folder in (options.results, images):
        folder.mkdir(parents=True, exist_ok=True)
    sections, status = [INTRODUCTION], 0
    for name in options.names or REFERENCES:
        result = ahtbd.run(ahtbd.load_example(name), options.results / f"{name}.h5", resume=True, quiet=True)
        wrong = faults(result, REFERENCES[name])
        print(f"{name}: {'; '.join(wrong) or 'holds'}", flush=True)
        status |= bool(wrong)
        save(draw(result, REFERENCES[name].get("picture", {})), images / f"{name}.png")
        sections.append(section(name, result))
    if not options.names:
        save(draw_for_readme(options.results), images / "readme.png", 160)
        (options.docs / "gallery.md").write_text("\n".join(sections), encoding="utf-8")
    return status


if __name__ == "__main__":
    sys.exit(main())
