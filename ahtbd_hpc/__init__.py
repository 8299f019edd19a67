"""Automatic bifurcation diagrams of PDEs, from a laptop to a cluster.

The names here are the whole public interface. Each is imported on first use, so reading and plotting results needs
neither PETSc nor MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ahtbd_hpc.api.analysis import follow, refine
    from ahtbd_hpc.api.plotting import (
        export,
        plot,
        plot_eigenvalues,
        plot_multipliers,
        plot_phase,
        plot_series,
        plot_solutions,
        plot_space_time,
    )
    from ahtbd_hpc.api.problems import build_problem, load_example, load_problem
    from ahtbd_hpc.api.running import run
    from ahtbd_hpc.api.simulation import simulate
    from ahtbd_hpc.api.stepping import Trace, trace
    from ahtbd_hpc.core.errors import InputError, ResourceMissing
    from ahtbd_hpc.core.events import BranchEnded, BranchStarted, Doubt, PointFound, SpecialFound
    from ahtbd_hpc.core.petsc import MPI, PETSc
    from ahtbd_hpc.discretization.user import DerivativeCheck, NumpySystem, PetscSystem, check_derivatives
    from ahtbd_hpc.model import Problem
    from ahtbd_hpc.results import Branch, PeriodicOrbit, Result, SpecialPoint, read_result
    from ahtbd_hpc.results.refinement import RefinedPoint, Refinement

__version__ = "0.2.0"

_HOMES = {
    "results.refinement": ("RefinedPoint", "Refinement"),
    "api.analysis": ("follow", "refine"),
    "api.plotting": (
        "export",
        "plot",
        "plot_eigenvalues",
        "plot_multipliers",
        "plot_phase",
        "plot_series",
        "plot_solutions",
        "plot_space_time",
    ),
    "api.problems": ("build_problem", "load_example", "load_problem"),
    "api.running": ("run",),
    "api.simulation": ("simulate",),
    "api.stepping": ("Trace", "trace"),
    "core.errors": ("InputError", "ResourceMissing"),
    "core.events": ("BranchEnded", "BranchStarted", "Doubt", "PointFound", "SpecialFound"),
    "core.petsc": ("MPI", "PETSc"),
    "discretization.user": ("DerivativeCheck", "NumpySystem", "PetscSystem", "check_derivatives"),
    "model": ("Problem",),
    "results": ("Branch", "PeriodicOrbit", "Result", "SpecialPoint", "read_result"),
}

__all__ = [
    "Branch", "BranchEnded", "BranchStarted", "DerivativeCheck", "Doubt", "InputError", "MPI", "NumpySystem", "PETSc",
    "PeriodicOrbit", "PetscSystem", "PointFound", "Problem", "RefinedPoint", "Refinement", "ResourceMissing", "Result",
    "SpecialFound", "SpecialPoint", "Trace", "build_problem", "check_derivatives", "export", "follow", "load_example",
    "load_problem", "plot", "plot_eigenvalues", "plot_multipliers", "plot_phase", "plot_series", "plot_solutions",
    "plot_space_time", "read_result", "refine", "run", "simulate", "trace",
]  # fmt: skip

if not TYPE_CHECKING:  # so that type checkers still report a misspelt name

    def __getattr__(name):
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__
