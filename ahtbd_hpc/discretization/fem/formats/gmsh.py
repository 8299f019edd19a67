"""Reading Gmsh's formats 2.2 and 4.1, as described in the section "MSH file format" of its manual.

meshio's reader is not used: it drops the node tags that periodic links refer to, keeps only the last of repeated
sections, and keeps only the first group of an entity.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.fem.formats.contents import (
    ElementSet,
    MeshContents,
    by_label,
    decoded,
    node_count,
    node_finder,
    plain_text,
)

_TYPES = """line triangle quad tetra hexahedron wedge pyramid line3 triangle6 quad9 tetra10 hexahedron27 wedge18
    pyramid14 vertex quad8 hexahedron20 wedge15 pyramid13"""
ELEMENT_TYPES = dict(enumerate(_TYPES.split(), start=1))
# For each node in meshio's order, its place in Gmsh's. Elements without inner nodes use the start of the list.
_NODE_ORDERS = {
    "tetra": [0, 1, 2, 3, 4, 5, 6, 7, 9, 8],
    "hexahedron": [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26],
    "wedge": [*range(7), 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16],
}
_READ_SECTIONS = {"MeshFormat", "PhysicalNames", "Entities", "Nodes", "Elements", "Periodic", "Comments", "Comment"}
_FIRST_LOOK = 64  # rows, doubled until a run of like elements ends


def node_order(cell_type: str) -> list[int]:
    return _NODE_ORDERS.get(cell_type.rstrip("0123456789"), list(range(27)))[: node_count(cell_type)]


class NumberStream:
    """The numbers of a section, which is text if `size` is None. Else `size` is that of a size_t, in bytes."""

    def __init__(self, section: bytes, size: int | None) -> None:
        self._size, self._section, self._place = size, section, 0
        self._numbers = np.fromstring(section, sep=" ") if size is None else np.empty(0)

    def take(self, count: int, kind: str = "size") -> Array:
        """`kind` is "size", "int" or "double"."""
        if self._size is None:
            values = self._numbers[self._place : self._place + count]
            self._place += count
        else:
            dtype = np.dtype({"size": f"<u{self._size}", "int": "<i4", "double": "<f8"}[kind])
            values = np.frombuffer(self._section, dtype, count, self._place)
            self._place += count * dtype.itemsize
        if len(values) != count:
            raise ValueError("a section ends early")
        return values if kind == "double" else values.astype(np.int64)

    def one(self, kind: str = "size") -> int:
        return int(self.take(1, kind)[0])

    def finish(self) -> None:
        if len(self._numbers) > self._place if self._size is None else self._section[self._place :].strip():
            raise ValueError("a section is longer than its counts say")


def read(path: Path) -> MeshContents:
    sections = _sections(plain_text(path.read_bytes()))
    if not sections["MeshFormat"]:
        raise InputError("this is not a Gmsh file: it has no $MeshFormat. Other formats are known by their suffix")
    if len({tuple(section.split()[:3]) for section in sections["MeshFormat"]}) > 1:
        raise InputError("the file joins meshes of different Gmsh formats; merge them in Gmsh")
    version, binary, size, *probe = sections["MeshFormat"][0].split()
    if version not in (b"2", b"2.0", b"2.1", b"2.2", b"4.1"):
        raise InputError(f"Gmsh format {decoded(version)} is not supported; save the mesh in format 4.1 or 2.2")
    if binary == b"1" and probe != [b"\1\0\0\0"]:
        raise InputError("big-endian binary files are not supported; save the mesh as text")
    if sections["PartitionedEntities"]:
        raise InputError("a mesh that Gmsh has partitioned is not supported; save it whole, and it is partitioned here")
    if sections["ParametricNodes"]:
        raise InputError("parametric nodes are not supported in format 2.2; save the mesh without -save_parametric")
    for name in ("Nodes", "Elements"):
        if not sections[name]:
            raise InputError(f"the file has no complete ${name} section; it may be cut short, or not meshed yet")
    layout = (Format4 if version == b"4.1" else Format2)(int(size) if binary == b"1" else None, sections["Entities"])
    tags, points = map(np.concatenate, zip(*(part for text in sections["Nodes"] for part in layout.nodes(text))))
    find, contents = node_finder(tags, points), MeshContents(points)
    for section in sections["Elements"]:
        for name, nodes, groups in layout.elements(section):
            numbers = tuple(str(abs(group)) for group in groups if group)
            contents.elements.append(ElementSet(name, find(nodes)[:, node_order(name)], numbers))
    contents.periodic = [find(link) for section in sections["Periodic"] for link in layout.links(section)]
    names = re.findall(rb'^\s*(\d+)\s+(\d+)\s+"(.*)"', b"\n".join(sections["PhysicalNames"]), re.MULTILINE)
    contents.names = {(int(dimension), str(int(number))): decoded(name) for dimension, number, name in names}
    contents.note_unused("these sections are", [f"${n}" for n in sections if sections[n] and n not in _READ_SECTIONS])
    return contents


def _sections(content: bytes) -> defaultdict[str, list[bytes]]:
    """Sections of one name may repeat."""
    sections, position = defaultdict(list), 0
    opening = re.compile(rb"^\$(?!End)(\w+)[ \t\r]*\n", re.MULTILINE)
    while found := opening.search(content, position):
        if (end := content.find(b"$End" + found[1], found.end())) < 0:
            raise InputError(f"the file has no complete ${found[1].decode()} section; it may be cut short")
        sections[found[1].decode()].append(content[found.end() : end])
        position = end + 1
    return sections


def _element_type(code: int) -> str:
    if code not in ELEMENT_TYPES:
        from meshio.gmsh import gmsh_to_meshio_type

        name = gmsh_to_meshio_type.get(code, f"type {code}")
        raise InputError(f"{name} elements are not supported; mesh with order 1 or 2")
    return ELEMENT_TYPES[code]


class Format4:
    """Nodes and elements come in blocks, one for each entity of the geometry. Groups hold entities."""

    def __init__(self, size: int | None, entities: list[bytes]) -> None:
        self._size = size
        self._groups: dict[tuple[int, int], list[int]] = defaultdict(list)
        for section in entities:
            stream = NumberStream(section, size)
            for dimension, count in enumerate(stream.take(4)):
                for _ in range(count):
                    number = stream.one("int")
                    stream.take(6 if dimension else 3, "double")  # the bounding box
                    self._groups[dimension, number] += stream.take(stream.one(), "int").tolist()
                    stream.take(stream.one() if dimension else 0, "int")  # the bounding entities

    def nodes(self, section: bytes) -> Iterator[tuple[Array, Array]]:
        stream = NumberStream(section, self._size)
        for _ in range(stream.take(4)[0]):
            (dimension, _, parametric), count = stream.take(3, "int"), stream.one()
            width = 3 + dimension * parametric
            yield stream.take(count), stream.take(count * width, "double").reshape(count, width)[:, :3]
        stream.finish()

    def elements(self, section: bytes) -> Iterator[tuple[str, Array, list[int]]]:
        stream = NumberStream(section, self._size)
        for _ in range(stream.take(4)[0]):
            (dimension, entity, code), count = stream.take(3, "int").tolist(), stream.one()
            width = 1 + node_count(name := _element_type(code))
            yield name, stream.take(count * width).reshape(count, width)[:, 1:], self._groups[dimension, entity]
        stream.finish()

    def links(self, section: bytes) -> Iterator[Array]:
        stream = NumberStream(section, self._size)
        for _ in range(stream.one()):
            stream.take(3, "int")  # the two entities
            stream.take(stream.one(), "double")  # their affine map
            yield stream.take(2 * stream.one()).reshape(-1, 2)
        stream.finish()


class Format2:
    """Each element names one group, and is listed again for each other one."""

    def __init__(self, size: int | None, entities: list[bytes]) -> None:
        self._binary = size is not None

    def nodes(self, section: bytes) -> Iterator[tuple[Array, Array]]:
        count, body = section.split(b"\n", 1)
        if self._binary:
            rows = np.frombuffer(body, [("tag", "<i4"), ("point", "<f8", 3)], int(count))
            yield rows["tag"].astype(np.int64), rows["point"]
        else:
            rows = np.fromstring(body, sep=" ").reshape(int(count), 4)
            yield rows[:, 0].astype(np.int64), rows[:, 1:]

    def elements(self, section: bytes) -> Iterator[tuple[str, Array, list[int]]]:
        count, body = section.split(b"\n", 1)
        numbers = np.frombuffer(body, "<i4", len(body) // 4) if self._binary else np.fromstring(body, int, sep=" ")
        runs = defaultdict(list)
        while len(numbers):
            # A binary record is a type, a count and a number of tags, and then so many elements with their numbers.
            code, each, tags = numbers[:3].tolist() if self._binary else (int(numbers[1]), 1, int(numbers[2]))
            nodes = node_count(name := _element_type(code))
            if each < 1 or tags < 0:
                raise ValueError("an element has a negative count")
            width = tags + nodes + self._binary
            records = _like_records(numbers, 3 + each * width, slice(0 if self._binary else 1, 3))
            rows, numbers = records[:, 3:].reshape(-1, width)[:, self._binary :], numbers[records.size :]
            runs[name].append((rows[:, tags:], rows[:, 0] if tags else np.zeros(len(rows), int)))
        if sum(len(groups) for run in runs.values() for _, groups in run) != int(count):
            raise ValueError("the number of elements is wrong")
        for name, run in runs.items():
            tagged, groups = map(np.concatenate, zip(*run))
            yield from ((name, tagged[places], [group]) for group, places in by_label(groups))

    def links(self, section: bytes) -> Iterator[Array]:
        stream = NumberStream(re.sub(rb"Affine.*", b"", section), None)  # it is text in a binary file too
        for _ in range(stream.one()):
            stream.take(3)  # the two entities
            yield stream.take(2 * stream.one()).reshape(-1, 2)
        stream.finish()


def _like_records(numbers: Array, width: int, header: slice) -> Array:
    """The first record of this width as a row, with those after it that have the same header."""
    records = numbers[: max(len(numbers) // width, 1) * width].reshape(-1, width)
    looked = _FIRST_LOOK
    while not (other := (records[:looked, header] != records[0, header]).any(axis=1)).any() and looked < len(records):
        looked *= 2
    return records[: other.argmax()] if other.any() else records
