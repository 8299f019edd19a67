"""Write a picture or an export without ever leaving half of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results.errors import storage_error


def checked_suffix(path: Path, *allowed: str) -> str:
    if path.suffix.lower() not in allowed:
        raise InputError(f"{path}: the name must end in {' or '.join(allowed)}")
    return path.suffix.lower()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch name, which takes the place of `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: this is a folder or a device; name a file")
    scratch = target.with_name(f".{os.urandom(6).hex()}.part")
    try:
        yield scratch
        os.replace(scratch, target)
    except OSError as error:
        raise storage_error(path, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()
