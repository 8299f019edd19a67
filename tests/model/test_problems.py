from dataclasses import replace

import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model import changed, differences, in_dimension, parse_problem, refined
from ahtbd_hpc.model.weak_form import is_symmetric, weak_form
from tests.model.support import bratu

NEUMANN = "boundary.all.u={ flux = 0 }"
STOKES = ["equations.u=div(grad(u) - p*ex) + lam", "equations.p=dx(u)", "mass.p=0"]


def test_overrides():
    problem = bratu("domain.cells=[4,6]", "continuation.stop=max(u) > 2", "title=A = b", "boundary.xmin.u.flux=lam")
    assert (problem.domain.cells, problem.title) == ((4, 6), "A = b")
    assert problem.stop != bratu().stop
    assert [(part.name, bool(part.inflow)) for part in problem.boundaries][-2:] == [("ymax", False), ("xmin", True)]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["domain.cells"], "write TABLE.KEY=VALUE"),
        (["domain.cells=[4,"], "--set domain.cells: cannot read"),
        (["domain.cell=4"], "--set domain.cell: .*Did you mean 'cells'"),
        (["domian.cells=4"], "--set domian: .*Did you mean 'domain'"),
        (["parameters.lamm=4"], "--set parameters.lamm: .*Did you mean 'lam'"),
        (["lam=4"], "--set lam: .*parameters.lam"),
        (["equations.u=lap(u) + exp(u)"], "continuation.parameter: no equation or boundary condition uses 'lam'"),
        (["equations.u=lap(u) + lam", NEUMANN], r"pure Neumann.*integral\(u\)"),
        ([NEUMANN], "pure Neumann.*no steady state"),
        (["equations.u=div(grad(u) - lam*u*x*ex)", NEUMANN], "the total of u is conserved"),
        (["equations.u=lap(u) + lam*(u*v - u)", "equations.v=lap(v) - 2*lam*u*v + 2*lam*u", NEUMANN], "total of u, v"),
        ([*STOKES, "domain.degree={ p = 1 }"], r"equations.p: only derivatives of p.*integral\(p\)"),
        (["equations.u=-lap(u) - lam*exp(u)"], "backwards in time"),
        (["equations.v=lap(u)"], "'v' occurs in no equation"),
        (["scalars.s=u - s"], "must be one number"),
        (["scalars.s=lam - 1"], "holds no unknown"),
        (["domain.box=[[0,'lam'],[0,1]]"], "at lam = -1 the box is empty"),
        (["domain.cells=16*lam"], "sets the domain's cells"),
        (["domain.periodic=['x','y']"], "no boundary"),
        (["domain.periodic=['x']", "boundary.xmin.u=1"], "periodic in x"),
        (["equations.u=lap(u) - lam*div(u*grad(u))", "boundary.xmin.u.flux=1"], "unclear whose flux"),
        (["equations.v=u - v", "boundary.xmin.v.flux=1"], "no div or lap"),
        (STOKES, "Taylor-Hood"),
        (["definitions.a=b", "definitions.b=2*a"], "defined by itself: a -> b -> a"),
        (["start.u=u + 1"], "defined by itself"),
        (["definitions.d0=u", *(f"definitions.d{n + 1}=sin(d{n}) + cos(d{n})" for n in range(60))], "100,000 terms"),
        (["definitions.d0=u", *(f"definitions.d{n + 1}=sin(d{n})" for n in range(200))], "100 levels"),
        ([*(f"definitions.d{n}=d{n + 1}" for n in range(200)), "definitions.d200=u"], "100 levels"),
        (["start.u=" + "dx(" * 40 + "tan(exp(x^2))" + ")" * 40], "terms"),
    ],
)
def test_ill_posed_problems_are_explained(overrides, message):
    with pytest.raises(InputError, match=message):
        bratu(*overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        ["equations.u=lap(u) + lam*u - u^3", NEUMANN],
        ["equations.u=lap(u) + lam*x + c", "scalars.c=integral(u)", NEUMANN],
        ["equations.u=lap(u) + lam*exp(u)", "boundary.all.u={ flux = '-u' }"],
        ["equations.u=lap(u) + lam*u*v - u", "equations.v=lap(v) - lam*u*v + 1.000001*u", NEUMANN],
        ["equations.u=lam*u - lap(u) - lap(w)", "equations.w=lap(u) - w", "mass.w=0"],
        [*STOKES, "domain.degree={ p = 1 }", "boundary.xmax.u={ flux = 0 }"],
    ],
)
def test_their_well_posed_neighbours_are_accepted(overrides):
    assert bratu(*overrides).notes == ()


def test_slips_get_a_note():
    text = bratu().text.replace("lam = 0.5", "lam = 0.5\nspare = 1") + "at = [1, 9]"
    notes = parse_problem(text, name="b").notes
    assert notes == (
        "b:9: parameters.spare: nothing uses this parameter.",
        "b:22: continuation.at: no branch reaches 9, outside the range.",
    )


@pytest.mark.parametrize("transport", ["-dx(u)", "-u*dy(u)", "-div(u*ex)"])
def test_advection_with_no_diffusion_gets_a_note(transport):
    (note,) = bratu(f"equations.u={transport} + lam*u").notes
    assert "u is advected but does not diffuse" in note
    assert bratu(f"equations.u={transport} + lam*u + 0.1*lap(u)").notes == ()


def test_a_flux_is_that_of_what_stands_inside_the_div():
    problem = bratu("equations.u=3*dx(dx(u)) + (1 + x)*dy(dy(u)) + lam*u", "boundary.all.u={ flux = 2 }")
    x = problem.symbols.coordinates[0]
    assert [part.inflow[0] for part in problem.boundaries] == [6, 6, 2 * (1 + x), 2 * (1 + x)]


def test_the_weak_form_moves_a_coefficient_inside():
    problem = bratu("equations.u=x*u*lap(u) + lam")
    (x, _), (u,), ((ux, uy),) = problem.symbols.coordinates, problem.symbols.values, problem.symbols.gradients
    form = weak_form(problem, 0)
    assert form.flux == (x * u * ux, x * u * uy)
    assert (form.source + u * ux + x * (ux**2 + uy**2)).expand() == problem.symbols.parameters["lam"]
    with pytest.raises(InputError, match="jumps"):
        weak_form(bratu("equations.u=(1 + (x < 0.5))*lap(u) + lam"), 0)


def test_symmetry_of_the_weak_form():
    assert is_symmetric(bratu("equations.u=div(u^2*grad(u)) - u*dot(grad(u), grad(u)) + lam"))
    assert is_symmetric(bratu("equations.u=div(grad(u)/sqrt(1 + dot(grad(u), grad(u)))) + lam"))
    assert not is_symmetric(bratu("equations.u=div(u^2*grad(u)) + lam"))
    assert not is_symmetric(bratu("mass.u=0"))


def test_a_mesh_problem_learns_its_dimension():
    problem = refined(bratu("domain={ mesh = 'a.msh' }", "measures.m=at(u, 0, 0)"), 2)
    flat = in_dimension(changed(problem, {"lam": 2}), 2)
    assert (len(flat.equations[0].divergences[0].flux), flat.domain.refine, flat.parameters) == (2, 2, {"lam": 2})
    with pytest.raises(InputError, match="needs 3 coordinates"):
        in_dimension(problem, 3)


def test_derived_problems():
    problem = bratu("parameters.b=1", "parameters.L=1", "boundary.all.u=b", "domain.cells=8*L")
    assert changed(problem, settings=replace(problem.settings, parameter="b")).settings.parameter == "b"
    for name, message in (("L", "sets the domain"), ("B", "Did you mean 'b'")):
        with pytest.raises(InputError, match=message):
            changed(problem, settings=replace(problem.settings, parameter=name))
    finer = refined(bratu(), 2)
    assert (
        finer.domain.cells == (32, 32) and parse_problem(finer.text, overrides=finer.overrides).domain == finer.domain
    )


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("continuation.range=[-2,20]", []),
        ("continuation.stop=integral(u^3) > 1", []),
        ("continuation.depth=7", []),
        ("title=Other", []),
        ("equations.u=exp(u)*lam + div(grad(u))", []),
        ("equations.u=lap(u) + lam*exp(2*u)", ["equations.u changed"]),
        ("boundary.all.u=1", ["boundary.all.u changed"]),
        ("domain.cells=[8,9]", ["domain.cells changed from [8, 8] to [8, 9]"]),
        ("parameters.lam=1", ["parameters.lam changed from 0.5 to 1.0"]),
        ("measures.top=max(u)", ["measures.u was removed", "measures.top was added"]),
    ],
)
def test_differences(override, expected):
    assert differences(bratu(), bratu(override)) == expected
