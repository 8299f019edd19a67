"""How much memory this process may use. None of this is collective."""

import os
import resource
from contextlib import suppress
from pathlib import Path


def machine_memory() -> int:
    """The physical memory, or the limit that a container or a batch system puts on this process's group."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                for folder in (Path(group), *Path(group).parents):
                    with suppress(OSError, ValueError):
                        limits.append(int(Path(f"/sys/fs/cgroup/{controllers}/{folder}/{name}").read_text()))
    return min(limits)


def process_memory() -> float:
    """The limit on this process's address space, as `ulimit -v` sets it."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return float("inf") if limit == resource.RLIM_INFINITY else limit


def resident_memory() -> float:
    return _reported("/proc/self/status", "VmRSS", 0.0)


def free_on_machine(held: float) -> float:
    """What all of a machine's ranks together may still take, if they hold this much."""
    return min(machine_memory() - held, _reported("/proc/meminfo", "MemAvailable", float("inf")))


def free_in_process() -> float:
    return process_memory() - _reported("/proc/self/status", "VmSize", 0.0)


def _reported(path: str, key: str, default: float) -> float:
    """A size that Linux reports in kilobytes, in bytes."""
    with suppress(OSError):
        for line in Path(path).read_text().splitlines():
            if line.startswith(key + ":"):
                return 1024.0 * int(line.split()[1])
    return default
