"""The cores and the memory that this process may really use."""

from __future__ import annotations

import ctypes
import gc
import os
import sys
from contextlib import suppress
from pathlib import Path

from cagm_spark.errors import CagmError

_MALLOC = {-1: 192 << 20, -3: 32 << 20}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def reuse_freed_memory() -> None:
    """Have glibc keep some freed memory. A fresh page can cost more than the work done on it."""
    with suppress(OSError, AttributeError):
        for option, value in _MALLOC.items() if sys.platform == "linux" else ():
            ctypes.CDLL(None).mallopt(option, value)


def tidy() -> None:
    """Free what cycles hold, and so Spark's files behind it, and what Arrow keeps for reuse."""
    gc.collect()
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()


def memory_bytes(root: Path = Path("/")) -> int:
    """Physical memory, or the tightest limit of this process's control groups if that is less."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    membership = root / "proc/self/cgroup"
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, group = line.split(":", 2)
        if controllers == "":
            mount, name = root / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = root / "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # not mounted here, or "max"
                limits.append(int((mount / folder / name).read_text()))
    return min(limits)


def heap_mebibytes(memory: int) -> int:
    """A quarter of the memory for the JVM: the rest is for the Python driver and workers."""
    return max(512, memory // 4 >> 20)  # Spark refuses to start on less than 450 MiB


def require_memory(needed: int, task: str, cure: str) -> None:
    """Refuse at once what would otherwise be killed for want of memory much later."""
    if needed > (memory := memory_bytes()):
        raise CagmError(f"{task} needs more than the driver's {memory / 2**30:.1f} GiB; {cure}")
