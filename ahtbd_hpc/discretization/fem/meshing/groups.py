"""A file's groups as marks on facets and kinds of cells."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.fem.formats.contents import MeshContents, corner_count
from ahtbd_hpc.discretization.fem.mesh import INTERIOR, ElementMesh
from ahtbd_hpc.discretization.fem.meshing.facets import Facets

BOUNDARY, TIED = 1, 2  # the marks of such facets that are in no group


def split_by_groups(
    origins: Array, members: Mapping[str, Sequence[Array]], names: Mapping[str, str]
) -> tuple[Array, Array, dict[str, frozenset[int]]]:
    """Split classes of items until each group is a union of classes. Items in no group keep their class.

    Gives each item's class, each class's origin, and the classes in each group, by its name and by its number.
    """
    classes = origins.astype(np.int32)
    history: list[tuple[int, tuple[str, ...]]] = [(origin, ()) for origin in range(TIED + 1)]
    order = sorted(members, key=lambda group: int(group) if group.isdecimal() else np.inf)
    for group in order:
        inside = np.concatenate(members[group])
        split, new = np.unique(classes[inside], return_inverse=True)
        classes[inside] = len(history) + new
        history += [(history[old][0], (*history[old][1], group)) for old in split]
    held = defaultdict(set)
    for present in np.unique(classes).tolist():
        for group in history[present][1]:
            held[group].add(present)
    groups: dict[str, frozenset[int]] = {}
    for group in order:
        for name in (names.get(group, group), group):
            groups[name] = groups.get(name, frozenset()) | held[group]
    return classes, np.array([origin for origin, _ in history]), groups


def with_marks(
    mesh: ElementMesh, facets: Facets, tied: Array, contents: MeshContents, vertex_of_node: Array
) -> ElementMesh:
    """The boundary is where a facet has one cell and is not tied, whether or not the file lists it."""
    origins = np.zeros(facets.classes.max() + 1, np.int32)
    origins[facets.classes] = np.where(tied, TIED, np.where(facets.cells_around == 1, BOUNDARY, INTERIOR))
    members, notes = _listed_sides(mesh, facets, contents, vertex_of_node)
    unused = []
    for name, nodes in contents.node_sets.items():
        inside = np.zeros(mesh.vertex_count + 1, bool)
        inside[vertex_of_node[nodes][vertex_of_node[nodes] >= 0]] = inside[-1] = True
        found = facets.classes[inside[facets.vertices].all(axis=1) & (facets.cells_around == 1)]
        if name not in members and len(found):  # a set of sides that has the same name is more exact
            members[name].append(found)
        elif name not in members:
            unused.append(contents.names_of(mesh.dimension - 1).get(name, name))
    if unused:
        notes.append(f"these sets of nodes hold no side of the boundary, and are not used: {', '.join(unused)}")
    marks, origin, groups = split_by_groups(origins, members, contents.names_of(mesh.dimension - 1))
    present = np.unique(marks)
    return replace(
        mesh,
        blocks=tuple(replace(b, marks=m) for b, m in zip(mesh.blocks, facets.by_block(marks[facets.classes]))),
        groups=groups,
        exterior=frozenset(present[origin[present] == BOUNDARY].tolist()),
        tied=frozenset(present[origin[present] == TIED].tolist()),
        notes=(*mesh.notes, *notes),
    )


def _listed_sides(
    mesh: ElementMesh, facets: Facets, contents: MeshContents, vertex_of_node: Array
) -> tuple[defaultdict[str, list[Array]], list[str]]:
    """The classes of the facets in each group of sides, and notes on the file's other small elements."""
    sets = [part for part in contents.elements if part.dimension == mesh.dimension - 1]
    rows = [facets.padded(vertex_of_node[s.nodes[:, : min(corner_count(s.cell_type), facets.width)]]) for s in sets]
    listed = facets.find(np.concatenate([facets.vertices[:0], *rows]))
    members, loose, notes = defaultdict(list), 0, []
    for part, found in zip(sets, np.split(listed, np.cumsum([len(part) for part in rows]))):
        strangers = (found < 0) | (corner_count(part.cell_type) > facets.width)
        if part.groups and strangers.any():
            name = contents.names_of(part.dimension).get(part.groups[0], part.groups[0])
            raise InputError(f"group {name} has elements that are no sides of cells; mesh them together")
        loose += int(strangers.sum()) if part.dimension else 0  # stray points are the centres of arcs
        for group in part.groups:
            members[group].append(facets.classes[found])
    if loose:
        notes.append(f"{loose:,} of its smaller elements are no sides of cells, and are not used")
    smaller = [part for part in contents.elements if part.dimension < mesh.dimension - 1]
    if names := {contents.names_of(part.dimension).get(g, g): None for part in smaller for g in part.groups}:
        what = "points or edges" if mesh.dimension == 3 else "points"
        notes.append(f"groups of {what} take no conditions, and are not used: {', '.join(names)}")
    return members, notes
