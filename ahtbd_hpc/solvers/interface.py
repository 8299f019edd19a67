"""What the continuation asks of the solvers. Vectors are this rank's entries; every call is collective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from ahtbd_hpc.core.arrays import Array, Parameters


@dataclass(frozen=True)
class Border:
    """The matrix [[J, columns], [rows, corner]], with k columns, k rows and a k by k corner."""

    columns: Sequence[Array]
    rows: Sequence[Array]
    corner: Array


@dataclass(frozen=True)
class Spectrum:
    """The rightmost finite eigenvalues of J v = value M v: all unstable ones, and some stable ones if any exist.

    A multiple eigenvalue is repeated, with independent vectors. A complex pair is adjacent, positive imaginary
    part first, and its two rows of `vectors` are the real and imaginary parts of the first one's vector.
    """

    values: Array  # complex, by falling real part; a real one has an imaginary part of exactly 0
    vectors: Array  # real, one row for each value
    errors: Array  # an estimate of each value's absolute error, never below its rounding level
    doubt: str = ""  # why the count of unstable eigenvalues may be wrong, if it may


@dataclass(frozen=True)
class Eigentriple:
    """A simple eigenvalue: J right = value M right, and Jᵀ left = value Mᵀ left."""

    value: complex
    right: Array
    left: Array | None = None
    error: float = float("inf")


@dataclass(frozen=True)
class Constraints:
    """k linear equations that fix k more unknowns y, whose start is zero:

        F(u, parameters + y[:len(free)]) + forces @ y[len(free):] = 0
        rows @ (u - u_start) + corner @ y = 0

    So the solution lies on a plane through the guess. With k = 0 this is Newton's method on F alone.
    """

    free: Sequence[str]  # parameters that vary
    forces: Sequence[Array]
    rows: Sequence[Array]
    corner: Array


@dataclass(frozen=True)
class Corrected:
    u: Array
    y: Array
    iterations: int
    last_update: Array  # of u; zero when the guess was a solution already


class Solver(Protocol):
    """Chooses its methods for the system, falls back when one fails, and raises `SolveFailed` when all do.

    No answer depends on the units of a field, an equation, a border or a parameter.
    """

    def linearize(self, u: Array, parameters: Parameters) -> None:
        """Make J and M those of this state, for all the calls below. Free when they are already."""

    def apply(self, x: Array, transpose: bool = False) -> Array:
        """J x."""

    def apply_mass(self, x: Array, transpose: bool = False) -> Array:
        """M x."""

    def solve(
        self,
        rhs: Array,
        border: Border | None = None,
        border_rhs: Array | None = None,
        *,
        tolerance: float = 1e-8,
        transpose: bool = False,
        guess: tuple[Array, Array] | None = None,
    ) -> tuple[Array, Array]:
        """Solve the bordered system, or its transpose, to a relative error of about `tolerance`.

        J may be exactly singular as long as the bordered matrix is not. Gives the unknowns of J and of the border.
        """

    def inverse(self, tolerance: float) -> Callable[[Array], Array]:
        """x -> J⁻¹ x for many right sides, with a preconditioner made for this J. Valid until the next `linearize`."""

    def solve_shifted(self, shift: complex, rhs: Array, *, tolerance: float = 1e-8, transpose: bool = False) -> Array:
        """Solve (J - shift M) x = rhs, or its plain transpose, for complex x and rhs."""

    def spectrum(self, previous: Spectrum | None = None, tolerance: float = 1e-3) -> Spectrum:
        """Start from `previous`. Each real part's error is below `tolerance` times its own size, or at rounding level.

        That is asked of values near the imaginary axis; far ones need only a sure sign and a few digits.
        Later solves inflate with the near-null vectors found here.
        """

    def improve(self, guess: Eigentriple, error: float) -> Eigentriple:
        """The one complex eigenvalue that is near the guess, to this absolute error or to rounding level.

        It costs a few shifted solves, and raises `SolveFailed` if another eigenvalue is about as near.
        """

    def correct(
        self,
        u: Array,
        parameters: Parameters,
        constraints: Constraints,
        size: Callable[[Array, Array], float],
        *,
        tolerance: float = 1e-8,
        max_iterations: int = 8,
        damped: bool = False,
    ) -> Corrected:
        """Newton's method on the augmented system, until the estimated error `size(du, dy)` is below `tolerance`.

        It also stops when the residual is at rounding level. Undamped, it fails as soon as updates stop shrinking
        or meet NaN; `damped` searches along each update, for guesses far from a solution. Leaves J anywhere.
        """
