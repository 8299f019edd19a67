#!/bin/bash
# Strong and weak scaling of a problem on a box, on 1, 2, 4, ... ranks up to the job's size:
#
#   sbatch --ntasks=N --exclusive slurm/scaling.sbatch PROBLEM.toml FOLDER CELLS...
#
# CELLS are the cells along each axis on one rank. The strong study keeps that grid, and the weak one refines
# it so that each rank's share stays the same. The table goes to FOLDER/scaling.csv. Runs that exist are kept.
#
#SBATCH --job-name=ahtbd-scaling
#SBATCH --ntasks=2
#SBATCH --time=1:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
if [ $# -lt 3 ]; then
    echo "usage: sbatch scaling.sbatch PROBLEM.toml FOLDER CELLS..." >&2
    exit 2
fi
problem=$1 folder=$2 cells=("${@:3}")
mkdir -p "$folder"

# The TOML list of cells for a grid that is $1 times as large.
grid() {
    echo "${cells[@]}" | awk -v times="$1" '{ for (i = 1; i <= NF; i++) $i = int($i * times ^ (1 / NF) + 0.5) } 1' OFS=,
}

for ((ranks = 1; ranks <= SLURM_NTASKS; ranks *= 2)); do
    nodes=$(((ranks * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS))
    for study in strong weak; do
        [ "$study $ranks" = "weak 1" ] && continue
        [ $study = weak ] && times=$ranks || times=1
        srun --nodes=$nodes --ntasks=$ranks ahtbd run "$problem" -o "$folder/$study-$ranks.h5" \
            --set "domain.cells=[$(grid "$times")]" --groups 1 --store none --resume --quiet
    done
done

python3 - "$folder" <<'PYTHON' | tee "$folder/scaling.csv"
import json, pathlib, subprocess, sys

folder = pathlib.Path(sys.argv[1])
first = None
print("study,ranks,unknowns,steps,krylov,seconds,efficiency")
for study in ("strong", "weak"):
    for ranks in sorted(int(path.stem.split("-")[1]) for path in folder.glob("strong-*.h5")):
        path = folder / ("strong-1.h5" if ranks == 1 else f"{study}-{ranks}.h5")
        run = json.loads(subprocess.check_output(["ahtbd", "show", path, "--json"]))
        work = run["work"]
        # Core-seconds per unknown: constant under perfect scaling of either kind.
        cost = work["seconds"] * ranks / run["unknowns"]
        first = first or cost
        print(f"{study},{ranks},{run['unknowns']},{work['steps']},{work['krylov']},{work['seconds']:.2f},{first / cost:.2f}")
PYTHON
