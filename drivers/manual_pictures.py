"""Remake the pictures of docs/post-processing.md and docs/tutorial.md.

    python drivers/manual_pictures.py [PICTURE...] [--results FOLDER] [--docs FOLDER]

Results that the folder already holds are reused. The tutorial's wake takes about two minutes.
"""

import argparse
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gallery import save
from matplotlib.figure import Figure

import ahtbd_hpc as ahtbd

ROOT = Path(__file__).resolve().parent.parent


def example(name: str, folder: Path, overrides: Mapping[str, Any]) -> ahtbd.Result:
    return ahtbd.run(ahtbd.load_example(name, overrides), folder / f"{name}.h5", resume=True, quiet=True)


def crowded(folder: Path) -> list[Figure]:
    result, look = example("swift-hohenberg", folder, {}), dict[str, Any](title="", size=(5.2, 3.2))
    return [ahtbd.plot(result, **look), ahtbd.plot(result, xlim=(-0.38, -0.32), **look)]


def streamlines(folder: Path) -> list[Figure]:
    near_the_pitchfork = {"parameters.Re": 75, "continuation.range": [75, 100], "continuation.step": 5}
    result = example("sudden-expansion", folder, near_the_pitchfork)
    return [ahtbd.plot_solutions(result, points="2:-1", fields="vorticity", streamlines=True, xlim=(-2, 16), title="")]


def orbit(folder: Path) -> list[Figure]:
    result = example("brusselator", folder, {"domain.cells": 30, "continuation.orbits": True})
    look = dict[str, Any](points="2:-1", title="")
    return [
        ahtbd.plot_space_time(result, fields="u", size=(3.4, 2.9), **look),
        ahtbd.plot_phase(result, size=(3.2, 2.9), **look),
        ahtbd.plot_multipliers(result, size=(3.0, 2.9), **look),
    ]


def wake(folder: Path) -> list[Figure]:
    """The problem file is the one that the tutorial prints."""
    text = re.search(r"<!-- file: wake.toml -->\n```toml\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    assert text
    (folder / "wake.toml").write_text(text[1])
    (folder / "cylinder.msh").write_bytes((ROOT / "ahtbd_hpc/examples/cylinder.msh").read_bytes())
    problem, options = ahtbd.load_problem(folder / "wake.toml"), dict[str, Any](resume=True, quiet=True)
    diagram = ahtbd.run(problem, folder / "wake.h5", **options)
    return growth(ahtbd.simulate(problem, folder / "growth.h5", until=200, start=(diagram, "1:-1"), **options))


def growth(simulation: ahtbd.Result) -> list[Figure]:
    zoom = dict[str, Any](xlim=(-2, 16), ylim=(-3, 3), size=(5.2, 3.6))
    return [
        ahtbd.plot_series(simulation, measures="across", title="", size=(4.6, 3.6)),
        ahtbd.plot_solutions(simulation, snapshots=2, fields="vorticity", title="", **zoom),
    ]


PICTURES: dict[str, Callable[[Path], list[Figure]]] = {
    "plot-crowded": crowded,
    "plot-streamlines": streamlines,
    "plot-orbit": orbit,
    "tutorial-wake": wake,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="PICTURE", help=", ".join(PICTURES))
    parser.add_argument("--results", type=Path, default=Path("out/manual"))
    parser.add_argument("--docs", type=Path, default=ROOT / "docs")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in PICTURES]:
        parser.error(f"there is no picture {unknown[0]!r}; the pictures are {', '.join(PICTURES)}")
    for folder in (options.results, options.docs / "images"):
        folder.mkdir(parents=True, exist_ok=True)
    for name in options.names or PICTURES:
        save(PICTURES[name](options.results), path := options.docs / "images" / f"{name}.png")
        print(path, flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
