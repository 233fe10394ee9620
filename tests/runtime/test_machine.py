import os

import psutil
import pytest

from cagm_spark.runtime import machine
from cagm_spark.runtime.machine import heap_mebibytes, memory_bytes

GIB = 1 << 30


@pytest.mark.parametrize(
    ("membership", "limits", "expected"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": GIB}, GIB),
        ("0::/hidden", {"memory.max": GIB}, GIB),
        ("4:memory:/a\n1:cpu:/", {"memory/a/memory.limit_in_bytes": GIB}, GIB),
        ("4:memory:/", {"memory/memory.limit_in_bytes": 2**63}, psutil.virtual_memory().total),
    ],
)
def test_the_tightest_limit_counts(tmp_path, membership, limits, expected):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in {"proc/self/cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory_bytes(tmp_path) == expected


def test_the_heap_is_a_quarter_but_enough_to_start():
    assert [heap_mebibytes(size * GIB) for size in (24, 1)] == [6144, 512]


@pytest.mark.parametrize(
    ("vendor", "family", "flags", "own", "changed"),
    [
        ("AuthenticAMD", 25, "avx2 avx512f avx512dq", False, True),
        ("AuthenticAMD", 25, "avx2 avx512f avx512dq", True, False),
        ("AuthenticAMD", 25, "avx avx2 fma", False, False),
        ("AuthenticAMD", 26, "avx2 avx512f avx512dq", False, False),
        ("GenuineIntel", 6, "avx2 avx512f avx512dq", False, False),
    ],
)
def test_numpy_leaves_avx512_only_on_zen_4_and_if_the_user_has_not_chosen(
    monkeypatch, tmp_path, vendor, family, flags, own, changed
):
    monkeypatch.setattr(os, "environ", {"NPY_ENABLE_CPU_FEATURES": "AVX2"} if own else {})
    assert not machine.numpy_variables(tmp_path)
    (tmp_path / "proc").mkdir()
    info = f"vendor_id\t: {vendor}\ncpu family\t: {family}\nmodel\t\t: 17\nflags\t\t: {flags}\n"
    (tmp_path / "proc/cpuinfo").write_text(info)
    assert bool(machine.numpy_variables(tmp_path)) == changed
