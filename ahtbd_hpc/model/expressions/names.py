"""The names that are built in, the names that users choose, and advice on those that are neither."""

import math
import re
from collections.abc import Iterable, Sequence

from ahtbd_hpc.model.entries import Entry
from ahtbd_hpc.model.expressions import functions, tensors
from ahtbd_hpc.model.expressions.calls import FUNCTIONS
from ahtbd_hpc.model.expressions.operators import Operators
from ahtbd_hpc.model.expressions.spelling import canonical, listing, quoted, suggestion
from ahtbd_hpc.model.expressions.tensors import Value
from ahtbd_hpc.model.expressions.tokens import is_name
from ahtbd_hpc.model.symbols import AXES

_OTHER_LANGUAGES = {"laplacian": "lap", "laplace": "lap", "Δ": "lap", "gradient": "grad", "nabla": "grad"}
_OTHER_LANGUAGES |= {"derivative": "diff", "int": "integral", "integrate": "integral", "rms": "norm", "rot": "curl"}
_OTHER_LANGUAGES |= {
    "if": "where",
    "step": "heaviside",
    "arctan2": "atan2",
    "determinant": "det",
    "as_vector": "vector",
}
_MOST_GUESSES = 3  # unknown names that one message mentions


def built_in_names(operators: Operators) -> dict[str, Value]:
    names: dict[str, Value] = dict.fromkeys(("pi", "π"), functions.number(math.pi))
    for axis, coordinate in enumerate(operators.symbols.coordinates):
        names |= {AXES[axis]: coordinate, "e" + AXES[axis]: operators.along(axis)}
    return names


def fallback_names(operators: Operators) -> dict[str, Value]:
    """Built-in names that hold only where the user has not given them another meaning."""
    if not operators.dimension:
        return {}
    return dict.fromkeys(("I", "identity"), tensors.identity(operators.dimension)) | {
        "normal": operators.symbols.normal
    }


def check_names(declared: Iterable[tuple[str, Entry]], dimension: int) -> None:
    """Each key must be a name that nothing else has. A function's name is free, since a call has brackets."""
    taken = {"pi": "the number 3.14159..."}
    for axis in AXES[:dimension]:
        taken |= {axis: "a coordinate of the domain", "e" + axis: "a unit vector"}
    for name, entry in declared:
        if not is_name(name):
            raise entry.error(
                f"{quoted(name)} cannot be a name. A name is a letter, then letters, digits or underscores, "
                "and is not 'and', 'or' or 'not'."
            )
        if canonical(name) in taken:
            raise entry.error(f"{quoted(name)} is already {taken[canonical(name)]}. Choose another name.")
        taken[canonical(name)] = f"a name under [{entry.keys[0]}]"


def unknown_name(name: str, known: Sequence[str], dimension: int) -> str:
    return f"unknown name {quoted(name)}.{_advice(name, known, dimension)}"


def taken_for_material(names: Iterable[str], known: Sequence[str], dimension: int) -> str:
    """Lines to add to an error, which one of these names may have caused if it is misspelt."""
    return "".join(
        f"\nThe unknown name {quoted(name)} was taken for a group of the mesh's cells.{_advice(name, known, dimension)}"
        for name in list(names)[:_MOST_GUESSES]
        if not name.isdigit()
    )


def _advice(name: str, known: Sequence[str], dimension: int) -> str:
    if name in FUNCTIONS:
        return f" It is a function: write {name}(...)."
    if name.lower() in map(str.lower, known):
        return suggestion(name, known)
    if name.removeprefix("e") in AXES:
        return f" The domain has dimension {dimension}." if dimension else " Only a [domain] has coordinates."
    if name == "e":
        return " Write exp(u) for e^u, and exp(1) for the number."
    if name in ("i", "j", "I"):
        return " If it is the imaginary unit, write a complex field as two real ones."
    if name == "t":
        return " The equations cannot depend on time: their steady states are sought."
    if name.startswith("Δ") and (name == "Δ" or name[1:] in known):
        return f" Write lap({name[1:] or 'u'}) for the Laplacian."
    derivative = re.fullmatch(r"(.+?)_?([xyz]{1,2})", name)
    if dimension and derivative and derivative[1] in known and ("_" in name or len(derivative[2]) == 2):
        calls = "".join(f"d{axis}(" for axis in derivative[2])
        return f" For a derivative, write {calls}{derivative[1]}{')' * len(derivative[2])}."
    for first in known:
        if name.startswith(first) and (name[len(first) :] in known or name[len(first) :] in FUNCTIONS):
            return f" For a product, write {first}*{name[len(first) :]}."
    own = [other for other in known if other != "π"]
    return suggestion(name, own) or f" The names that can stand here are {listing(own)}."


def unknown_function(name: str, known: Sequence[str]) -> str:
    if name in ("boundary", "identity", "Identity") and name not in known:
        return "write integral(f, boundary(3))." if name == "boundary" else "write I, alone, for the identity tensor."
    if name in known:
        return f"{quoted(name)} is not a function. For a product, write {name}*(...); otherwise write it alone."
    if name in _OTHER_LANGUAGES:
        advice = f" Did you mean {quoted(_OTHER_LANGUAGES[name])}?"
    elif product := [first for first in known if name.startswith(first) and name[len(first) :] in FUNCTIONS]:
        advice = f" For a product, write {product[0]}*{name[len(product[0]) :]}(...)."
    else:
        advice = suggestion(name, FUNCTIONS)
    return f"unknown function {quoted(name)}.{advice}"
