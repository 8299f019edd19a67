"""What a mesh file holds, whatever its format. Cell types and the order of their nodes are meshio's."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from string import ascii_lowercase, digits

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError

# The dimension and the corners of each shape. A type's name is its shape, then its nodes if there are more.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}


@dataclass(frozen=True)
class ElementSet:
    """Elements of one type that are in the same groups. An element may be listed in several sets."""

    cell_type: str
    nodes: Array  # (element, node) -> row of the points, or -1 for a node that the file lacks
    groups: tuple[str, ...] = ()  # each by its number, or by its name if it has no number

    @property
    def dimension(self) -> int:
        return shape_of(self.cell_type)[0]


@dataclass
class MeshContents:
    points: Array
    elements: list[ElementSet] = field(default_factory=list)
    names: dict[tuple[int, str], str] = field(default_factory=dict)  # by the group's dimension and number
    node_sets: dict[str, Array] = field(default_factory=dict)
    periodic: list[Array] = field(default_factory=list)  # for each link, rows of a node and the one that it copies
    notes: list[str] = field(default_factory=list)

    def names_of(self, dimension: int) -> dict[str, str]:
        return {number: name for (of, number), name in self.names.items() if of == dimension}

    def note_unused(self, what: str, names: Iterable[str]) -> None:
        if listed := ", ".join(dict.fromkeys(names)):
            self.notes.append(f"{what} not used: {listed}")


def shape_of(cell_type: str) -> tuple[int, int]:
    if (shape := cell_type.rstrip(digits)) not in SHAPES:
        raise InputError(f"{cell_type} cells are not supported")
    return SHAPES[shape]


def corner_count(cell_type: str) -> int:
    return shape_of(cell_type)[1]


def node_count(cell_type: str) -> int:
    return int(cell_type.lstrip(ascii_lowercase) or corner_count(cell_type))


def type_name(dimension: int, corners: int, nodes: int) -> str:
    shape = next(name for name, known in SHAPES.items() if known == (dimension, corners))
    return shape if nodes == corners else f"{shape}{nodes}"


def by_label(labels: Array) -> list[tuple[int, Array]]:
    """Each distinct label with the places where it stands."""
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return list(zip(values.tolist(), np.split(order, starts[1:])))


class Tags:
    """Finds things by the whole numbers that a file calls them, however sparse those are."""

    def __init__(self, tags: Array) -> None:
        self._order = np.append(np.argsort(tags, kind="stable"), -1)
        self._sorted = np.append(tags[self._order[:-1]], np.iinfo(np.int64).max)

    def __call__(self, tags: Array) -> Array:
        """The place of the first thing with each tag, or -1."""
        found = np.searchsorted(self._sorted, tags)
        return np.where(self._sorted[found] == tags, self._order[found], -1)


def node_finder(tags: Array, points: Array) -> Tags:
    find = Tags(tags)
    if len(clashes := tags[(points[find(tags)] != points).any(axis=1) & np.isfinite(points).all(axis=1)]):
        raise InputError(f"node {clashes[0]} is defined twice, at different places; merge the meshes in their mesher")
    return find


def decoded(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", "replace")


def plain_text(content: bytes) -> bytes:
    """Without the byte order marks and wide letters of Windows editors."""
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = content.decode("utf-16", "replace").encode()
    return content.removeprefix(b"\xef\xbb\xbf")
