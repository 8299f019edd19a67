"""The fields' residual and sparse Jacobian. Linear terms are integrated once; only the others are refilled."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.discretization.fem.forms import Block, Form, Terms
from ahtbd_hpc.discretization.fem.patches import FieldState, Regions
from ahtbd_hpc.discretization.fem.sparsity import Couplings, Sparsity, summing
from ahtbd_hpc.discretization.fem.terms import Jets, differentiated, separated
from ahtbd_hpc.discretization.kernels import Kernel

T = TypeVar("T")


class Latest(Generic[T]):
    """A value that is kept while its key stays the same. The key None never does."""

    _value: T

    def __init__(self) -> None:
        self._key: Any = None

    def get(self, key: Any, compute: Callable[[], T]) -> T:
        if key is None or key != self._key:
            self._value, self._key = compute(), key
        return self._value


def coupled_values(form: Form, state: FieldState, couplings: Couplings) -> dict[Block, Array]:
    """A form in two functions, as a value for each entry of each block's coupling."""
    rows = {block: summing(couplings.of(block).places, couplings.of(block).pattern.nnz) for block in form.blocks}
    form.integrate(state, {block: couplings.of(block).by_cell(row.data) for block, row in rows.items()})
    return {block: row.toarray()[0] for block, row in rows.items()}


class FormMatrix:
    """Collective. The matrix of a form, with given numbers on the scalars' diagonal, refilled only on a change."""

    def __init__(self, form: Form, couplings: Couplings, like: Sparsity) -> None:
        self._form, self._couplings, self._latest = form, couplings, Latest[PETSc.Mat]()
        self._sparsity = like if form.blocks == list(like.places) else Sparsity(couplings, form.blocks)
        self._values = np.zeros(self._sparsity.size)
        self._matrix = self._sparsity.matrix(self._values)

    def filled(self, state: FieldState, scalars: list[float]) -> PETSc.Mat:
        dependence = self._form.dependence(state)
        return self._latest.get(
            None if dependence is None else (dependence, scalars), lambda: self._fill(state, scalars)
        )

    def _fill(self, state: FieldState, scalars: list[float]) -> PETSc.Mat:
        values, sparsity = self._values, self._sparsity
        values.fill(0)
        for block, part in coupled_values(self._form, state, self._couplings).items():
            sparsity.add(values, block, part)
        values[sparsity.scalar_places] = scalars[: len(sparsity.scalar_places)]
        return sparsity.finish(values, self._matrix)


class FieldOperator:
    """Collective. Scalars and integrals count as given numbers here."""

    def __init__(self, terms: Terms, jets: Jets, regions: Regions, couplings: Couplings) -> None:
        load, linear, others = separated(terms, jets)
        self._couplings = couplings
        self._load, self._others = Form(load, regions), Form(others, regions)
        self._slopes = Form(differentiated(others, jets), regions)
        self._factors = Kernel(linear.keys())
        self._linear = [(Form(part, regions), Latest[dict[Block, Array]]()) for part in linear.values()]
        self._latest_load = Latest[list[Array]]()
        self._latest_linear = Latest[Array]()

        self.blocks = sorted({*self._slopes.blocks, *(block for form, _ in self._linear for block in form.blocks)})
        self.sparsity = Sparsity(couplings, self.blocks)
        self._values = np.zeros(self.sparsity.size)
        self._matrix = self.sparsity.matrix(self._values)
        places = [self.sparsity.places[block][couplings.of(block).places] for block in self._slopes.blocks]
        self._sum = summing(np.concatenate([np.empty(0, np.int32), *places]), self.sparsity.size)
        parts = np.split(self._sum.data, np.cumsum([len(part) for part in places])[:-1])
        self._on_cells = {b: couplings.of(b).by_cell(part) for b, part in zip(self._slopes.blocks, parts)}

    def residual(self, state: FieldState) -> list[Array]:
        """This rank's contributions to the nodes."""
        nodal = self._others.vector(state)
        if self._load.blocks:
            load = self._latest_load.get(self._load.dependence(state), lambda: self._load.vector(state))
            nodal = [part + more for part, more in zip(nodal, load)]
        for factor, block, values in self._linear_parts(state):
            nodal[block[0]] += factor * (self._couplings.of(block).matrix(values) @ state.nodal[block[1]])
        return nodal

    def jacobian(self, state: FieldState) -> PETSc.Mat:
        self._slopes.integrate(state, self._on_cells)
        self._sum.toarray(out=self._values[None])
        key = (self._factors(state.uniform), [form.dependence(state) for form, _ in self._linear])
        self._values += self._latest_linear.get(key, lambda: self._linear_values(state))
        return self.sparsity.finish(self._values, self._matrix)

    def _linear_parts(self, state: FieldState) -> list[tuple[float, Block, Array]]:
        def blocks(form: Form, latest: Latest[dict[Block, Array]]) -> dict[Block, Array]:
            return latest.get(form.dependence(state), lambda: coupled_values(form, state, self._couplings))

        factors = self._factors(state.uniform)
        return [(factor, *item) for factor, part in zip(factors, self._linear) for item in blocks(*part).items()]

    def _linear_values(self, state: FieldState) -> Array:
        total = np.zeros(self.sparsity.size)
        for factor, block, values in self._linear_parts(state):
            self.sparsity.add(total, block, factor * values)
        return total
