"""A user's own system for the kill test: a string with a subcritical pitchfork and its two folds."""

import sys

import numpy as np
import scipy.sparse as sp

import ahtbd_hpc

NODES = 120
laplacian = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(NODES, NODES)) * (NODES + 1) ** 2

system = ahtbd_hpc.NumpySystem(
    lambda u, p: laplacian @ u + p["r"] * u + 4 * u**3 - u**5,
    np.zeros(NODES),
    {"r": 4.0},
    jacobian=lambda u, p: laplacian + sp.diags(p["r"] + 12 * u**2 - 5 * u**4),
    measures=lambda u, p: {"mean": u.mean()},
)
ahtbd_hpc.run(system, sys.argv[1], resume=True, range=(4, 12))
