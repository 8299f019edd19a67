"""Compiling a problem against AUTO-07p, and reading its output."""

import os
import subprocess
import sys
from pathlib import Path

from stopwatch import timing


def compile_problem(source: Path, program: str) -> None:
    home = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"))
    objects = sorted(home.glob("lib/*.o"))
    if not objects:
        sys.exit(f"AUTO-07p is not in {home}: install Debian's auto-07p, or set AUTO_DIR")
    libraries = [f"-L{home}/lib", "-lauto_c", "-l:libgfortran.so.5", "-fopenmp", "-lm"]
    with timing("compile"):
        subprocess.run(["cc", "-O2", f"-I{home}/include", source, *objects, *libraries, "-o", program], check=True)


def branch_rows() -> list[list[str]]:
    """The points of the last run, without the headers."""
    return [row for row in map(str.split, Path("fort.7").read_text().splitlines()) if row and row[0] != "0"]
