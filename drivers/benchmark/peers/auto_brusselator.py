"""The Brusselator's orbits in AUTO-07p, with multipliers. Usage: auto_brusselator.py CELLS [POINTS]

It starts just below the Hopf point and follows the orbits to L = 0.9, or for POINTS points. Six intervals of four
Gauss points are fewer than a user would take, which is in AUTO's favour.
"""

import subprocess
import sys
from pathlib import Path

from auto_build import branch_rows, compile_problem
from stopwatch import report, timing

SHARED = "NDIM={size}, JAC=1, NPAR=11, NPR=1000, IID=0, IPLT=0, EPSL=1e-7, EPSU=1e-7, EPSS=1e-5, DSMIN=1e-5, IADS=1\n"
STEADY = "IPS=1, IRS=0, ILP=0, ICP=[1], ISP=2, ISW=1, NMX=20, DS=0.02, DSMAX=0.02, STOP=['HB1']\n"
PERIODIC = """IPS=2, IRS=2, ILP=1, ICP=[1,11], ISP=2, ISW=1, NTST=6, NCOL=4, IAD=3, NMX={points}, DS=0.5, DSMAX=1.0
UZSTOP={{1: 0.9}}
"""


def follow(size: int, constants: str) -> list[list[str]]:
    Path("fort.2").write_text(SHARED.format(size=size) + constants)
    with timing("linear"):
        subprocess.run(["./orbits"], check=True, stdout=subprocess.DEVNULL)
    return branch_rows()


def main(cells: int, points: int) -> None:
    compile_problem(Path(__file__).with_suffix(".c"), "orbits")
    size = 2 * (cells - 1)
    hopf = [float(row[4]) for row in follow(size, STEADY) if row[2] == "3"]
    Path("fort.8").rename("fort.3")
    orbits = follow(size, PERIODIC.format(points=points))
    counts = {"unknowns": size, "points": len(orbits), "eigenvalues": size * len(orbits)}
    report(**counts, answers=hopf, period=float(orbits[-1][-1]), version="AUTO-07p")


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 1000)
