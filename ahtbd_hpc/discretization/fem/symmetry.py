"""Continuous symmetries: shifts along periodic axes, and turns of a round domain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.fem.domain import Conditions, field_degrees
from ahtbd_hpc.discretization.fem.forms import Form
from ahtbd_hpc.discretization.fem.mesh import INTERIOR, ElementMesh
from ahtbd_hpc.discretization.fem.operators import coupled_values
from ahtbd_hpc.discretization.fem.patches import FieldState, node_patches
from ahtbd_hpc.discretization.fem.sparsity import Couplings
from ahtbd_hpc.discretization.kernels import Kernel, uniform_values
from ahtbd_hpc.model.problem import Problem
from ahtbd_hpc.model.symbols import ONE, ZERO, Expr, Symbols
from ahtbd_hpc.model.weak_form import weak_form

TRIALS = 64  # random states at which the equations are compared with their moved selves
INVARIANT = 1e-4  # their relative difference; the centre of a round mesh is known only to the digits of its file


@dataclass(frozen=True)
class Motion:
    """The velocity shift + turn @ (x - centre). `mixing` turns the fields that are a vector's components with it."""

    centre: Array
    shift: Array
    turn: Array
    mixing: Array


def find_motions(problem: Problem, mesh: ElementMesh, conditions: Sequence[Conditions]) -> list[Motion]:
    """Those that leave the domain, the equations and the boundary conditions as they are."""
    dimension, fields = problem.dimension, len(problem.fields)
    axes, unmixed = np.eye(dimension), np.zeros((fields, fields))
    choices: list[list[Motion]] = []
    if problem.steady_symbols & problem.materials.keys() or any(
        e.mass.free_symbols & problem.materials.keys() for e in problem.equations
    ):
        return []
    if mesh.lattice:
        low, high = np.array(mesh.lattice.bounds).T
        centre, reach = (low + high) / 2, (high - low) / 2
        choices = [[Motion(centre, axis, 0 * axes, unmixed)] for axis in axes[list(mesh.lattice.periodic)]]
    elif (domain := mesh.invariance) and all(_is_even(condition, mesh) for condition in conditions):
        centre, reach = domain.centre, domain.reach
        choices = [[Motion(centre, shift, 0 * axes, unmixed)] for shift in domain.shifts]
        # A vector's components are looked for among neighbouring fields of one degree, as in (u, v, p).
        vectors = [k for k in range(fields - dimension + 1) if len(set(field_degrees(problem)[k : k + dimension])) == 1]
        for turn in domain.turns:
            mixings = [unmixed, *(np.pad(turn, (k, fields - dimension - k)) for k in vectors)]
            choices.append([Motion(centre, np.zeros(dimension), turn, mixing) for mixing in mixings])
    kept = [[m for m in motions if _is_invariant(problem, conditions, m, reach)] for motions in choices]
    return [motions[0] for motions in kept if motions]


class Generators:
    """Collective. The rate at which each motion changes the fields, averaged over the cells around each node."""

    def __init__(self, motions: Sequence[Motion], state: FieldState, couplings: Couplings) -> None:
        self._motions, self._unknowns = motions, couplings.unknowns
        mesh, coordinates = (
            self._unknowns.mesh,
            np.array(Symbols.numbered(self._unknowns.mesh.axes, 0, 0, ()).coordinates),
        )
        self._transport, volumes = {}, {}
        for field, nodes in enumerate(state.nodes):
            if nodes not in volumes:
                # With the nodes as quadrature points, a test function picks out the value at its own node.
                at_nodes = {INTERIOR: node_patches(mesh, nodes.degree)}
                volumes[nodes] = Form({(INTERIOR, (field,), (0,)): ONE}, at_nodes).vector(state)[field]
                for index, motion in enumerate(motions):
                    velocity = motion.shift + motion.turn @ (coordinates - motion.centre)
                    block = (field, field)
                    form = Form({(INTERIOR, block, (0, 1 + axis)): v for axis, v in enumerate(velocity)}, at_nodes)
                    values = np.nan_to_num(coupled_values(form, state, couplings)[block], False, posinf=0, neginf=0)
                    self._transport[index, nodes] = couplings.of(block).matrix(values)
        self._volumes = [volumes[nodes] for nodes in state.nodes]
        self._around = self._unknowns.summed(self._volumes, np.ones(self._unknowns.scalars))

    def __call__(self, nodal: Sequence[Array]) -> list[Array]:
        unknowns, rates = self._unknowns, []
        for index, motion in enumerate(self._motions):
            parts = [self._transport[index, nodes] @ values for nodes, values in zip(unknowns.nodes, nodal)]
            for field, other in zip(*np.nonzero(motion.mixing)):
                parts[field] -= motion.mixing[field, other] * self._volumes[field] * nodal[other]
            rates.append(unknowns.summed(parts, np.zeros(unknowns.scalars)) / self._around)
        return rates


def _is_even(conditions: Conditions, mesh: ElementMesh) -> bool:
    """Whether one condition holds all along each wall, and none inside."""
    assert mesh.invariance
    fixed = conditions.fixed_by_mark
    kinds = [{(fixed.get(mark), conditions.inflow.get(mark)) for mark in marks} for marks in mesh.invariance.walls]
    return fixed.keys() <= mesh.exterior and all(len(kind) == 1 for kind in kinds)


def _is_invariant(problem: Problem, conditions: Sequence[Conditions], motion: Motion, reach: Array) -> bool:
    symbols, random = problem.symbols, np.random.default_rng(0)
    parameters = {**problem.parameters, problem.settings.parameter: random.uniform(*problem.settings.range)}
    uniform = uniform_values(problem, parameters, random.uniform(0.5, 1, len(problem.scalars)))
    uniform |= {integral.symbol: random.uniform(0.5, 1) for integral in problem.integrals}
    # Rodrigues' formula, for one radian: no polygon has that symmetry.
    turn, mixing = (np.eye(len(a)) + np.sin(1) * a + (1 - np.cos(1)) * a @ a for a in (motion.turn, motion.mixing))
    offsets = reach[:, None] * random.uniform(-1, 1, (problem.dimension, TRIALS))
    moved = turn @ offsets + (motion.shift * reach)[:, None] * random.uniform(-1, 1, TRIALS)
    values = random.uniform(0.1, 1, (len(problem.fields), TRIALS))
    gradients = random.normal(size=(len(problem.fields), problem.dimension, TRIALS))
    normals = random.normal(size=(2, problem.dimension, TRIALS))  # of the boundary, and of a surface
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)

    def evaluate(expressions: Sequence[Expr], offsets: Array, values: Array, gradients: Array, normals: Array) -> Array:
        known = dict(zip(symbols.coordinates, motion.centre[:, None] + offsets)) | dict(zip(symbols.values, values))
        known |= {slope: row for slopes, rows in zip(symbols.gradients, gradients) for slope, row in zip(slopes, rows)}
        known |= dict(zip(symbols.normal, normals[0]))
        for i, row in enumerate(symbols.projector):
            known |= {entry: (i == j) - normals[1, i] * normals[1, j] for j, entry in enumerate(row)}
        return np.array([np.zeros(TRIALS) + result for result in Kernel(expressions)(uniform | known)])

    def follows(expressions: Sequence[Expr], change: Array) -> bool:
        before = change @ np.nan_to_num(evaluate(expressions, offsets, values, gradients, normals))
        turned = np.tensordot(mixing, turn @ gradients, 1)
        after = np.nan_to_num(evaluate(expressions, moved, mixing @ values, turned, turn @ normals))
        return bool((np.abs(after - before) <= INVARIANT * np.abs(before).max(axis=1, keepdims=True)).all())

    forms = [weak_form(problem, field) for field in range(len(problem.fields))]
    plain = [equation.mass for equation in problem.equations] + [integral.operand for integral in problem.integrals]
    tables = [[condition.inflow for condition in conditions], [condition.fixed_by_mark for condition in conditions]]
    on_boundary = [[of.get(mark, ZERO) for of in table] for table in tables for mark in set().union(*table)]
    return (
        follows(plain, np.eye(len(plain)))
        and follows([component for form in forms for component in form.flux], np.kron(mixing, turn))
        and all(follows(by_field, mixing) for by_field in [[form.source for form in forms], *on_boundary])
    )
