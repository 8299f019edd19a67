"""A hyperelastic cantilever, whose stress comes from its energy, against Euler's load."""

import pytest

import ahtbd_hpc as ahtbd


def test_a_thin_beam_buckles_at_eulers_load():
    """The stress is a small difference of terms of size 1, so Newton's method also meets much rounding noise."""
    problem = ahtbd.build_problem(
        domain={"box": [[0, 1], [0, "t"]], "cells": [20, 1], "degree": 2},
        parameters={"load": 0, "t": 0.04, "mu": 1, "lambda": 1.5},
        vectors={"displacement": ["u", "v"]},
        definitions={
            "F": "I + grad(displacement)",
            "energy": "mu/2*(inner(F, F) - 2) - mu*log(det(F)) + lambda/2*log(det(F))^2",
            "modulus": "4*mu*(lambda + mu)/(lambda + 2*mu)",
        },
        equations={"displacement": "div(diff(energy, F))"},
        boundary={
            "xmin": {"displacement": 0},
            "xmax": {"displacement": {"flux": ["-load*pi^2*modulus*t^2/48", 0]}},
        },
        continuation={"parameter": "load", "range": [0, 1.5], "step": 0.4, "depth": 0},
    )
    result = ahtbd.run(problem, quiet=True)
    (point,) = result.special
    assert (point.type, point.parameter) == ("branch", pytest.approx(1, abs=0.005))
    assert point.details["criticality"] == "supercritical pitchfork" and not result.doubts
