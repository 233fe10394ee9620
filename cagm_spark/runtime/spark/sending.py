"""Rows of bytes from the driver to Spark, in messages that Spark will take.

A Spark Connect request holds a DataFrame's whole plan, with all the local rows in it, and the
server refuses one above 128 MB. So each message goes by itself, as a temporary view.
"""

from __future__ import annotations

import gc
import uuid
import weakref
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import reduce

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from cagm_spark.runtime.events import is_connect
from cagm_spark.runtime.spark.deployment import byte_setting

Row = tuple[int, int, bytes]

SCHEMA = "key int, rank int, data binary"
MESSAGE_BYTES = 32 << 20  # a quarter of Spark's default limit on a task or a Connect request
_INLINE_SHARE = 16  # of a message: less than this stays in the plan, beside others like it

_unused: weakref.WeakKeyDictionary[SparkSession, list[str]] = weakref.WeakKeyDictionary()


def to_batch(key: int, rank: int, data: bytes) -> pa.RecordBatch:
    columns = [pa.array([key], pa.int32()), pa.array([rank], pa.int32()), pa.array([data])]
    return pa.record_batch(columns, ["key", "rank", "data"])


def message_bytes(spark: SparkSession) -> int:
    name = "spark.connect.grpc.maxInboundMessageSize" if is_connect(spark) else None
    limit = name and byte_setting(spark, name)
    return min(MESSAGE_BYTES, limit // 4) if limit else MESSAGE_BYTES


def send(spark: SparkSession, rows: Iterable[Row]) -> DataFrame:
    """The rows as a DataFrame, in the same order."""
    limit = message_bytes(spark)
    if not is_connect(spark):
        return union(_local(spark, message) for message in _messages(rows, limit))
    _drop_views(spark)
    return union(_remote(spark, message, limit) for message in _messages(rows, limit))


def _messages(rows: Iterable[Row], limit: int) -> Iterator[list[Row]]:
    """At least one message. Only a message of one row may pass the limit."""
    message: list[Row] = []
    size = 0
    for row in rows:
        if message and size + len(row[2]) > limit:
            yield message
            message, size = [], 0
        message.append(row)
        size += len(row[2])
    yield message


def union(frames: Iterable[DataFrame]) -> DataFrame:
    return reduce(lambda a, b: a.unionByName(b), frames)


def _local(spark: SparkSession, rows: list[Row]) -> DataFrame:
    if rows and hasattr(DataFrame, "toArrow"):
        return spark.createDataFrame(pa.Table.from_batches([to_batch(*row) for row in rows]))
    return spark.createDataFrame([(k, r, bytearray(data)) for k, r, data in rows], SCHEMA)


def _remote(spark: SparkSession, rows: list[Row], limit: int) -> DataFrame:
    size = sum(len(row[2]) for row in rows)
    if size <= limit // _INLINE_SHARE:
        return _local(spark, rows)
    if size <= limit:
        return _view(spark, rows)
    ((key, rank, data),) = rows
    starts = enumerate(range(0, size, limit))
    pieces = union(_view(spark, [(key, n, data[at : at + limit])]) for n, at in starts)
    ordered = "array_sort(collect_list(struct(rank, data)))"
    whole = f"aggregate({ordered}, X'', (head, piece) -> concat(head, piece.data))"
    return pieces.selectExpr(f"{int(key)} AS key", f"{int(rank)} AS rank", f"{whole} AS data")


def _view(spark: SparkSession, rows: list[Row]) -> DataFrame:
    name = f"cagm_{uuid.uuid4().hex}"
    _local(spark, rows).createTempView(name)
    frame = spark.table(name)
    # Every plan that is made from this one refers to it. A finaliser may not call the server.
    weakref.finalize(frame._plan, _unused.setdefault(spark, []).append, name)  # type: ignore[arg-type]
    return frame


def _drop_views(spark: SparkSession) -> None:
    names = _unused.get(spark, [])
    with suppress(IndexError):  # another thread may take the last name first
        while names:
            spark.catalog.dropTempView(names.pop())


def drop_unused(spark: SparkSession) -> None:
    """Free the server of the messages that no DataFrame needs any more."""
    if spark in _unused:
        gc.collect()
        with suppress(Exception):  # a lost server must not hide the error that it caused
            _drop_views(spark)
