"""From a problem file to equations as symbols. Nothing here needs PETSc, and no text is ever run as code."""

from ahtbd_hpc.model.derived import changed, differences, in_dimension, refined
from ahtbd_hpc.model.file.loading import load_problem, parse_problem
from ahtbd_hpc.model.problem import Problem

__all__ = ["Problem", "changed", "differences", "in_dimension", "load_problem", "parse_problem", "refined"]
