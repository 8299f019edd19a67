"""Vectors, tensors and derivatives by a definition, against NumPy and against the component form."""

import random
from contextlib import suppress

import numpy as np
import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.kernels import Kernel
from ahtbd_hpc.model import differences, in_dimension, parse_problem
from ahtbd_hpc.model.expressions.tensors import components, shape
from ahtbd_hpc.model.file.source import Source
from ahtbd_hpc.model.vocabulary import Vocabulary
from tests.model.support import bratu

FLOW = """
domain = { box = [[0, 1], [0, 1]], cells = 4, degree = { p = 1 } }
parameters.a = 2
vectors.velocity = ["u", "v"]
continuation = { parameter = "a", range = [1, 3] }
mass.p = 0
boundary.xmin.velocity = ["y", 0]

[equations]
velocity = "div(grad(velocity)/a - p*I) - dot(velocity, grad(velocity))"
p = "div(velocity)"
"""
ON_MESH = "domain={ mesh = 'a.msh', degree = { p = 1 } }"


def flow(*overrides):
    return parse_problem(FLOW, name="flow.toml", overrides=overrides)


def evaluated(text, dimension=3, **definitions):
    """The expression at a random state of a vector w, with that vector's value and gradient."""
    fields = ["w1", "w2", "w3"][:dimension]
    overrides = [f"definitions.{name}={value}" for name, value in definitions.items()]
    source = Source(f"vectors.w = {fields}", "test", None, tuple(overrides))
    words, rng = Vocabulary(fields, [], ["a"], dimension, source), np.random.default_rng(1)
    w, gradient = rng.normal(size=dimension), 0.3 * rng.normal(size=(dimension, dimension))
    values = dict(zip(words.symbols.values, w)) | dict(zip(np.ravel(words.symbols.gradients), gradient.ravel()))
    values |= dict.fromkeys(words.symbols.coordinates, 0.5) | {words.symbols.parameters["a"]: 2.0}
    value = words.value(text, "test")
    return np.reshape(Kernel(components(value))(values), shape(value)), w, gradient


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("grad(w)*w", lambda w, g: g @ w),
        ("dot(grad(w), w)", lambda w, g: g @ w),
        ("dot(w, grad(w))", lambda w, g: g @ w),
        ("dot(w, sym(grad(w)))", lambda w, g: w @ (g + g.T) / 2),
        ("transpose(grad(w))*a*grad(w)*w/4", lambda w, g: g.T @ g @ w / 2),
        ("dot(grad(w), skew(grad(w)))", lambda w, g: g @ (g - g.T) / 2),
        ("div(w) + tr(grad(w))", lambda w, g: 2 * np.trace(g)),
        ("det(I + grad(w))", lambda w, g: np.linalg.det(np.eye(3) + g)),
        ("inv(I + grad(w))", lambda w, g: np.linalg.inv(np.eye(3) + g)),
        ("outer(w, ex) - 2*identity", lambda w, g: np.outer(w, [1, 0, 0]) - 2 * np.eye(3)),
        ("inner(grad(w), outer(w, ey))", lambda w, g: w @ g[:, 1]),
        ("cross(w, dx(w))", lambda w, g: np.cross(w, g[:, 0])),
        ("curl(w)", lambda w, g: [g[2, 1] - g[1, 2], g[0, 2] - g[2, 0], g[1, 0] - g[0, 1]]),
        ("cross(curl(w), w) + grad(dot(w, w)/2)", lambda w, g: g @ w),
        ("abs(w)", lambda w, g: np.linalg.norm(w)),
        ("where(x < 1, w, 0) + vector(1, 2, 3)", lambda w, g: w + [1, 2, 3]),
        ("diff(dot(w, w)^2, w)", lambda w, g: 4 * (w @ w) * w),
        ("diff(inner(grad(w), grad(w)), grad(w))", lambda w, g: 2 * g),
        ("diff(a^3*w1, a) + diff(x*w1, x)", lambda w, g: 13 * w[0] + g[0, 0] / 2),
    ],
)
def test_operations_agree_with_numpy(text, expected):
    value, w, gradient = evaluated(text)
    np.testing.assert_allclose(value, expected(w, gradient), atol=1e-13)


def test_in_a_plane_a_number_stands_for_a_normal_vector():
    for text, expected in {
        "curl(w)": lambda w, g: g[1, 0] - g[0, 1],
        "curl(w1)": lambda w, g: [g[0, 1], -g[0, 0]],
        "cross(w, ex)": lambda w, g: -w[1],
        "cross(curl(w), w) + grad(dot(w, w)/2)": lambda w, g: g @ w,
    }.items():
        value, w, gradient = evaluated(text, 2)
        np.testing.assert_allclose(value, expected(w, gradient), atol=1e-13, err_msg=text)


@pytest.mark.parametrize("stress", ["diff(W, F)", "2*F*diff(W, C)"])
def test_a_stress_comes_from_its_energy(stress):
    energy = "(trace(C) - 3)/2 - log(J) + a/2*log(J)^2"
    value, _, gradient = evaluated(stress, F="I + grad(w)", C="transpose(F)*F", J="sqrt(det(C))", W=energy)
    f = np.eye(3) + gradient
    np.testing.assert_allclose(value, f + (2 * np.log(np.linalg.det(f)) - 1) * np.linalg.inv(f).T, atol=1e-13)


def test_derivatives_by_a_definition_nest():
    value, w, _ = evaluated("diff(slope, s)", s="2*w1", f="s^3*w2", slope="diff(f, s)")
    assert value == pytest.approx(12 * w[0] * w[1])


def test_the_vector_form_is_the_component_form():
    text = FLOW.split("[equations]")[0].replace('vectors.velocity = ["u", "v"]', "")
    text = text.replace('xmin.velocity = ["y", 0]', 'xmin = { u = "y", v = 0 }')
    text += """[equations]
        u = "div(grad(u)/a - p*ex) - (u*dx(u) + v*dy(u))"
        v = "div(grad(v)/a - p*ey) - (u*dx(v) + v*dy(v))"
        p = "dx(u) + dy(v)"
    """
    assert differences(parse_problem(text), flow()) == []
    assert differences(flow(), flow("boundary.xmin.velocity=-y*normal")) == []
    assert flow().vectors == {"velocity": ("u", "v")}


def test_a_vector_is_a_key_wherever_a_field_is():
    problem = flow(
        "mass.velocity=a", "start.velocity=['y', '2*u']", "start.p=div(x*velocity)", "domain.degree.velocity=1",
        "boundary.ymax.velocity={ flux = '-a*normal' }", "boundary.ymin.velocity=0", "domain.upwind=velocity",
    )  # fmt: skip
    (x, y), a = problem.symbols.coordinates, problem.symbols.parameters["a"]
    assert [equation.mass for equation in problem.equations] == [a, a, 0]
    assert (problem.start, problem.domain.degrees, problem.upwind) == ((y, 2 * y, y + 2 * x), (1, 1, 1), (0, 1))
    assert [(part.fixed, part.inflow) for part in problem.boundaries[1:]] == [({}, {0: 0, 1: -a}), ({0: 0, 1: 0}, {})]


def test_a_constraint_on_a_vector_does_not_seal_the_boundary():
    assert flow("equations.p=div((1 + y)*velocity)").equations[2].divergences == ()
    assert flow("equations.p=-div(p*velocity) - p", "mass.p=1").equations[2].divergences != ()


def test_a_vector_needs_no_domain():
    problem = parse_problem("""
        parameters.a = 1
        vectors.z = ["re", "im"]
        definitions.turn = [[0, -1], [1, 0]]
        equations.z = "(a - dot(z, z))*z + turn*z"
        continuation = { parameter = "a", range = [-1, 1] }
    """)
    kernel = Kernel(equation.source for equation in problem.equations)
    assert kernel(dict(zip(problem.symbols.values, (1, 2))) | {problem.symbols.parameters["a"]: 1}) == [-6, -7]


@pytest.mark.parametrize("name", ["I", "normal", "identity", "det", "trace", "curl", "diff", "region", "vector"])
def test_the_users_own_names_win(name):
    as_parameter = bratu(f"parameters.{name}=2", f"equations.u=lap(u) + {name}*lam*u")
    assert as_parameter.symbols.parameters[name] in as_parameter.steady_symbols
    as_measure = bratu(f"measures.{name}=max(u)", f"measures.twice=2*{name}")
    assert as_measure.measures["twice"] == 2 * as_measure.measures[name]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("vectors.velocity=u, v", "each in its own quotes"),
        ("vectors.other=['u', 'q']", "'u' is already a component of 'velocity'"),
        ("vectors.other=['q', 'r']", "'q' has no equation"),
        ("vectors.velocity=['u', 'a']", "'a' is already"),
        ("equations.u=lap(u)", "'u' is given twice"),
        ("equations.velocity=lap(u)", "must be a vector of 2 components, not a number"),
        ("equations.velocity=div(grad(velocity) - p)", r"as in p\*I"),
        ("equations.velocity=lap(velocity)/a - grad(p)", r"not -grad\(p\)"),
        ("equations.velocity=lap(velocity) + a*p*normal", "only on the boundary"),
        ("equations.velocity=dot(velocity, 2*grad(velocity))", "ambiguous"),
        ("equations.velocity=velocity*grad(velocity)", r"Write A\*b"),
        ("equations.p=grad(velocity)^2", r"transpose\(A\)"),
        ("equations.p=I*u", "identity tensor"),
        ("equations.p=det(velocity)", "square tensor"),
        ("equations.p=diff(u*v, u + v)", "must be the name"),
        ("equations.p=diff(integral(u^2), u)", "point by point"),
        ("boundary.xmin.velocity=1", "vector of 2 components"),
        ("boundary.xmin.velocity=[1, 2, 3]", "one item for each"),
        ("boundary.xmin.u=1", "given twice"),
        ("measures.m=integral(u, left)", "no part 'left'.*xmin"),
        ("measures.m=integral(0,5*u)", "needs a point"),
        ("measures.m=integral(dot(velocity, normal))", "only on the boundary"),
        ("measures.m=integral(u*region(1))", "only a mesh"),
        ("domain.upwind=['velocty']", "Did you mean 'velocity'"),
    ],
)
def test_faults_are_explained(override, message):
    with pytest.raises(InputError, match=message):
        flow(override)


@pytest.mark.parametrize(
    ("energy", "message"), [("u^2", "does not use s"), ("dx(s)^2", "point by point"), ("integral(s)", "point by point")]
)
def test_a_derivative_that_would_be_wrong_is_refused(energy, message):
    with pytest.raises(InputError, match=message):
        bratu("definitions.s=2*u", f"equations.u=lap(u) + lam*diff({energy}, s)")


def test_an_error_about_a_component_names_the_line_of_its_vector():
    assert flow().place("equations", "v") == "flow.toml:10: equations.velocity"


def test_a_mesh_tells_its_groups():
    problem = flow(ON_MESH, "mass.velocity=where(hot_core, 2, 1) + region(7)", "measures.m=integral(u, hot_core)")
    on_mesh = in_dimension(problem, 2, materials=["hot core", "7"], boundaries=["xmin"])
    assert list(on_mesh.materials.values()) == ["hot core", "7"] and on_mesh.reductions[0].boundary is None
    with pytest.raises(InputError, match="unknown name 'hot_core'. Did you mean 'hot_cores'"):
        in_dimension(problem, 2, materials=["hot cores", "7"])
    with pytest.raises(InputError, match="no group of cells '7'"):
        in_dimension(problem, 2, materials=["hot core"])
    with pytest.raises(InputError, match="(?s)uses 'lam'.*'lamm' was taken for a group.*Did you mean 'lam'"):
        bratu("domain={ mesh = 'a.msh' }", "equations.u=lap(u) + lamm*exp(u)")


def test_a_vector_lies_in_the_plane_of_a_flat_mesh():
    problem = flow(ON_MESH, "boundary.xmin.velocity=z*ex + 2*ez")
    upright = in_dimension(problem, 3, surface=True, axes=(0, 2))
    gradients = upright.symbols.gradients
    assert upright.equations[2].source == gradients[0][0] + gradients[1][2]
    assert upright.boundaries[-1].fixed == {0: upright.symbols.coordinates[2], 1: 2}


def test_random_tensor_expressions_give_a_result_or_a_clean_error():
    rng, accepted = random.Random(0), 0
    atoms = ["velocity", "velocity", "grad(velocity)", "grad(velocity)", "I", "p", "a", "0", "normal", "F", "vector(u)"]
    unary = ["grad", "div", "curl", "transpose", "trace", "det", "inv", "sym", "abs", "norm", "integral", "dx", "-"]
    binary = ["dot", "inner", "outer", "cross", "diff", "vector", "integral", "at", "+", "+", "*", "*", "/", "^"]

    def expression(depth):
        if not depth or rng.random() < 0.3:
            return rng.choice(atoms)
        name, first, second = rng.choice(unary + binary), expression(depth - 1), expression(depth - 1)
        if name in unary and rng.random() < 0.9:
            return f"{name}({first})"
        return f"{name}({first}, {second})" if name.isalpha() else f"({first}){name}({second})"

    for _ in range(150):
        with suppress(InputError):
            flow("definitions.F=I + grad(velocity)", "measures.m=norm(g) + norm(F)", f"definitions.g={expression(3)}")
            accepted += 1
    assert 15 < accepted < 150
