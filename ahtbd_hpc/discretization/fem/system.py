"""A problem on a mesh, or on a box with `degree`, as the system that the solver sees."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.spaces import Piece, PlainSpace, Space
from ahtbd_hpc.core.system import Hints, Jacobian, Layout
from ahtbd_hpc.discretization.border import bordered
from ahtbd_hpc.discretization.fem import levels
from ahtbd_hpc.discretization.fem.domain import boundary_conditions, field_degrees, mesh_levels, on_mesh
from ahtbd_hpc.discretization.fem.forms import Form
from ahtbd_hpc.discretization.fem.layout import make_layout
from ahtbd_hpc.discretization.fem.mesh import ElementMesh
from ahtbd_hpc.discretization.fem.operators import FieldOperator, FormMatrix, Latest
from ahtbd_hpc.discretization.fem.patches import Regions
from ahtbd_hpc.discretization.fem.reductions import Reducer
from ahtbd_hpc.discretization.fem.sensitivity import Variations
from ahtbd_hpc.discretization.fem.sparsity import Couplings
from ahtbd_hpc.discretization.fem.states import FieldStates
from ahtbd_hpc.discretization.fem.streamline import cell_scales
from ahtbd_hpc.discretization.fem.symmetry import Generators, find_motions
from ahtbd_hpc.discretization.fem.terms import mass_terms, residual_terms
from ahtbd_hpc.discretization.fem.unknowns import Unknowns
from ahtbd_hpc.discretization.kernels import Kernel
from ahtbd_hpc.discretization.measures import Measures
from ahtbd_hpc.discretization.peclet import PecletWatch
from ahtbd_hpc.discretization.start_checks import checked_start
from ahtbd_hpc.model.problem import Problem
from ahtbd_hpc.model.stretching import stretch_at
from ahtbd_hpc.model.symbols import Expr
from ahtbd_hpc.model.weak_form import is_symmetric


class FiniteElementSystem:
    """Continuous Lagrange elements. F is the weak residual and M the consistent mass matrix. All is collective."""

    def __init__(self, problem: Problem, comm: MPI.Intracomm, meshes: Sequence[ElementMesh] = ()) -> None:
        """`meshes` stand in for the problem's own: this rank's parts of uniform refinements, coarsest first."""
        self._meshes = meshes or mesh_levels(problem, comm)
        mesh, degrees = self._meshes[-1], field_degrees(problem)
        self._problem = problem = on_mesh(problem, mesh, comm)
        self.notes = mesh.notes  # for the user
        conditions = boundary_conditions(problem, mesh)
        self._terms = residual_terms(problem, conditions)
        self.unknowns = unknowns = Unknowns(mesh, degrees, conditions, len(problem.scalars), comm)
        self._regions = regions = Regions(mesh, 2 * max(degrees))
        self.layout: Layout = make_layout(problem, unknowns, regions)
        self._reducer = Reducer(problem, unknowns, regions)
        self._states = FieldStates(problem, unknowns, self._reducer)
        self._couplings = Couplings(unknowns)
        self._operator = FieldOperator(self._terms, self._states.jets, regions, self._couplings)
        self._variations = Variations(problem, self._terms, unknowns, regions, self._reducer, self._states)
        self._scalar_equations = Kernel(equation.source for equation in problem.equations[len(degrees) :])
        self._mass = FormMatrix(Form(mass_terms(problem), regions), self._couplings, self._operator.sparsity)
        self._scalar_masses = Kernel(equation.mass for equation in problem.equations[len(degrees) :])
        self._measures = Measures(problem)
        self._peclet = PecletWatch(problem, partial(cell_scales, problem), self._integrals)
        self._motions, self._rates = find_motions(problem, mesh, conditions), Latest[Generators]()
        self.hints = Hints(
            symmetric=is_symmetric(problem),
            dimension=mesh.dimension,
            prolongations=partial(levels.prolongations, self._meshes, unknowns),
            symmetries=self._generators if self._motions else None,
        )

    @cached_property
    def spaces(self) -> Mapping[str, Space]:
        shared = {nodes: nodes.space() for nodes in set(self.unknowns.nodes)}
        fields = {name: shared[nodes] for name, nodes in zip(self._problem.fields, self.unknowns.nodes)}
        return fields | dict.fromkeys(self._problem.scalars, PlainSpace())

    @np.errstate(all="ignore")
    def residual(self, u: Array, parameters: Parameters) -> Array:
        state = self._states.complete(u, parameters)
        return self.unknowns.summed(self._operator.residual(state), self._scalar_equations(state.uniform))

    @np.errstate(all="ignore")
    def jacobian(self, u: Array, parameters: Parameters) -> Jacobian:
        state = self._states.complete(u, parameters)
        sparse = self._operator.jacobian(state)
        return bordered(self.layout, self._problem.dimension, sparse, *self._variations.dense_parts(state))

    @np.errstate(all="ignore")
    def parameter_derivative(self, u: Array, parameters: Parameters, name: str) -> Array:
        state = self._states.complete(u, parameters)
        return self._variations.by_number(state, self._problem.symbols.parameters[name])

    @np.errstate(all="ignore")
    def mass(self, u: Array, parameters: Parameters) -> PETSc.Mat:
        # A stabilised mass holds the velocity, which may hold integrals.
        state = self._states.complete(u, parameters) if self._problem.upwind else self._states.fields(u, parameters)
        return self._mass.filled(state, self._scalar_masses(state.uniform))

    @np.errstate(all="ignore")
    def start(self, parameters: Parameters) -> Array:
        return checked_start(self._problem, self, self._states.start(parameters), parameters)

    @np.errstate(all="ignore")
    def measures(self, u: Array, parameters: Parameters) -> dict[str, float]:
        state = self._states.fields(u, parameters)
        return self._measures.values(state.uniform, partial(self._reducer.reduce, state))

    @np.errstate(all="ignore")
    def stops(self, u: Array, parameters: Parameters) -> bool:
        state = self._states.fields(u, parameters)
        return self._measures.stops(state.uniform, partial(self._reducer.reduce, state))

    @np.errstate(all="ignore")
    def cautions(self, u: Array, parameters: Parameters, mode: Array | None = None) -> list[str]:
        return self._peclet.cautions(u, parameters, mode)

    def speed_units(self, parameters: Parameters) -> list[float]:
        """For each of `hints.symmetries`, the true distance that a unit of it moves. A box that varies alters it."""
        return [stretch_at(self._problem, int(abs(motion.shift).argmax()), parameters) for motion in self._motions]

    def nodal(self, u: Array, parameters: Parameters | None) -> Sequence[Array]:
        """Each field's values at all of its nodes on this rank. Fixed ones are zero for a mode (`None`)."""
        return self._states.fields(u, parameters).nodal

    def expand(self, u: Array, parameters: Parameters | None) -> Piece:
        unknowns, nodal = self.unknowns, self.nodal(u, parameters)
        *starts, scalars = np.cumsum([0, *(nodes.total for nodes in unknowns.nodes)]).tolist()
        index = [start + nodes.number[nodes.owned] for start, nodes in zip(starts, unknowns.nodes)]
        values = [field[nodes.owned] for field, nodes in zip(nodal, unknowns.nodes)]
        return Piece(
            np.concatenate([*index, scalars + unknowns.own_scalars]),
            np.concatenate([*values, u[len(u) - len(unknowns.own_scalars) :]]),
            scalars + unknowns.scalars,
        )

    def transfer(self, coarse: FiniteElementSystem, u: Array, parameters: Parameters | None) -> Array:
        """A solution, or a mode (`None`), of the same problem with one refinement fewer, as unknowns of this one."""
        nodal = levels.interpolated(coarse.unknowns, coarse.nodal(u, parameters), self.unknowns)
        return self.unknowns.picked(nodal, coarse.unknowns.scalar_values(u))

    def _integrals(
        self, integrands: Sequence[Expr], u: Array, parameters: Parameters, mode: Array | None
    ) -> list[float]:
        latest, state = self._states.latest_parameters, self._states.complete(u, parameters)
        self._states.latest_parameters = latest
        if mode is not None:
            state = replace(state, nodal=[*state.nodal, *self.unknowns.nodal(mode)])
        return [self._reducer.integral(state, Kernel([integrand])) for integrand in integrands]

    @np.errstate(all="ignore")
    def _generators(self, u: Array) -> list[Array]:
        """The fixed values are those of the latest evaluation, which is at or near `u`."""
        state = self._states.fields(u, self._states.latest_parameters)
        return self._rates.get(True, lambda: Generators(self._motions, state, self._couplings))(state.nodal)
