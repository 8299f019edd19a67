"""Figures fit for a paper. Each function gives a matplotlib figure, and saves it if it is given a path."""

from ahtbd_hpc.results.plots.diagram import plot_diagram
from ahtbd_hpc.results.plots.eigenvalues import plot_eigenvalues, plot_multipliers
from ahtbd_hpc.results.plots.motion import plot_phase, plot_series, plot_space_time
from ahtbd_hpc.results.plots.solutions import plot_solutions
from ahtbd_hpc.results.plots.style import Look

__all__ = [
    "Look",
    "plot_diagram",
    "plot_eigenvalues",
    "plot_multipliers",
    "plot_phase",
    "plot_series",
    "plot_solutions",
    "plot_space_time",
]
