"""The finished pieces of a large sample, kept in a folder so that a retry can use them.

A piece is named by a digest of all that went into it. It is as public as the model.
"""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

from pyspark.sql import DataFrame, SparkSession

from cagm_spark import __version__
from cagm_spark.runtime.events import log
from cagm_spark.runtime.spark import blocks, sending
from cagm_spark.runtime.spark.background import Background
from cagm_spark.runtime.spark.blocks import Item
from cagm_spark.runtime.spark.caching import LARGE_ROWS
from cagm_spark.runtime.storage.base import Storage, glob_escaped, join, name_of
from cagm_spark.runtime.storage.choose import storage_for

FORMAT = 2  # of the blocks in a piece; those of another are built again
WHOLE = "whole"  # marks a piece that has been written, and lists its files
SIGNS = -1, 0, 1
SIGN = "least(greatest(rank, -1), 1)"


class Piece(NamedTuple):
    """Its blocks, by the sign of their rank."""

    extracts: DataFrame
    built: DataFrame
    sent: DataFrame


def _listing(storage: Storage, folder: str) -> bytes:
    paths = (path for sign in SIGNS for path in storage.list(join(folder, f"sign={sign}")))
    return "\n".join(sorted(n for n in map(name_of, paths) if n.startswith("part-"))).encode()


class Pieces:
    """Without a folder, Spark's cache holds the pieces until `caches` closes."""

    def __init__(
        self, spark: SparkSession, folder: str | None, caches: ExitStack, inputs: Iterable[object]
    ) -> None:
        self._spark, self._folder, self._caches = spark, folder, caches
        self._digest = hashlib.sha256(pickle.dumps([FORMAT, __version__, *map(repr, inputs)]))

    def as_before(self, name: str, value: int) -> int:
        """`value`, or what it was in the first try, which may have had another cluster."""
        if self._folder is None:
            return value
        storage, path = storage_for(self._spark, self._folder), join(self._folder, name)
        if not storage.exists(path):
            storage.write_bytes(path, b"%d" % value)
        return int(storage.read_bytes(path))

    def begun(
        self, items: Iterable[Item], build: Callable[[DataFrame], DataFrame]
    ) -> Callable[[], Piece]:
        """Start on what `build` makes of `items` and any earlier pieces. The function waits."""
        rows = [(key, rank, blocks.encode(block, "zstd")) for key, rank, block in items]
        for key, _, data in rows:
            self._digest.update(b"%d %b" % (key, hashlib.sha256(data).digest()))
        if self._folder is None:
            frame = build(sending.send(self._spark, rows))
            self._caches.callback(frame.unpersist)
            frame = blocks.cached(frame)
            return lambda: Piece(*(frame.where(f"{SIGN} = {sign}") for sign in SIGNS))
        path = join(self._folder, self._digest.hexdigest()[:20])
        storage, folder = storage_for(self._spark, path), join(path, "blocks")
        mark = join(path, WHOLE)
        if storage.exists(mark) and storage.read_bytes(mark) == _listing(storage, folder):
            log.info("A piece of the sample is finished already")
            return partial(self._read, folder)
        frame = build(sending.send(self._spark, rows)).selectExpr("*", f"{SIGN} AS sign")
        writer = frame.write.options(**LARGE_ROWS, compression="none").mode("overwrite")
        work = Background(
            self._spark, "a piece", partial(writer.partitionBy("sign").parquet, folder)
        )
        self._caches.enter_context(work)

        def written() -> Piece:
            work()
            storage.write_bytes(mark, _listing(storage, folder))
            return self._read(folder)

        return written

    def _read(self, folder: str) -> Piece:
        reader = self._spark.read.schema(f"{blocks.SCHEMA}, sign int")
        reader = reader.options(ignoreCorruptFiles=False, ignoreMissingFiles=False)
        frame = reader.parquet(glob_escaped(folder))
        return Piece(*(frame.where(f"sign = {sign}").drop("sign") for sign in SIGNS))
