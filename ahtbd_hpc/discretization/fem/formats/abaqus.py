"""Reading the mesh of an Abaqus input file: nodes, elements, their sets, and surfaces.

meshio's reader keeps only the last *NODE block, and skips surfaces and the placing of parts without a word.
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
    Tags,
    decoded,
    node_count,
    node_finder,
    plain_text,
)
from ahtbd_hpc.discretization.fem.formats.sides import side_sets

# A pattern for each family of element types, whose group is the number of nodes; and the family's types by that.
_FAMILIES = {
    r"(?:[DA]?C|DCC|FC|Q)3D(\d+)": {
        **{4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron"},
        **{10: "tetra10", 15: "wedge15", 20: "hexahedron20"},
    },
    r"(?:CPS|CPEG?|D?CAX|[DA]C2D|M3D|R3D|SFM3D|D?S|STRI)(\d)": {
        **{3: "triangle", 4: "quad"},
        **{6: "triangle6", 8: "quad8", 9: "quad9"},
    },
    r"(?:T[23]D|DC1D|R2D)(\d)": {2: "line", 3: "line3"},
    r"B[23](\d)": {1: "line", 2: "line3", 3: "line"},
}
_SIDES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "wedge": "012 354 0341 1452 2530",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}
# Keywords that make, move or join nodes or elements, so that the mesh would be wrong without them.
_REFUSED = {"INCLUDE", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "TIE", "EQUATION", "MPC"}
_FRAMING = {"HEADING", "PREPRINT", "PART", "END PART", "ASSEMBLY", "END ASSEMBLY", "INSTANCE", "END INSTANCE"}

Card = tuple[str, dict[str, str], str]  # a keyword, its options and its data lines


def read(path: Path) -> MeshContents:
    cards = list(_cards(decoded(plain_text(path.read_bytes()))))
    _check(cards)
    node_sets, element_sets = NamedSets(), NamedSets()
    rows, blocks = [], []
    for keyword, options, data in cards:
        if keyword == "NODE":
            lines = [line.rstrip(", \t\r").split(",") for line in data.splitlines() if line.strip()]
            rows.append(np.array([[float(w.strip() or 0) for w in (*line, "", "", "")[:4]] for line in lines]))
            node_sets.add(options.get("NSET"), rows[-1][:, 0])
        elif keyword == "ELEMENT":
            cell_type = _cell_type(options["TYPE"].upper())
            table = np.array(data.replace(",", " ").split(), np.int64).reshape(-1, 1 + node_count(cell_type))
            blocks.append((cell_type, table[:, 0], table[:, [1, 3, 2]] if cell_type == "line3" else table[:, 1:]))
            element_sets.add(options.get("ELSET"), table[:, 0])
        elif keyword in ("NSET", "ELSET"):
            sets = node_sets if keyword == "NSET" else element_sets
            sets.add(options[keyword], _generated(data) if "GENERATE" in options else sets.listed(data))
    if not rows:
        raise InputError("the file has no *NODE lines")
    tags, points = np.concatenate(rows)[:, 0].astype(np.int64), np.concatenate(rows)[:, 1:]
    find, contents = node_finder(tags, points), MeshContents(points)
    contents.node_sets = {name: find(members) for name, members in node_sets.items()}
    surfaces = [(options, data) for keyword, options, data in cards if keyword == "SURFACE"]
    for options, data in surfaces:
        if options.get("TYPE", "").upper() == "NODE":
            listed = " ".join(line.split(",")[0] + "," for line in data.splitlines())
            contents.node_sets[options["NAME"]] = find(node_sets.listed(listed))
    for cell_type, numbers, nodes in blocks:
        nodes, among = find(nodes), Tags(numbers)
        contents.elements.append(ElementSet(cell_type, nodes))
        for name, members in element_sets.items():
            if len(found := (places := among(members))[places >= 0]) and not name.startswith("_"):
                contents.elements.append(ElementSet(cell_type, nodes[found], (name,)))
        for name, members, sides in _faces(surfaces, element_sets):
            held, corners = (places := among(members)) >= 0, _SIDES.get(cell_type.rstrip("0123456789"), "")
            contents.elements += side_sets(cell_type, nodes[places[held]], sides[held], corners, name)
    used = _FRAMING | {"NODE", "ELEMENT", "NSET", "ELSET", "SURFACE"}
    contents.note_unused("these keywords are", [f"*{keyword}" for keyword, _, _ in cards if keyword not in used])
    return contents


class NamedSets:
    """Sets of node or element numbers. Their names do not depend on letter case, and a set may be added to."""

    def __init__(self) -> None:
        self._parts: dict[str, list[Array]] = defaultdict(list)
        self._spelling: dict[str, str] = {}

    def add(self, name: str | None, numbers: Array) -> None:
        if name:
            self._parts[self._spelling.setdefault(name.upper(), name)].append(numbers.astype(np.int64))

    def items(self) -> list[tuple[str, Array]]:
        return [(name, np.concatenate(parts)) for name, parts in self._parts.items()]

    def listed(self, data: str) -> Array:
        """The members that lines of numbers and of earlier sets' names stand for. `Part-1.top` is `top`."""
        words = [word.strip(' \t\r"') for word in re.split("[,\n]", data)]
        words = [word if word.upper() in self._spelling else word.rpartition(".")[2] for word in words if word]
        if unknown := [word for word in words if not word.isdecimal() and word.upper() not in self._spelling]:
            raise InputError(f"it uses the set {unknown[0]}, which it does not define")
        named = [part for word in words if not word.isdecimal() for part in self._parts[self._spelling[word.upper()]]]
        return np.concatenate([np.array([word for word in words if word.isdecimal()], np.int64), *named])


def _cards(text: str) -> Iterator[Card]:
    text = re.sub(r"(?m)^\*\*.*\n?", "", text)
    for card in re.split(r"(?m)^\*", text)[1:]:
        head, _, data = card.partition("\n")
        keyword, *settings = head.split(",")
        options = {key.strip().upper(): value.strip(' \t\r"') for key, _, value in (s.partition("=") for s in settings)}
        yield " ".join(keyword.upper().split()), options, data


def _check(cards: list[Card]) -> None:
    flat = "write one flat file of nodes and elements (in Abaqus/CAE, without parts and assemblies)"
    for keyword, options, data in cards:
        if keyword in _REFUSED and (keyword != "SYSTEM" or data.strip()):
            raise InputError(f"*{keyword} is not supported; {flat}")
        if keyword in ("NODE", "ELEMENT") and ("INPUT" in options or options.get("SYSTEM", "R").upper() != "R"):
            raise InputError(f"*{keyword} with INPUT or SYSTEM is not supported; {flat}")
        if keyword == "NSET" and "ELSET" in options:
            raise InputError("*NSET with ELSET is not supported; list the nodes")
        if keyword == "INSTANCE" and data.strip():
            raise InputError(f"an *INSTANCE that is moved or turned is not supported; {flat}")
    if any(sum(keyword == name for keyword, _, _ in cards) > 1 for name in ("PART", "INSTANCE")):
        raise InputError(f"several parts or instances are not supported; {flat}")


def _cell_type(name: str) -> str:
    for pattern, types in _FAMILIES.items():
        if (found := re.match(pattern, name)) and int(found[1]) in types:
            return types[int(found[1])]
    raise InputError(f"{name} elements are not supported")


def _generated(data: str) -> Array:
    lines = [[int(word) for word in line.replace(",", " ").split()] for line in data.splitlines() if line.strip()]
    return np.concatenate([np.arange(first, last + 1, step[0] if step else 1) for first, last, *step in lines])


def _faces(surfaces: list[tuple[dict[str, str], str]], sets: NamedSets) -> Iterator[tuple[str, Array, Array]]:
    """Each surface's name, elements and sides, from lines such as `7, S2`."""
    for options, data in surfaces:
        if (kind := options.get("TYPE", "ELEMENT").upper()) == "NODE":
            continue
        lines = [re.fullmatch(r"(.+?),\s*[SE](\d)[\s,]*", line, re.I) for line in data.splitlines() if line.strip()]
        if kind != "ELEMENT" or not all(lines):
            raise InputError(f"the surface {options['NAME']} is not supported: it must list sides, such as `7, S2`")
        for side in {found[2] for found in lines if found}:
            members = sets.listed(",".join(found[1] for found in lines if found and found[2] == side))
            yield options["NAME"], members, np.full(len(members), int(side))
