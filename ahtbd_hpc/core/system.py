"""What a discretisation gives the solver: M du/dt = F(u, parameters). Every method is collective."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.spaces import Piece, Space

if TYPE_CHECKING:
    from ahtbd_hpc.core.petsc import MPI, PETSc


@dataclass(frozen=True)
class Layout:
    """How the unknowns are spread over the ranks. Fixed boundary values are not unknowns. A rank may own none.

    The arrays have one entry for each unknown of this rank, in the order of the matrix rows.
    """

    comm: MPI.Intracomm
    size: int  # unknowns on all ranks together
    names: tuple[str, ...]  # the fields, then the scalars
    field: Array  # index into `names`
    weight: Array  # positive share of the domain: a field's weights sum to about 1 over all ranks
    natural: Array  # position in a stored solution (see `spaces`)


@dataclass(frozen=True)
class Jacobian:
    """dF/du = sparse + sum over i of outer(left[i], right[i]).

    Scalars and integrals bring dense rows and columns, which stay out of `sparse`: there a scalar has only a
    nonzero stand-in on the diagonal, which the low-rank terms take back. `sparse` alone may be singular.
    It stores its whole diagonal, and is valid until the system's next `jacobian` call, which may refill it.
    """

    sparse: PETSc.Mat
    left: Sequence[Array] = ()
    right: Sequence[Array] = ()


@dataclass(frozen=True)
class Hints:
    """What a system knows that makes solves faster. All of it is optional."""

    # The Jacobian and the mass matrix are symmetric for every state, and the mass matrix is positive definite.
    symmetric: bool = False
    # Of the domain; 0 when there is none, or it is unknown.
    dimension: int = 0
    # Geometric multigrid's interpolations between unknowns, coarsest first; the last one ends on this system.
    prolongations: Callable[[], Sequence[PETSc.Mat]] | None = None
    # The user's own approximate inverse of the Jacobian at a state.
    preconditioner: Callable[[Array, Parameters], Callable[[Array], Array]] | None = None
    # Generators of continuous symmetries that the domain and equations seem to have, applied to a vector:
    # du/dx along a periodic axis, x du/dy - y du/dx on a disk. The tracker checks them before it trusts them.
    symmetries: Callable[[Array], Sequence[Array]] | None = None
    # An expert's advice to the eigensolver: points near which to look too, and a range of frequencies to cover.
    shifts: tuple[complex, ...] = ()
    frequencies: tuple[float, float] | None = None
    # The Jacobian is that of an implicit time step, J - shift M, in which no mode can turn unstable unseen.
    time_step: bool = False


class System(Protocol):
    """All that the tracker sees. A state that makes no sense gives NaN or infinity, never an exception."""

    @property
    def layout(self) -> Layout: ...

    @property
    def hints(self) -> Hints: ...

    def residual(self, u: Array, parameters: Parameters) -> Array:
        """F, as a new array."""

    def jacobian(self, u: Array, parameters: Parameters) -> Jacobian: ...

    def parameter_derivative(self, u: Array, parameters: Parameters, name: str) -> Array:
        """dF/d`name`, as a new array, with the effect of boundary values that depend on it."""

    def mass(self, u: Array, parameters: Parameters) -> PETSc.Mat:
        """M, which may be singular. A constant one is the same object on every call."""


class Discretization(System, Protocol):
    """A system with what a whole run needs besides: a start, measures and a way to store solutions."""

    @property
    def spaces(self) -> Mapping[str, Space]:
        """One for each of `layout.names`. Fields on the same nodes share one object."""

    def start(self, parameters: Parameters) -> Array: ...

    def measures(self, u: Array, parameters: Parameters) -> dict[str, float]: ...

    def stops(self, u: Array, parameters: Parameters) -> bool:
        """Whether the user's `stop` condition holds."""

    def expand(self, u: Array, parameters: Parameters | None) -> Piece:
        """`u` as a stored solution, fixed boundary values included; they are zero for a mode (`None`)."""
