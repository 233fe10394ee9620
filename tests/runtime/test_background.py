import gc
import os
import sys
import weakref
from pathlib import Path

import numpy as np
import pytest
from pyspark import TaskContext

from cagm_spark.graph.tiles import Tiles
from cagm_spark.runtime import threads
from cagm_spark.runtime.events import stage
from cagm_spark.runtime.spark import background, broadcast
from cagm_spark.runtime.spark.background import Background
from cagm_spark.runtime.spark.blocks import apply, concatenate, gather, scatter, shuffle


def test_the_work_is_labelled_and_its_result_or_error_reaches_the_caller(spark):
    context = spark.sparkContext

    def labels():
        return context.getLocalProperty("spark.job.description"), "own" in context.getJobTags()

    context.addJobTag("own")
    with stage("fit"):
        result = Background(spark, "count", lambda: (spark.range(7).count(), *labels()))
        assert result() == (7, "cagm: fit / count", True)
        context.removeJobTag("own")
        assert labels() == ("cagm: fit", False)
    with pytest.raises(ZeroDivisionError):
        Background(spark, "fail", lambda: 1 / 0)()


def test_a_graph_that_is_closed_cancels_its_work(spark):
    graph = Tiles(spark.range(1), [])
    endless = spark.range(1 << 60, numPartitions=1).where("hash(id) = 0 AND hash(id, 1) = 0")
    result = graph.start("count", endless.count)
    graph.held.close()
    with pytest.raises(Exception, match="cancelled"):
        result()


@pytest.mark.parametrize(
    ("hurry", "local", "version", "tasks"),
    [
        (False, True, "4.1.0", 2),
        (True, True, "4.1.0", 6),
        (False, False, "4.1.0", 6),
        (False, True, "3.5.1", 6),
    ],
)
def test_work_in_no_hurry_takes_half_of_a_local_spark_and_gives_the_same_blocks(
    spark, monkeypatch, hurry, local, version, tasks
):
    monkeypatch.setattr(background, "parallelism", lambda _: 4)
    monkeypatch.setattr(background, "all_in_one_process", lambda _: local)
    monkeypatch.setattr(type(spark), "version", property(lambda _: version))
    items = [(key, rank, {"x": np.array([rank])}) for rank in (2, 0, 1) for key in range(6)]

    def task(key, parts):
        yield key, 0, concatenate(parts) | {"task": TaskContext.get().partitionId()}

    def work():
        return [block for *_, block in gather(apply(shuffle(scatter(spark, items), 6), task))]

    found = Background(spark, "count", work, hurry)()
    assert [block["x"].tolist() for block in found] == [[0, 1, 2]] * 6
    assert len({int(block["task"]) for block in found}) == tasks


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives a thread its own priority")
def test_giving_way_lowers_the_priority_of_that_work_alone():
    def items():
        yield from (os.nice(0), None)
        raise KeyError

    before, found = os.nice(0), threads.giving_way(items())
    assert next(found) == min(before + threads.NICENESS, 19) and next(found) is None
    with pytest.raises(KeyError):
        next(found)
    assert os.nice(0) == before


def test_a_graph_that_is_closed_removes_the_values_that_it_broadcast(spark, monkeypatch):
    monkeypatch.setattr("cagm_spark.graph.tiles.INLINE_BYTES", 0)
    folder, tile = Path(spark.sparkContext._temp_dir), {"u": np.arange(2), "v": np.arange(1, 3)}
    graph, before = Tiles(scatter(spark, [(0, 0, tile)]), [np.arange(3)]), set(folder.iterdir())
    (found,) = graph.map(lambda tile: {"sum": np.add(*tile.ends("x"))}, x=np.array([1, 10, 100]))
    assert found["sum"].tolist() == [11, 110] and set(folder.iterdir()) - before
    graph.held.close()
    assert not set(folder.iterdir()) - before


@pytest.mark.parametrize("long", [False, True])
def test_a_long_stage_frees_what_only_a_cycle_holds(monkeypatch, long):
    monkeypatch.setattr("cagm_spark.runtime.events.LONG_STAGE", -1 if long else 1e9)
    gc.disable()
    try:
        with stage("fit"):
            cycle = [held := np.zeros(1)]
            cycle.append(cycle)
            watched = weakref.ref(held)
            del cycle, held
        assert (watched() is None) == long
    finally:
        gc.enable()


def test_nothing_is_broadcast_under_encryption(spark, monkeypatch):
    assert broadcast.can_broadcast(spark)
    monkeypatch.setattr(broadcast, "setting", lambda _, name: {broadcast.ENCRYPTION: "TRUE"}[name])
    assert not broadcast.can_broadcast(spark)
