"""Lagrange finite elements on a mesh file or a box."""

from ahtbd_hpc.discretization.fem.system import FiniteElementSystem

__all__ = ["FiniteElementSystem"]
