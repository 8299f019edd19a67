"""From a problem file to equations as symbols. Nothing here needs PETSc, and no text is ever run as code."""

from ahtbd_hpc.model.compare import differences
from ahtbd_hpc.model.derived import changed, in_dimension, refined
from ahtbd_hpc.model.file.loading import load_problem, parse_problem
from ahtbd_hpc.model.problem import Problem
from ahtbd_hpc.model.stretching import box_at

__all__ = ["Problem", "box_at", "changed", "differences", "in_dimension", "load_problem", "parse_problem", "refined"]
