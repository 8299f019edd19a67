"""How the datasets of vectors lie in the file."""

from dataclasses import dataclass
from math import ceil

import h5py

from ahtbd_hpc.results.hdf5.slabs import BLOCK_VALUES, PAGE_VALUES

VALUE_BYTES = 8
SMALL_CHUNK_VALUES = (512, 65_536)  # the fewest and the most in a chunk of small vectors
LARGE_CHUNK_VALUES = 1 << 27  # 1 GB; HDF5 allows 4
# Options of the file that start each chunk of a large vector on a page.
ALIGNMENT = {"alignment_threshold": VALUE_BYTES * BLOCK_VALUES, "alignment_interval": VALUE_BYTES * PAGE_VALUES}


@dataclass(frozen=True)
class Extent:
    """Where one vector lies: each of its chunks has `width` values, and starts at one of the byte `offsets`."""

    width: int
    offsets: tuple[int, ...]

    def pieces(self, places: range) -> list[tuple[int, int, int]]:
        """For each chunk that these entries touch: their byte offset in the file, and the entries' bounds."""
        chunks = range(places.start // self.width, ceil(places.stop / self.width)) if places else ()
        bounds = [(max(places.start, k * self.width), min(places.stop, (k + 1) * self.width)) for k in chunks]
        return [(self.offsets[low // self.width] + VALUE_BYTES * (low % self.width), low, high) for low, high in bounds]


def is_large(size: int) -> bool:
    return size > BLOCK_VALUES


def create_vectors(file: h5py.File, name: str, size: int) -> None:
    """An empty dataset of rows with `size` values. A large one gives each new row its place at once, unwritten."""
    if not is_large(size):
        fewest, most = SMALL_CHUNK_VALUES
        chunks = max(1, fewest // size), ceil(size / ceil(size / most))
        file.create_dataset(name, (0, size), "<f8", chunks=chunks, maxshape=(None, size))
        return
    width = PAGE_VALUES * ceil(size / ceil(size / LARGE_CHUNK_VALUES) / PAGE_VALUES)
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_chunk((1, width))
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    # A chunk that ends on a page may be wider than a row, which HDF5 allows only if rows could grow.
    space = h5py.h5s.create_simple((0, size), (h5py.h5s.UNLIMITED, h5py.h5s.UNLIMITED))
    file[name] = h5py.Dataset(h5py.h5d.create(file.id, None, h5py.h5t.IEEE_F64LE, space, properties))


def extent_of(vectors: h5py.Dataset, row: int) -> Extent | None:
    """None unless the row has a place of its own, on whole pages. Files of format 1 give it none."""
    early = vectors.id.get_create_plist().get_alloc_time() == h5py.h5d.ALLOC_TIME_EARLY
    if not (early and hasattr(vectors.id, "get_chunk_info_by_coord")):
        return None
    (height, width), size = vectors.chunks, vectors.shape[1]
    chunks = [vectors.id.get_chunk_info_by_coord((row, start)) for start in range(0, size, width)]
    plain = height == 1 and vectors.dtype == "<f8" and vectors.id.get_create_plist().get_nfilters() == 0
    on_pages = width % PAGE_VALUES == 0 and all(
        chunk.byte_offset and chunk.byte_offset % (VALUE_BYTES * PAGE_VALUES) == 0 for chunk in chunks
    )
    return Extent(width, tuple(chunk.byte_offset for chunk in chunks)) if plain and on_pages else None
