"""The cores and the memory that this process may really use."""

from __future__ import annotations

import ctypes
import gc
import os
import re
import sys
from contextlib import suppress
from importlib import metadata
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


def numpy_variables(root: Path = Path("/")) -> dict[str, str]:
    """Keep NumPy off AVX-512 on AMD's Zen 4, where it sorts four times slower than with AVX2.

    Only for NumPy's own wheels from 2.4 on. Older ones have other names, and a build for this very
    processor would refuse to start.
    """
    if {"NPY_DISABLE_CPU_FEATURES", "NPY_ENABLE_CPU_FEATURES"} & os.environ.keys():
        return {}
    with suppress(OSError, ImportError, ValueError), (root / "proc/cpuinfo").open() as info:
        if re.search(r"(?s)AuthenticAMD\s+cpu family\s*: 25\n.* avx512f ", info.read(1 << 13)):
            numpy = metadata.distribution("numpy")
            version = tuple(map(int, numpy.version.split(".")[:2]))
            if version >= (2, 4) and "manylinux" in (numpy.read_text("WHEEL") or ""):
                return {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}
    return {}


def tidy() -> None:
    """Free what cycles hold, and so Spark's files behind it, and what is kept for reuse."""
    gc.collect()
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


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
