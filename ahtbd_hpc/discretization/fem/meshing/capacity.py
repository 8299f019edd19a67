"""Refusing a mesh file that the first rank, which reads and splits it alone, cannot hold."""

from contextlib import suppress
from pathlib import Path

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.memory import machine_memory, process_memory

# Below the peak while a mesh is checked and split, for each facet of each cell and each of the cells' dimensions.
BYTES_PER_FACET_AND_DIMENSION = 70
BYTES_PER_FILE_BYTE = 3  # the least: the file, its numbers, and the cells made of them
MOST_FACETS = 2**31 - 1  # of all cells together: SciPy's graphs and METIS count the links between cells in 32 bits
_REMEDY = "Save a coarser mesh with curved cells and use refine, which every rank does for its own part"


def check_file_size(path: Path) -> None:
    with suppress(OSError):  # the reader explains a missing file
        _check_memory(f"reading its {path.stat().st_size / 1e9:,.1f} GB", path.stat().st_size * BYTES_PER_FILE_BYTE)


def check_cell_count(cells: int, facets: int, dimension: int) -> None:
    if facets > MOST_FACETS:
        raise InputError(
            f"it has {cells:,} cells, and at most {MOST_FACETS * cells // facets:,} can be read. {_REMEDY}"
        )
    _check_memory(f"checking and splitting its {cells:,} cells", facets * dimension * BYTES_PER_FACET_AND_DIMENSION)


def _check_memory(job: str, needed: int) -> None:
    if needed > (available := min(machine_memory(), process_memory())):
        raise InputError(
            f"{job} takes at least {needed / 1e9:,.1f} GB of memory on the first rank, which has "
            f"{available / 1e9:,.1f} GB. {_REMEDY}"
        )
