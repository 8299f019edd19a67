"""The 1D Bratu job in AUTO-07p: compile the problem, run it, read the fold. Usage: auto_bratu.py CELLS

AUTO collocates at four points in each of CELLS / 4 intervals. It gives no eigenvalues for boundary value problems.
"""

import subprocess
import sys
from pathlib import Path

from auto_build import branch_rows, compile_problem
from stopwatch import report, timing

CONSTANTS = """NDIM=2, IPS=4, IRS=0, ILP=1, ICP=[1,2], NBC=2, NINT=0, NPAR=2, JAC=0
NTST={intervals}, NCOL=4, IAD=3, ISP=2, ISW=1, IPLT=0, NMX=200, NPR=200, IID=0
EPSL=1e-8, EPSU=1e-8, EPSS=1e-6, DS=0.5, DSMIN=1e-4, DSMAX=0.5, IADS=1
UZSTOP={{2: 4.0}}
"""


def main(cells: int) -> None:
    compile_problem(Path(__file__).with_suffix(".c"), "bratu")
    Path("fort.2").write_text(CONSTANTS.format(intervals=cells // 4))
    with timing("linear"):
        subprocess.run(["./bratu"], check=True, stdout=subprocess.DEVNULL)
    rows = branch_rows()
    folds = [float(row[4]) for row in rows if row[2] == "5"]
    report(unknowns=2 * (cells + 1), points=len(rows), eigenvalues=0, answers=folds, version="AUTO-07p")


if __name__ == "__main__":
    main(int(sys.argv[1]))
