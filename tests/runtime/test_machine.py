from types import SimpleNamespace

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
    "unlike",
    [
        {},
        {"vendor": "GenuineIntel"},
        {"family": 26},
        {"flags": "avx avx2 fma"},
        {"chosen": {"NPY_ENABLE_CPU_FEATURES": "X86_V3"}},
        {"version": "2.3.5"},
        {"wheel": "Tag: cp311-cp311-linux_x86_64"},
    ],
)
def test_only_numpys_own_wheel_on_zen_4_is_kept_off_avx512(monkeypatch, tmp_path, unlike):
    usual = {"vendor": "AuthenticAMD", "family": 25, "flags": "avx2 avx512f avx512dq", "chosen": {}}
    usual |= {"version": "2.4.0", "wheel": "Tag: cp311-cp311-manylinux_2_28_x86_64"}
    case = SimpleNamespace(**usual | unlike, read_text=lambda _: case.wheel)
    monkeypatch.setattr(machine, "os", SimpleNamespace(environ=case.chosen))
    monkeypatch.setattr(machine, "metadata", SimpleNamespace(distribution=lambda _: case))
    assert not machine.numpy_variables(tmp_path)
    (tmp_path / "proc").mkdir()
    info = f"vendor_id\t: {case.vendor}\ncpu family\t: {case.family}\nflags\t: {case.flags}\n"
    (tmp_path / "proc/cpuinfo").write_text(info)
    assert bool(machine.numpy_variables(tmp_path)) == (not unlike)
