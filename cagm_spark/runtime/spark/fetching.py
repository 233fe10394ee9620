"""Rows of bytes from Spark to the driver, however many there are.

Spark fails a job whose results pass spark.driver.maxResultSize, and a Connect client refuses a row
above 128 MB. What passes either is cut up, cached, and fetched by several jobs.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cagm_spark.runtime.failures import text_of
from cagm_spark.runtime.spark.caching import cached
from cagm_spark.runtime.spark.deployment import byte_setting
from cagm_spark.runtime.spark.sending import MESSAGE_BYTES

DEFAULT_RESULT_BYTES = 1 << 30  # Spark's default for spark.driver.maxResultSize
_ROW_BYTES = 64  # allowed for a row's other columns and its framing


def too_large(error: Exception) -> bool:
    return bool(re.search("maxResultSize|Received message larger than max", text_of(error)))


def collect(frame: DataFrame) -> list[Sequence[Any]]:
    """The rows of a frame whose last column is binary and whose others are small."""
    try:
        if not hasattr(DataFrame, "toArrow"):  # which is three times as fast
            return list(frame.collect())
        *others, data = frame.toArrow().columns
        buffers = (each.as_buffer() for each in data)
        return list(zip(*(column.to_pylist() for column in others), buffers, strict=True))
    except Exception as error:
        if not too_large(error):
            raise
    return collect_in_parts(frame)


def collect_in_parts(frame: DataFrame) -> list[Sequence[Any]]:
    limit = byte_setting(frame.sparkSession, "spark.driver.maxResultSize") or DEFAULT_RESULT_BYTES
    job_bytes = limit // 2  # every task also reports its metrics
    size = min(MESSAGE_BYTES, job_bytes // 2)
    *others, data = frame.columns
    starts = f"sequence(1, greatest(length({data}), 1), {size})"
    cut = f"posexplode(transform({starts}, at -> substring({data}, at, {size}))) AS (part, piece)"
    placed = frame.selectExpr(*others, cut).withColumn("place", F.monotonically_increasing_id())
    pieces = cached(placed.withColumn("bytes", F.length("piece")))
    rows: list[Any] = []
    try:
        for first, last in _ranges(sorted(pieces.select("place", "bytes").collect()), job_bytes):
            found = pieces.where(F.col("place").between(first, last)).collect()
            for *values, part, piece, _, _ in sorted(found, key=lambda row: row["place"]):
                if part == 0:
                    rows.append([*values, bytearray()])
                rows[-1][-1] += piece
    finally:
        pieces.unpersist()
    return rows


def _ranges(sizes: Sequence[Sequence[int]], limit: int) -> Iterator[tuple[int, int]]:
    """The first and last place of each run of pieces that one job may fetch."""
    start = total = 0
    for at, (_, size) in enumerate(sizes):
        if total and total + size > limit:
            yield sizes[start][0], sizes[at - 1][0]
            start, total = at, 0
        total += size + _ROW_BYTES
    if sizes:
        yield sizes[start][0], sizes[-1][0]
