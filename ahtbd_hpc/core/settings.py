"""What to trace: the `[continuation]` table, without its `stop` expression."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

METHODS = ("ahtbd", "paper", "trial-and-error", "arclength")


@dataclass(frozen=True)
class Settings:
    """`step` is the paper's h: the longest step in the parameter, signed by the first direction."""

    parameter: str
    range: tuple[float, float]
    step: float
    both_ways: bool = True
    depth: int = 3
    search: bool = False
    at: tuple[float, ...] = ()
    method: str = "ahtbd"
    max_steps: int = 1000
    orbits: bool = False  # follow the periodic orbits that leave each Hopf point
    orbit_tolerance: float | None = None  # of the error in time; by default it follows from the system's size
    shifts: tuple[complex, ...] = ()  # eigenvalues are also sought near these; none lies below the real axis
    frequencies: tuple[float, float] | None = None  # angular frequencies that the eigenvalue search covers closely

    @property
    def width(self) -> float:
        return self.range[1] - self.range[0]

    def to_json(self) -> dict[str, Any]:
        """As a result file holds them. A shift becomes its real and imaginary parts."""
        return asdict(self) | {"shifts": [[shift.real, shift.imag] for shift in self.shifts]}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Settings":
        """The inverse of `to_json`. Missing keys get their defaults, and unknown ones are ignored."""
        known = {field.name for field in fields(cls)}
        given: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value for key, value in values.items() if key in known
        }
        given |= {key: tuple(map(float, given[key])) for key in ("range", "at") if key in given}
        given["shifts"] = tuple(complex(*parts) for parts in given.get("shifts", ()))
        return cls(**given)
