"""A problem on a box as a system of equations."""

from collections.abc import Sequence
from functools import cached_property, partial
from math import prod

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.spaces import GridSpace, Piece, PlainSpace, Space
from ahtbd_hpc.core.system import Hints, Jacobian, Layout
from ahtbd_hpc.discretization.border import bordered
from ahtbd_hpc.discretization.grid.assembly import StencilMatrix
from ahtbd_hpc.discretization.grid.axes import Axis, indices, share_out
from ahtbd_hpc.discretization.grid.balance import Balance, BalanceTerms
from ahtbd_hpc.discretization.grid.block import NodeBlock
from ahtbd_hpc.discretization.grid.hierarchy import prolongations
from ahtbd_hpc.discretization.grid.interpolation import interpolation
from ahtbd_hpc.discretization.grid.numbering import Numbering
from ahtbd_hpc.discretization.grid.properties import has_symmetric_jacobian, shift_axes
from ahtbd_hpc.discretization.grid.reductions import IntegralGradient, integral
from ahtbd_hpc.discretization.grid.samples import AtNodes, GridState, meanings_of
from ahtbd_hpc.discretization.grid.sensitivity import GridSensitivity
from ahtbd_hpc.discretization.grid.states import GridStates
from ahtbd_hpc.discretization.grid.stencils import StencilTerm, couplings
from ahtbd_hpc.discretization.grid.upwinding import cell_scales, upwinded
from ahtbd_hpc.discretization.grid.walls import free_regions
from ahtbd_hpc.discretization.kernels import Kernel, uniform_values
from ahtbd_hpc.discretization.measures import Measures, Reductions
from ahtbd_hpc.discretization.memory_check import check_fits
from ahtbd_hpc.discretization.peclet import PecletWatch
from ahtbd_hpc.discretization.start_checks import checked_start
from ahtbd_hpc.model.problem import Box, Problem
from ahtbd_hpc.model.stretching import stretch_at
from ahtbd_hpc.model.symbols import Expr


class GridSystem:
    """Each field's row is the balance of the cell round its node, so the mass matrix holds the cells' volumes."""

    def __init__(self, problem: Problem, comm: MPI.Intracomm) -> None:
        assert isinstance(problem.domain, Box)
        self._box = box = problem.domain
        self.problem = problem = upwinded(problem, box)
        axes = [Axis(*ends, cells, periodic) for ends, cells, periodic in zip(box.bounds, box.cells, box.periodic)]
        self._nodes, fields = prod(axis.nodes for axis in axes), len(problem.fields)
        check_fits(self._nodes * fields, 2 * len(axes) + fields, comm, problem.place("domain", "cells"))
        numbering = Numbering(comm, share_out(axes, comm.size), free_regions(problem, box, axes), len(problem.scalars))
        self._block = block = NodeBlock(axes, numbering)
        self._states, self._terms, self._measures = (
            GridStates(problem, box, block),
            BalanceTerms.of(problem, box),
            Measures(problem),
        )
        self._balance, self._scratch = Balance(block, self._terms), block.new_nodal()
        self._scalar_equations = Kernel(equation.source for equation in problem.equations[fields:])
        self._scalar_masses = Kernel(equation.mass for equation in problem.equations[fields:])
        self._sensitivities: dict[Expr, GridSensitivity] = {}
        self._constant_mass: PETSc.Mat | None = None
        self._gradients = {
            reduction.symbol: IntegralGradient(block, reduction, sorted(held, key=str))
            for reduction in problem.integrals
            if (held := reduction.operand.free_symbols & problem.symbols.state)
        }
        self._peclet = PecletWatch(problem, partial(cell_scales, problem, box), self._integrals)
        self.layout = self._layout()
        space = GridSpace(tuple(axis.position(np.arange(axis.nodes)) for axis in axes), box.periodic)
        self.spaces: dict[str, Space] = {n: space if n in problem.fields else PlainSpace() for n in problem.names}
        self.hints = Hints(
            symmetric=has_symmetric_jacobian(problem),
            dimension=len(axes),
            prolongations=lambda: prolongations(problem, axes, numbering),
            symmetries=self._shifts if shift_axes(problem, box) else None,
        )

    @np.errstate(all="ignore")
    def residual(self, u: Array, parameters: Parameters) -> Array:
        state = self._states.complete(u, parameters)
        self._balance.write(state, self._scratch)
        return self._block.extract(self._scratch, self._scalar_equations(state.uniform))

    @np.errstate(all="ignore")
    def jacobian(self, u: Array, parameters: Parameters) -> Jacobian:
        state, zeros = self._states.complete(u, parameters), np.zeros(len(self.problem.scalars))
        return bordered(
            self.layout,
            self.problem.dimension,
            self._jacobian.filled(state, zeros),
            [self._derivative(state, symbol) for symbol in self.problem.symbols.scalars],
            [self._derivative(state, symbol) for symbol in self._gradients],
            [self._block.extract(gradient(state), zeros) for gradient in self._gradients.values()],
        )

    @np.errstate(all="ignore")
    def parameter_derivative(self, u: Array, parameters: Parameters, name: str) -> Array:
        return self._derivative(self._states.complete(u, parameters), self.problem.symbols.parameters[name])

    @np.errstate(all="ignore")
    def mass(self, u: Array, parameters: Parameters) -> PETSc.Mat:
        if self._constant_mass is not None:
            return self._constant_mass
        state = self._states.padded(u, parameters)
        matrix = self._mass.filled(state, self._scalar_masses(state.uniform))
        held = self.problem.symbols_in(equation.mass for equation in self.problem.equations)
        if held.issubset(self.problem.symbols.coordinates):
            self._constant_mass = matrix
        return matrix

    @np.errstate(all="ignore")
    def start(self, parameters: Parameters) -> Array:
        problem, block = self.problem, self._block
        state = self._states.bare(uniform_values(problem, parameters))
        state.uniform.update(Reductions(problem, problem.start).added_to(state.uniform, self._states.reducer(state)))
        guesses = Kernel(problem.start)(AtNodes(state, block.owned))
        for field in range(block.fields):
            self._scratch[..., field] = guesses[field]
        return checked_start(problem, self, block.extract(self._scratch, guesses[block.fields :]), parameters)

    @np.errstate(all="ignore")
    def measures(self, u: Array, parameters: Parameters) -> dict[str, float]:
        state = self._states.padded(u, parameters)
        return self._measures.values(state.uniform, self._states.reducer(state))

    @np.errstate(all="ignore")
    def stops(self, u: Array, parameters: Parameters) -> bool:
        if self.problem.stop is None:
            return False
        state = self._states.padded(u, parameters)
        return self._measures.stops(state.uniform, self._states.reducer(state))

    @np.errstate(all="ignore")
    def cautions(self, u: Array, parameters: Parameters, mode: Array | None = None) -> list[str]:
        return self._peclet.cautions(u, parameters, mode)

    def speed_units(self, parameters: Parameters) -> list[float]:
        """For each of `hints.symmetries`, the true distance that a unit of it moves. A box that varies alters it."""
        return [stretch_at(self.problem, axis, parameters) for axis in shift_axes(self.problem, self._box)]

    def expand(self, u: Array, parameters: Parameters | None) -> Piece:
        numbering, nodal = self._block.numbering, self._states.nodal(u, parameters)[0]
        index, scalars = self._stored_positions()
        by_field = [np.moveaxis(array, -1, 0).ravel() for array in (index, nodal)]
        return Piece(
            np.concatenate([by_field[0], scalars[: numbering.own_scalars]]),
            np.concatenate([by_field[1], u[numbering.own_nodal :]]),
            self._nodes * self._block.fields + numbering.scalars,
        )

    def transfer(self, coarse: "GridSystem", u: Array, parameters: Parameters | None) -> Array:
        """Interpolates `u` from the same problem on another grid, on the same ranks. A mode has no parameters."""
        block, source = self._block, coarse._block
        everywhere = [tuple(range(axis.nodes) for axis in source.axes)] * source.fields
        numbering = Numbering(self.layout.comm, source.numbering.cuts, everywhere, source.numbering.scalars)
        positions = [np.arange(axis.nodes) * other.cells / axis.cells for axis, other in zip(block.axes, source.axes)]
        matrix = interpolation(numbering, block.numbering, positions)
        given, result = matrix.createVecs()
        given.array[:] = np.append(coarse._states.nodal(u, parameters)[0], u[source.numbering.own_nodal :])
        matrix.mult(given, result)
        interpolated = result.array_r.copy()
        for item in (matrix, given, result):
            item.destroy()
        return interpolated

    @cached_property
    def _jacobian(self) -> StencilMatrix:
        return self._matrix(couplings(self._block, self._terms, meanings_of(self.problem.symbols)))

    @cached_property
    def _mass(self) -> StencilMatrix:
        regions = map(self._block.numbering.own_free, range(self._block.fields))
        pairs, centre = enumerate(zip(regions, self.problem.equations)), (0,) * self.problem.dimension
        return self._matrix([StencilTerm(f, f, free, centre, 1.0, eq.mass) for f, (free, eq) in pairs if all(free)])

    def _matrix(self, parts: Sequence[StencilTerm]) -> StencilMatrix:
        symbols = self.problem.symbols
        held = [symbol for name, symbol in symbols.parameters.items() if name != self.problem.settings.parameter]
        return StencilMatrix(self._block, parts, self._terms.flux_kernels(), {*symbols.coordinates, *held})

    def _derivative(self, state: GridState, symbol: Expr) -> Array:
        if symbol not in self._sensitivities:
            self._sensitivities[symbol] = GridSensitivity(self.problem, self._box, self._block, self._terms, symbol)
        return self._sensitivities[symbol](state, self._scratch)

    def _integrals(
        self, integrands: Sequence[Expr], u: Array, parameters: Parameters, mode: Array | None
    ) -> list[float]:
        state = self._states.complete(u, parameters)
        if mode is not None:
            state = self._states.with_variation(state, self._states.nodal(mode, None)[0])
        return [integral(self._block, state, Kernel([integrand]), None) for integrand in integrands]

    def _shifts(self, u: Array) -> list[Array]:
        block, state, shifts = self._block, self._states.padded(u, None), []
        for axis in shift_axes(self.problem, self._box):
            slopes = [state.slopes(field, axis, block.owned) for field in range(block.fields)]
            shifts.append(block.extract(np.stack(slopes, axis=-1), np.zeros(block.numbering.scalars)))
        return shifts

    def _stored_positions(self) -> tuple[Array, Array]:
        """Of this rank's nodal values, and of the scalars, in a stored solution."""
        block = self._block
        nodes = np.ravel_multi_index(np.ix_(*map(indices, block.owned)), [axis.nodes for axis in block.axes])
        scalars = self._nodes * block.fields + np.arange(block.numbering.scalars)
        return nodes[..., None] + self._nodes * np.arange(block.fields), scalars

    def _layout(self) -> Layout:
        block, numbering = self._block, self._block.numbering
        shares = block.volumes[..., None] / prod(axis.high - axis.low for axis in block.axes)
        fields = np.broadcast_to(np.arange(block.fields), block.shape)
        field = block.extract(fields, block.fields + np.arange(numbering.scalars))
        weight = block.extract(np.broadcast_to(shares, block.shape), np.ones(numbering.scalars))
        natural = block.extract(*self._stored_positions())
        return Layout(numbering.comm, numbering.size, self.problem.names, field, weight, natural)
