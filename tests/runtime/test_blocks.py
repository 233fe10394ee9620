"""Blocks come back as they were, and maps in a row give what Spark's own would."""

import numpy as np
import pyarrow as pa
import pytest

from cagm_spark.graph.groups import narrowed, positions
from cagm_spark.graph.tiles import merge_cells
from cagm_spark.runtime.spark import blocks

RNG = np.random.default_rng(0)
SORTED = np.sort(RNG.integers(900, size=9000)).astype(np.int32)


@pytest.mark.parametrize(
    "values",
    [SORTED, 0 * SORTED, SORTED - 1, SORTED * 99, SORTED.astype(np.int64), np.roll(SORTED, 4000)],
)
def test_long_arrays_come_back_as_they_were(values):
    found = blocks.decode(blocks.encode({"x": values}))["x"]
    assert found.dtype == values.dtype and np.array_equal(found, values) and found.flags.writeable


@pytest.mark.parametrize("kind", [np.int16, np.int64, np.uint64])
@pytest.mark.parametrize("extreme", [0, 255, 256, 32767, -1])
def test_integers_travel_narrow_and_come_back_in_their_own_type(kind, extreme):
    values = np.append(RNG.integers(9, size=1999), extreme).astype(kind)
    holed = pa.array(values, mask=values == 3)
    block = {"table": values.reshape(-1, 2), "arrow": pa.array(values), "holed": holed}
    found = blocks.decode(blocks.encode(block))
    assert found["table"].dtype == kind and found["table"].flags.writeable
    assert np.array_equal(found["table"], block["table"])
    assert found["arrow"].equals(block["arrow"]) and found["holed"].equals(holed)
    assert (len(blocks.encode({"x": values})) < 2 * len(values)) == (0 <= extreme < 256)


def test_a_sorted_array_travels_as_counts():
    assert len(blocks.encode({"x": SORTED})) < SORTED.nbytes / 10


@pytest.mark.parametrize("cache", [False, True])
def test_a_cached_map_runs_once_though_others_follow(spark, tmp_path, cache):
    def doubled(key, parts):
        with open(tmp_path / "calls", "a") as calls:
            calls.write(".")
        yield key, 0, {"x": 2 * next(parts)["x"]}

    def shifted(key, parts):
        yield key, 0, {"x": 1 + next(parts)["x"]}

    first = blocks.apply(blocks.scatter(spark, [(0, 0, {"x": np.arange(3)})]), doubled)
    kept = blocks.cached(first) if cache else first
    for _ in range(2):
        ((_, _, block),) = blocks.gather(blocks.apply(kept, shifted))
        assert block["x"].tolist() == [1, 3, 5]
    first.unpersist()
    assert (tmp_path / "calls").read_text() == ("." if cache else "..")


@pytest.mark.parametrize("low", [-(2**63), -7, 0, 2**31, 2**63 - 60])
@pytest.mark.parametrize("step", [1, 10**6])
def test_ids_are_found_whatever_their_range(low, step):
    ids = [low + k for k in range(3, 50, 2)] + [low // 2 + 99 * step] * (step > 1)
    values = [low + k for k in range(60)] + [-(2**63), 2**63 - 1, 0, *ids]
    expected = [ids.index(value) if value in ids else -1 for value in values]
    assert positions(pa.array(values), pa.array(ids)).tolist() == expected
    assert narrowed(pa.array(ids)).to_pylist() == ids


@pytest.mark.parametrize(("size", "least"), [(9, 1), (10**6, 1), (10**6, -5), (2**61, 1)])
def test_cells_are_added_up(size, least):
    cells, amounts = RNG.choice(RNG.integers(size, size=40), 200), RNG.integers(least, 99, 200)
    expected = {int(cell): int(amounts[cells == cell].sum()) for cell in np.unique(cells)}
    assert dict(np.column_stack(merge_cells(cells, amounts)).tolist()) == expected
