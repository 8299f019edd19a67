"""What is run, and the answers that it must give."""

from dataclasses import dataclass
from math import pi, sin
from pathlib import Path

from ahtbd_hpc.examples import example_path, example_tables

HERE = Path(__file__).resolve().parent

# The folds of the continuous problems. Second-order differences lie within FOLD_ERROR / cells^2 of them.
BRATU_FOLD = {1: 3.513830719, 2: 6.808124423, 3: 9.900}
FOLD_ERROR = {1: 2.0, 2: 2.0, 3: 4.0}
CUBE_FOLD_ERROR = 1e-3  # its value is known to four digits
SAME_GRID = 1e-6  # between two answers on one grid: both sides locate points far better than this
# The first special point of each flow on its packaged mesh, by the SciPy peer. The two sides' quadratures differ.
FLOWS = {"cylinder-wake": 46.665424, "lid-driven-cavity": 8029.0807, "sudden-expansion": 81.564070}
FLOW_ERROR = 1e-5  # as a share of the value
WAKE_ONSET, WAKE_ERROR = 46.65, 0.25  # published, for the finer meshes
CUBE_ONSET, CUBE_ERROR = 3389.0, 3.4  # published
DISK_FOLD, DISK_ERROR = 8.0, 1e-4  # the mesh's boundary is not quite a circle
ORBIT_ERROR = 3e-4  # the default tolerance in time
PAPER_EXAMPLES = {
    "turning-point": (0.0,),
    "cusp": (0.0,),
    "crossing": (0.0,),
    "two-circles": (-1.0, -1.0, -(0.75**0.5), 0.75**0.5, 1.0, 1.0),
    "unfolding": (-0.74557704, -0.0257834231, 0.08454183, 0.3591167564, 0.66103521),
}


@dataclass(frozen=True)
class Job:
    """One process to time. `expected` holds the parameter of every special point in order, if they are known."""

    name: str
    program: str  # "ahtbd", "show", or a script in peers/
    arguments: tuple[str, ...]
    expected: tuple[float, ...] | None = ()
    tolerance: float = SAME_GRID
    ranks: int = 1
    counted: bool = False  # count its MPI calls
    arms: tuple[int, ...] = ()  # of its branch points, where they are checked
    groups: int = 1

    @property
    def is_peer(self) -> bool:
        """The V-cycle is none: it must be timed in the same run as our side."""
        return self.program not in ("ahtbd", "show", "vcycle")


def _on(ranks: int) -> str:
    return f", {ranks} ranks" if ranks > 1 else ""


def _on_grid(problem: Path, dimension: int, cells: int) -> tuple[str, ...]:
    return str(problem), "--set", f"domain.cells={[cells] * dimension}"


def _laplacian_eigenvalue(cells: int, *waves: int) -> float:
    return sum((2 * cells * sin(wave * pi / (2 * cells))) ** 2 for wave in waves)


def bratu(dimension: int, cells: int, by: str = "ahtbd", ranks: int = 1, counted: bool = False) -> Job:
    shape = ("interval", "square", "cube")[dimension - 1]
    name = f"{by}: Bratu {cells}{' ²³'[dimension - 1]}".strip() + _on(ranks)
    if by == "ahtbd":
        program, arguments = by, _on_grid(example_path(f"bratu-{shape}"), dimension, cells)
    elif by == "SciPy":
        step_and_stop = ("0.5", "4") if dimension == 2 else ("1", "3")
        program, arguments = "scipy_bratu", (str(dimension), str(cells), *step_and_stop)
    else:
        program, arguments = f"{by.lower()}_bratu", (str(cells),)
    tolerance = FOLD_ERROR[dimension] / cells**2 + (CUBE_FOLD_ERROR if dimension == 3 else SAME_GRID)
    return Job(name + ", counted" * counted, program, arguments, (BRATU_FOLD[dimension],), tolerance, ranks, counted)


def brusselator(cells: int, by: str = "ahtbd") -> Job:
    name, hopf = f"{by}: Brusselator {cells}²", 5 + 0.012 * _laplacian_eigenvalue(cells, 1, 1)
    if by == "SciPy":
        return Job(name, "scipy_brusselator", (str(cells),), (hopf,))
    return Job(name, by, _on_grid(HERE / "brusselator-square.toml", 2, cells), (hopf,))


def allen_cahn(cells: int) -> Job:
    points = _laplacian_eigenvalue(cells, 1, 1), _laplacian_eigenvalue(cells, 1, 2)
    return Job(
        f"ahtbd: Allen-Cahn {cells}²",
        "ahtbd",
        _on_grid(example_path("allen-cahn-square"), 2, cells),
        points,
        arms=(4, 10),
    )


def flow(name: str, by: str = "ahtbd") -> Job:
    """The first branch only, which is all that the peer follows."""
    problem, onset = example_path(name), FLOWS[name]
    if by == "SciPy":
        program, arguments = "scipy_flows", (name, str(problem.with_name(example_tables(name)["domain"]["mesh"])))
    else:
        program, arguments = by, (str(problem), "--set", "continuation.depth=0")  # type: ignore[assignment]
    return Job(f"{by}: {name}", program, arguments, (onset,), FLOW_ERROR * onset)


def refined_wake(refine: int, ranks: int = 1, narrow: bool = False) -> Job:
    changes = [f"domain.refine={refine}", *["parameters.Re=44", "continuation.range=[44, 50]"] * narrow]
    arguments = (str(example_path("cylinder-wake")), *(word for change in changes for word in ("--set", change)))
    name = f"ahtbd: cylinder-wake, refine = {refine}{', Re 44 to 50' * narrow}{_on(ranks)}"
    return Job(name, "ahtbd", arguments, (WAKE_ONSET,), WAKE_ERROR, ranks)


def convection_cube(cells: int, ranks: int = 1) -> Job:
    arguments = _on_grid(HERE / "convection-cube.toml", 3, cells)
    return Job(f"ahtbd: convection {cells}³{_on(ranks)}", "ahtbd", arguments, (CUBE_ONSET,), CUBE_ERROR, ranks)


def disk(refine: int) -> Job:
    arguments = str(example_path("bratu-disk")), "--set", f"domain.refine={refine}"
    return Job(f"ahtbd: Bratu on a disk, refine = {refine}", "ahtbd", arguments, (DISK_FOLD,), DISK_ERROR)


def many_branches(groups: int) -> Job:
    """Allen-Cahn on its packaged grid, with 47 branches. Its answers are checked only against each other."""
    arguments = str(example_path("allen-cahn-square")), "--set", "continuation.range=[0, 190]"
    name = f"ahtbd: Allen-Cahn to 190{f', {groups} groups' * (groups > 1)}"
    return Job(name, "ahtbd", arguments, None, ranks=groups, groups=groups)


def brusselator_orbits(by: str = "ahtbd") -> Job:
    name, hopf = f"{by}: Brusselator's orbits", (0.012 * _laplacian_eigenvalue(200, 1) / 0.45) ** 0.5
    if by == "AUTO":
        return Job(name, "auto_brusselator", ("200",), (hopf,))
    return Job(name, by, (str(HERE / "brusselator-orbits.toml"),), (hopf,))


def ginzburg_landau(factor: int) -> Job:
    """The uniform oscillation starts at 0. With k² the grid's least eigenvalue, it turns unstable at k² / 2."""
    cells = [48 * factor, 32 * factor]
    arguments = str(HERE / "ginzburg-landau.toml"), "--set", f"domain.cells={cells}"
    points = 0.0, _laplacian_eigenvalue(cells[0], 1) / pi**2 / 2
    return Job(f"ahtbd: Ginzburg-Landau orbits {cells[0]} by {cells[1]}", "ahtbd", arguments, points, ORBIT_ERROR)


def paper_examples() -> tuple[Job, ...]:
    return tuple(
        Job(f"ahtbd: {name}", "ahtbd", (str(example_path(name)),), points) for name, points in PAPER_EXAMPLES.items()
    )


def vcycle(cells: int) -> Job:
    return Job(f"PETSc: V-cycle {cells}²", "vcycle", (str(cells),))


def show(run: Job) -> Job:
    return Job(f"{run.name}, show", "show", (run.name,))
