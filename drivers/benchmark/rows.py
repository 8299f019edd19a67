"""The figures, and how each is worked out from the jobs' records."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, TypeAlias

from . import jobs
from .jobs import Job

Record: TypeAlias = dict[str, Any]
RANKS = (1, 2, 4, 8)


@dataclass(frozen=True)
class Row:
    key: str  # selects it on the command line; rows that share a key come together
    title: str
    jobs: tuple[Job, ...]
    figure: Callable[..., float]  # of the jobs' records
    unit: str
    same_grid: bool = False  # the jobs solve the same discrete equations, and so must agree closely


def faster(ours: Record, theirs: Record) -> float:
    return theirs["seconds"] / ours["seconds"]


def _ratio(figure: str, per: str) -> Callable[[Record, Record], float]:
    return lambda a, b: (a[figure] / a[per]) / (b[figure] / b[per])


def _speed(key: str, title: str, ours: Job, theirs: Job) -> Row:
    same_grid = not theirs.program.startswith(("pyoomph", "auto", "scipy_flows"))
    return Row(key, title, (ours, theirs), faster, "× as fast", same_grid=same_grid)


def _large_flows() -> list[Row]:
    cube, wake, per_unknown = jobs.convection_cube, jobs.refined_wake, _ratio("seconds", "unknowns")
    gigabytes = " GB on the largest rank"
    return [
        Row("convection", "Convection 16³ against 8³, time per unknown", (cube(16), cube(8)), per_unknown, "×"),
        Row("convection", "Convection 16³, memory", (cube(16),), _gigabytes, " GB"),
        Row("convection-ranks", "Convection 16³, two ranks against one", (cube(16, 2), cube(16)), faster, "× as fast"),
        Row("convection-24", "Convection 24³ on two ranks, memory", (cube(24, 2),), _gigabytes, gigabytes),
        Row("convection-24", "Convection 24³ against 12³ on two ranks, Krylov iterations a solve",
            (cube(24, 2), cube(12, 2)), lambda fine, coarse: _iterations(fine) / _iterations(coarse), "×"),
        Row("wake", "The wake with `refine = 2` against 0, time per unknown", (wake(2), jobs.flow("cylinder-wake")),
            per_unknown, "×"),
        Row("wake-ranks", "The wake with `refine = 2`, two ranks against one", (wake(2, 2), wake(2)),
            faster, "× as fast"),
        Row("wake-3", "The wake with `refine = 3` on two ranks, memory", (wake(3, 2, True),), _gigabytes, gigabytes),
    ]  # fmt: skip


def _orbits() -> list[Row]:
    growth, title = (jobs.ginzburg_landau(4), jobs.ginzburg_landau(1)), "Orbits on 192 by 128 cells against 48 by 32"
    orbits = jobs.brusselator_orbits
    return [
        _speed("orbits", "The Brusselator's orbits in 1D, against AUTO-07p", orbits(), orbits("AUTO")),
        Row("orbit-growth", f"{title}, time per unknown", growth, _ratio("seconds", "unknowns"), "×"),
        Row("orbit-growth", f"{title}, memory per unknown", growth, _ratio("peak_bytes", "unknowns"), "×"),
    ]


def _gigabytes(record: Record) -> float:
    return record["peak_bytes"] / 1e9


def _iterations(record: Record) -> float:
    return record["work"]["krylov"] / record["work"]["krylov_solves"]


def make_rows(small: bool) -> list[Row]:
    """`small` shrinks the grids, to try the benchmark itself."""
    low, middle, high = (16, 24, 32) if small else (256, 512, 1024)
    cubes = (8, 8, 10) if small else (32, 48, 100)
    base, million = jobs.bratu(2, low), jobs.bratu(2, high)
    shared, growth = jobs.bratu(2, high, ranks=2), (jobs.bratu(3, cubes[2]), jobs.bratu(3, cubes[1]))
    cube, counted = cubes[0], tuple(jobs.bratu(2, middle, ranks=ranks, counted=True) for ranks in RANKS)
    return [
        _speed("256", f"Bratu {low}², against SciPy", base, jobs.bratu(2, low, "SciPy")),
        _speed("512", f"Bratu {middle}², against SciPy", jobs.bratu(2, middle), jobs.bratu(2, middle, "SciPy")),
        _speed("pyoomph", f"Bratu {low}², against pyoomph", base, jobs.bratu(2, low, "pyoomph")),
        Row("1024", f"Bratu {high}², time", (million, jobs.vcycle(high)),
            lambda ours, cycle: ours["seconds"] / cycle["cycle"], " V-cycles"),
        Row("1024", f"Bratu {high}², memory", (million,),
            lambda ours: ours["peak_bytes"] / ours["unknowns"] / 1e3, " kB an unknown"),
        _speed("cube", f"Bratu {cube}³, against SciPy", jobs.bratu(3, cube), jobs.bratu(3, cube, "SciPy")),
        Row("growth", f"Bratu {cubes[2]}³ against {cubes[1]}³, time per unknown", growth,
            _ratio("seconds", "unknowns"), "×"),
        Row("growth", f"Bratu {cubes[2]}³ against {cubes[1]}³, memory per unknown", growth,
            _ratio("peak_bytes", "unknowns"), "×"),
        _speed("ranks", f"Bratu {high}², two ranks against one", shared, million),
        Row("ranks", f"Bratu {high}², memory per rank, two against one", (shared, million),
            lambda two, one: 100 * two["peak_bytes"] / one["peak_bytes"], "%"),
        _speed("hopf", f"Brusselator {low}², against SciPy", jobs.brusselator(low), jobs.brusselator(low, "SciPy")),
        *(_speed("flows", f"`{name}`, against SciPy", jobs.flow(name), jobs.flow(name, "SciPy"))
          for name in jobs.FLOWS),
        *_large_flows(),
        *_orbits(),
        Row("disk", "Bratu on a disk with `refine = 5` against 3, time per unknown", (jobs.disk(5), jobs.disk(3)),
            _ratio("seconds", "unknowns"), "×"),
        _speed("groups", "47 branches, two groups against one rank", jobs.many_branches(2), jobs.many_branches(1)),
        Row("allen-cahn", f"Allen-Cahn {low}², time per point against Bratu's", (jobs.allen_cahn(low), base),
            _ratio("seconds", "points"), "×"),
        Row("checkpoints", f"Checkpoints and other output, the worse of Bratu {low}² and {high}²", (base, million),
            lambda *runs: max(100 * run["times"]["output"] / run["seconds"] for run in runs), "%"),
        Row("show", f"`ahtbd show` on the {high}² result", (million, jobs.show(million)),
            lambda _, shown: shown["seconds"], " s"),
        Row("paper", "The slowest of the paper's five algebraic examples", jobs.paper_examples(),
            lambda *runs: max(run["seconds"] for run in runs), " s"),
        _speed("auto", "Bratu in 1D, against AUTO-07p", jobs.bratu(1, 400), jobs.bratu(1, 400, "AUTO")),
        Row("counts", f"Bratu {middle}², Krylov iterations on 8 ranks against 1", counted,
            lambda *runs: runs[-1]["work"]["krylov"] / max(runs[0]["work"]["krylov"], 1), "×", same_grid=True),
    ]  # fmt: skip


def disagreements(row: Row, records: Mapping[str, Record]) -> list[str]:
    """Why the row's figure cannot be trusted. Empty when every job that was run gave its known answer."""
    found, done = [], [(job, records[job.name]) for job in row.jobs if job.name in records]
    for job, record in done:
        if "error" in record:
            found.append(f"{job.name} failed: {record['error']}")
        elif job.expected is not None and not _close(record.get("answers", []), job.expected, job.tolerance):
            found.append(f"{job.name} gave {record['answers']}, not {list(job.expected)}")
        elif job.arms and tuple(record["arms"]) != job.arms:
            found.append(f"{job.name} gave branch points with {record['arms']} arms, not {list(job.arms)}")
    if row.same_grid and not found:
        for (first, one), (second, other) in combinations(done, 2):
            if not _close(one["answers"], other["answers"], jobs.SAME_GRID):
                found.append(f"{first.name} gave {one['answers']}, but {second.name} gave {other['answers']}")
    return found


def _close(answers: list[float], expected: Sequence[float], tolerance: float) -> bool:
    return len(answers) == len(expected) and all(abs(a - b) <= tolerance for a, b in zip(sorted(answers), expected))
