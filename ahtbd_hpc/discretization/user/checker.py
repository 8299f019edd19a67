"""Compare a system's derivatives with differences of its residual, and say where they disagree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import failing_together
from ahtbd_hpc.discretization.user.base import UserSystem
from ahtbd_hpc.discretization.user.differences import allowed_mismatch
from ahtbd_hpc.discretization.user.exchange import first_index
from ahtbd_hpc.discretization.user.matrices import multiply
from ahtbd_hpc.discretization.user.slopes import FieldGroups, along, central_difference, find_slope

OFFSET = 0.1  # of the checked state from the start, relative to its size: wrong terms often vanish at the start itself
TAME = 1e6  # a residual that grows by more than this between half the offset and all of it is too wild to difference
OFFSET_TRIES = 16  # each a tenth of the one before


@dataclass(frozen=True)
class DerivativeCheck:
    """One message for each wrong block of the Jacobian and each wrong parameter derivative."""

    mistakes: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.mistakes

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return "\n".join(self.mistakes) or "The derivatives agree with differences of the residual."


def check_derivatives(
    system: UserSystem, u: Array | None = None, parameters: Parameters | None = None
) -> DerivativeCheck:
    """Check the Jacobian and the parameter derivatives at one state. Collective; `u` is this rank's entries.

    By default the state and the parameters lie at random near the start. The cost is a few dozen residuals a field.
    """
    with failing_together(system.layout.comm):
        return _check(system, u, parameters)


def _check(system: UserSystem, u: Array | None, parameters: Parameters | None) -> DerivativeCheck:
    groups, start = FieldGroups(system.layout), system.start(system.parameters)
    if u is not None and system.layout.comm.allreduce(np.shape(u) != start.shape):
        raise InputError("the state to check must have one entry for each unknown of this rank")
    state, values = _state_to_check(system, groups, u, parameters or {})
    matrix, mistakes = system.jacobian(state, values).sparse, []

    def residual(x: Array) -> Array:
        return system.residual(x, values)

    for group, sizes in enumerate(zip(groups.largest(state), groups.largest(start))):
        direction = groups.direction(4) * (groups.label == group)
        slope = find_slope(along(residual, state, direction), groups, *sizes)
        if wrong := _wrong_rows(groups, multiply(matrix, direction), slope.values, allowed_mismatch(groups, slope)):
            count, row = wrong
            step = float(slope.steps[int(_entry(groups, groups.label, row))])
            column, given, expected = _worst_column(groups, residual, matrix, state, direction, row, step)
            mistakes.append(
                f"The Jacobian is wrong in {count} of {system.layout.size} rows: at row {_place(groups, row)}, column"
                f" {_place(groups, column)} it is {given:.9g}, but differences give {expected:.9g}."
            )
    for name, value in values.items():
        slope = find_slope(_varying(system, state, values, name), groups, value, system.parameters[name])
        derivative = system.parameter_derivative(state, values, name)
        if wrong := _wrong_rows(groups, derivative, slope.values, allowed_mismatch(groups, slope)):
            count, row = wrong
            mistakes.append(
                f"The derivative by '{name}' is wrong in {count} of {system.layout.size} rows: at row"
                f" {_place(groups, row)} it is {_entry(groups, derivative, row):.9g}, but differences give"
                f" {_entry(groups, slope.values, row):.9g}."
            )
    return DerivativeCheck(tuple(mistakes))


def _varying(system: UserSystem, u: Array, parameters: Parameters, name: str) -> Callable[[float], Array]:
    return lambda step: system.residual(u, {**parameters, name: parameters[name] + step})


def _state_to_check(
    system: UserSystem, groups: FieldGroups, u: Array | None, fixed: Parameters
) -> tuple[Array, dict[str, float]]:
    if unknown := set(fixed) - set(system.parameters):
        raise InputError(f"'{min(unknown)}' is not a parameter; the system has {', '.join(system.parameters)}")
    start = system.start(system.parameters)
    sizes = groups.largest(start)
    shift = np.where(sizes > 0, sizes, 1.0)[groups.label] * abs(groups.direction(5))

    def moved(offset: float) -> tuple[Array, dict[str, float]]:
        values = {name: value + offset * (abs(value) or 1.0) for name, value in system.parameters.items()}
        return start + offset * shift if u is None else np.array(u, dtype=float), {**values, **fixed}

    for offset in OFFSET * 0.1 ** np.arange(OFFSET_TRIES):
        far, near = (groups.largest(system.residual(*moved(float(part)))) for part in (offset, offset / 2))
        if np.isfinite(far).all() and (far <= TAME * near).all():
            return moved(float(offset))
    raise InputError("the residual is NaN or infinite at the state to check, so no derivative can be checked there")


def _wrong_rows(groups: FieldGroups, given: Array, expected: Array, allowed: Array) -> tuple[int, int] | None:
    """How many rows disagree, and the global index of the worst."""
    comm = groups.layout.comm
    with np.errstate(all="ignore"):
        mismatch = np.where(np.isfinite(given), abs(given - expected), np.inf)
        excess = np.where(mismatch > allowed, mismatch / allowed, 0.0)
    first = first_index(comm, len(excess))
    worst = max(comm.allgather((excess.max(), -first - int(excess.argmax())) if len(excess) else (0.0, 0)))
    count = comm.allreduce(np.count_nonzero(excess))
    return (count, -worst[1]) if count else None


def _worst_column(
    groups: FieldGroups,
    residual: Callable[[Array], Array],
    matrix: object,
    u: Array,
    direction: Array,
    row: int,
    step: float,
) -> tuple[int, float, float]:
    """Bisect the columns for a wrong entry of `row`: its index, its value, and what differences give."""
    index = first_index(groups.layout.comm, len(u)) + np.arange(len(u))

    def compare(x: Array) -> tuple[float, float]:
        expected = central_difference(along(residual, u, x), step)
        return _entry(groups, multiply(matrix, x), row), _entry(groups, expected, row)

    low, high = 0, groups.layout.size
    while high - low > 1:
        middle = (low + high) // 2
        left, right = (compare(direction * ((index >= a) & (index < b))) for a, b in ((low, middle), (middle, high)))
        low, high = (low, middle) if abs(left[0] - left[1]) >= abs(right[0] - right[1]) else (middle, high)
    return low, *compare(1.0 * (index == low))


def _entry(groups: FieldGroups, values: Array, index: int) -> float:
    local = index - first_index(groups.layout.comm, len(values))
    return float(groups.layout.comm.allreduce(values[local] if 0 <= local < len(values) else 0.0))


def _place(groups: FieldGroups, index: int) -> str:
    names = groups.layout.names
    return f"{index} (field '{names[int(_entry(groups, groups.layout.field, index))]}')" if names[1:] else str(index)
