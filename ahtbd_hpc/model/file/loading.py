"""From a path or a text to a problem."""

import re
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model.expressions.spelling import quoted
from ahtbd_hpc.model.file.reader import read_problem
from ahtbd_hpc.model.file.source import Source
from ahtbd_hpc.model.file.toml import decode, with_plain_line_ends
from ahtbd_hpc.model.limits import LARGEST_FILE
from ahtbd_hpc.model.problem import Problem


def load_problem(path: str | PathLike[str], overrides: Iterable[str] = (), diagram: bool = True) -> Problem:
    """Reads a problem file. Each override is `TABLE.KEY=VALUE`. Raises `InputError` for anything wrong with them.

    Unless a `diagram` is wanted, [continuation] is ignored and no parameter varies.
    """
    path = Path(path)
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot read the problem file: {getattr(error, 'strerror', None) or error}."
        ) from None
    if len(data) > LARGEST_FILE and not data.startswith(b"\x89HDF"):
        raise _too_long(str(path))
    text, note = decode(data, str(path))
    try:
        problem = parse_problem(text, name=str(path), folder=path.parent, overrides=overrides, diagram=diagram)
    except InputError as error:
        raise InputError(f"{error}\n{note}".rstrip()) from None
    return replace(problem, notes=(note, *problem.notes)) if note else problem


def parse_problem(
    text: str,
    name: str = "problem",
    folder: str | PathLike[str] = ".",
    overrides: Iterable[str] = (),
    diagram: bool = True,
) -> Problem:
    """Reads the text of a problem file. `name` stands in messages, and a mesh's path is relative to `folder`."""
    if len(text) > LARGEST_FILE:
        raise _too_long(name)
    overrides = (overrides,) if isinstance(overrides, str) else tuple(overrides)
    for part in (text, *overrides):
        if stray := re.search("[\ud800-\udfff]", part):
            raise InputError(f"{name}: {quoted(part[: stray.end()][-30:])} ends in a byte that is not UTF-8 text.")
    return read_problem(Source(with_plain_line_ends(text), name, Path(folder), overrides, diagram))


def _too_long(name: str) -> InputError:
    return InputError(f"{name}: a problem file may have {LARGEST_FILE:,} bytes at most. Is this the right file?")
