"""The distinct ends of the edges. They are shuffled as arrays, since Spark pays for each row."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cagm_spark.confidential.read.input_graph import join_ids
from cagm_spark.confidential.read.rows.table import rebatch
from cagm_spark.graph.groups import group_of
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.mapping import map_batches

HELD_IDS = 1 << 22


def distinct_ends(rows: DataFrame, kind: pa.DataType) -> pa.Array:
    """The values in either column, in no order. If any is null, so is one of these or more."""
    groups = max(1, blocks.parallelism(rows.sparkSession))

    def route(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for table in rebatch(batch.select(["src", "dst"]) for batch in batches):
            ids = _unique([chunk.cast(kind) for column in table.columns for chunk in column.chunks])
            if ids.null_count:
                yield blocks.to_batch(0, 0, blocks.encode({"ids": pa.nulls(1, kind)}))
                ids = ids.drop_null()
            group = group_of(ids, groups)
            order = np.argsort(group.astype(np.uint16), kind="stable")
            for key, at in enumerate(np.split(order, np.cumsum(np.bincount(group))[:-1])):
                yield blocks.to_batch(key, 0, blocks.encode({"ids": ids.take(at)}))

    def merge(key: int, parts: Iterator[blocks.Block]) -> Iterator[blocks.Item]:
        held, fresh = [pa.array([], kind)], 0
        for part in parts:
            held.append(part["ids"])
            if (fresh := fresh + len(part["ids"])) > max(HELD_IDS, 2 * len(held[0])):
                held, fresh = [_unique(held)], 0
        ids = _unique(held)
        step = min(HELD_IDS // 8, 1 + len(ids) * blocks.MESSAGE_BYTES // max(1, ids.nbytes))
        for rank, start in enumerate(range(0, len(ids), step)):
            yield key, rank, {"ids": ids[start : start + step]}

    routed = blocks.shuffle(map_batches(rows, route, blocks.SCHEMA), groups)
    found = [block["ids"] for _, _, block in blocks.gather(blocks.apply(routed, merge))]
    return join_ids(found, kind)


def _unique(pieces: list[pa.Array]) -> pa.Array:
    ids = join_ids(pieces, pieces[0].type)
    if ids.type != pa.int64() or ids.null_count or not len(ids):
        return ids.unique()
    ordered = np.sort(ids.to_numpy())  # much quicker than hashing, once the ids outgrow the cache
    return pa.array(ordered[np.r_[True, ordered[1:] != ordered[:-1]]])
