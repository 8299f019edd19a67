"""The sides of elements, for formats that name a boundary by an element and the number of one of its sides."""

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.fem.formats.contents import ElementSet, by_label, shape_of, type_name


def side_sets(cell_type: str, nodes: Array, sides: Array, corners: str, group: str) -> list[ElementSet]:
    """Side `sides[i]`, counted from 1, of the element with `nodes[i]`. `corners` has a word of digits for each side."""
    words, sets = dict(enumerate(corners.split(), start=1)), []
    for side, places in by_label(sides):
        chosen = [int(digit) for digit in words[side]]
        name = type_name(min(len(chosen), shape_of(cell_type)[0] + 1, 3) - 1, len(chosen), len(chosen))
        sets.append(ElementSet(name, nodes[places][:, chosen], (group,)))
    return sets
