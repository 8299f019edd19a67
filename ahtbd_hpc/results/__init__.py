"""Result files, tables, plots and export. Reading needs neither PETSc nor MPI."""

from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.hdf5.reader import read_result
from ahtbd_hpc.results.orbit import PeriodicOrbit
from ahtbd_hpc.results.result import Branch, Result, SpecialPoint
from ahtbd_hpc.results.stored_arrays import Mesh

__all__ = ["Branch", "Mesh", "PeriodicOrbit", "Result", "ResultError", "SpecialPoint", "read_result"]
