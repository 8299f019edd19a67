"""Refusing a mesh file that the first rank, which reads and splits it alone, cannot hold."""

from contextlib import suppress
from pathlib import Path

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.memory import machine_memory, process_memory

# The peak while a mesh is checked and split, for each node that a cell lists: four for a tetrahedron.
BYTES_PER_LISTED_NODE = 250
BYTES_PER_FILE_BYTE = 3  # the least: the file, its numbers, and the cells made of them
# SciPy's graphs and METIS count the links between cells, which are no more than the listed nodes, in 32 bits.
MOST_LISTED_NODES = 2**31 - 1
_REMEDY = "Save a coarser mesh with curved cells and use refine, which every rank does for its own part"


def check_file_size(path: Path) -> None:
    with suppress(OSError):  # the reader explains a missing file
        _check_memory(f"reading its {path.stat().st_size / 1e9:,.1f} GB", path.stat().st_size * BYTES_PER_FILE_BYTE)


def check_cell_count(listed_nodes: int) -> None:
    if listed_nodes > MOST_LISTED_NODES:
        raise InputError(f"its cells list {listed_nodes:,} nodes, and at most {MOST_LISTED_NODES:,} can be. {_REMEDY}")
    _check_memory("checking and splitting its cells", listed_nodes * BYTES_PER_LISTED_NODE)


def _check_memory(job: str, needed: int) -> None:
    if needed > (available := min(machine_memory(), process_memory())):
        raise InputError(
            f"{job} takes at least {needed / 1e9:,.1f} GB of memory on the first rank, which has "
            f"{available / 1e9:,.1f} GB. {_REMEDY}"
        )
