"""Keeping a DataFrame for reuse: in Spark's cache, or in scratch storage where that is refused.

Scratch storage holds the confidential graph. It is removed when the run ends, however it ends, and
after a kill by the next try at the same output.
"""

from __future__ import annotations

import hashlib
import itertools
import re
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from pyspark import StorageLevel
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from cagm_spark.errors import CagmError
from cagm_spark.runtime.events import log
from cagm_spark.runtime.spark.deployment import parallelism
from cagm_spark.runtime.spark.mapping import sealed
from cagm_spark.runtime.spark.partitions import slot
from cagm_spark.runtime.spark.scratch import PREFIX
from cagm_spark.runtime.storage.base import glob_escaped, join
from cagm_spark.runtime.storage.choose import storage_for

REFUSALS = (PySparkException, NotImplementedError)
_SHARE = "give --scratch a place that the driver and every executor share"
_PLACE = "cagm_place"  # a row's partition, in the bits from 33 up, and its position in it
LARGE_ROWS = {  # by default Parquet buffers a hundred rows before it looks at their size
    "parquet.page.size.row.check.min": "1",
    "parquet.page.size.row.check.max": "1",
    "parquet.enable.dictionary": "false",
}


class _Store(ABC):
    def __init__(self, spark: SparkSession, name: str) -> None:
        self.spark, self.name, self.numbers = spark, name, itertools.count()

    @abstractmethod
    def write(self, frame: DataFrame, number: int) -> None: ...

    @abstractmethod
    def read(self, schema: StructType, number: int) -> DataFrame: ...

    @abstractmethod
    def remove(self, number: int) -> None: ...

    @abstractmethod
    def clear(self) -> None: ...


class _Folder(_Store):
    def __init__(self, spark: SparkSession, parent: str, run: str) -> None:
        self.storage = storage_for(spark, parent)
        super().__init__(spark, join(self.storage.qualified(parent), PREFIX + run))

    def write(self, frame: DataFrame, number: int) -> None:
        self.storage.restrict(self.name)
        frame.write.options(**LARGE_ROWS).parquet(folder := join(self.name, str(number)))
        if not self.storage.exists(folder):  # this process could never remove it
            raise CagmError(f"what Spark writes to {self.name} is not seen here: {_SHARE}")

    def read(self, schema: StructType, number: int) -> DataFrame:
        return self.spark.read.schema(schema).parquet(glob_escaped(join(self.name, str(number))))

    def remove(self, number: int) -> None:
        self.storage.delete(join(self.name, str(number)))

    def clear(self) -> None:
        self.storage.delete(self.name)


class _Tables(_Store):
    def __init__(self, spark: SparkSession, database: str, run: str) -> None:
        named = re.fullmatch(r"\w+(\.\w+)?", database, re.ASCII)
        if not named or not spark.catalog.databaseExists(database):
            raise CagmError(f"the catalog has no database {database!r}: check --scratch")
        self.database, self.stem = database, f"cagm_scratch_{run}_"
        super().__init__(spark, f"{database}.{self.stem}*")

    def write(self, frame: DataFrame, number: int) -> None:
        frame.write.options(**LARGE_ROWS).saveAsTable(f"{self.database}.{self.stem}{number}")

    def read(self, schema: StructType, number: int) -> DataFrame:
        return self.spark.table(f"{self.database}.{self.stem}{number}")

    def remove(self, number: int) -> None:
        drop = f"DROP TABLE IF EXISTS {self.database}.{self.stem}{number}"
        try:
            self.spark.sql(f"{drop} PURGE")  # or some catalogs keep the files
        except PySparkException:
            self.spark.sql(drop)

    def clear(self) -> None:
        for row in self.spark.sql(f"SHOW TABLES IN {self.database} LIKE '{self.stem}*'").collect():
            self.remove(int(row["tableName"].removeprefix(self.stem)))


_store: ContextVar[_Store | None] = ContextVar("store", default=None)


@contextmanager
def kept_in(spark: SparkSession, place: str | None, output: str | None) -> Iterator[None]:
    """Within this block, `cached` writes to `place`: a folder, or table:DATABASE."""
    if place is None:
        yield
        return
    run = hashlib.sha256(output.encode(errors="replace")) if output else None
    name = (run.hexdigest() if run else uuid.uuid4().hex)[:16]
    database = place.removeprefix("table:")
    store = _Folder(spark, place, name) if database == place else _Tables(spark, database, name)
    store.clear()
    token = _store.set(store)
    try:
        _need_shared(store)
        yield
    finally:
        _store.reset(token)
        try:
            store.clear()
        except Exception:  # a lost cluster must not hide the error that it caused
            log.warning("%s is confidential and could not be removed: delete it", store.name)


def _need_shared(store: _Store) -> None:
    """Executors that each write to a disk of their own would lose a part of the graph unseen."""
    tasks, number = parallelism(store.spark), next(store.numbers)
    probe = store.spark.range(tasks, numPartitions=tasks)
    store.write(probe, number)
    if store.read(probe.schema, number).count() != tasks:
        raise CagmError(f"{store.name} lacks rows that the executors wrote there: {_SHARE}")
    store.remove(number)


class _Unpersist:
    """Stands in for a DataFrame's own `unpersist`, which a platform without a cache refuses."""

    def __init__(self, store: _Store) -> None:
        self.store = store
        self.numbers: list[int] = []

    def __call__(self, blocking: bool = False) -> None:
        while self.numbers:
            with suppress(Exception):  # `kept_in` tries again, and says so if it fails
                self.store.remove(self.numbers.pop())


def releasable(frame: DataFrame) -> DataFrame:
    """The same frame, on which `unpersist` undoes `cached` wherever that keeps it."""
    if (store := _store.get()) and not isinstance(frame.unpersist, _Unpersist):
        vars(frame)["unpersist"] = _Unpersist(store)
    return frame


def cached(frame: DataFrame) -> DataFrame:
    """Keep blocks on the executors' disks. Rows this large would crowd a heap past its accounts."""
    if store := _store.get():
        return _stored(store, releasable(frame))
    try:
        return sealed(frame).persist(StorageLevel.DISK_ONLY)
    except REFUSALS as error:
        if not re.search("(?i)(not.?|un)(supported|implemented)", f"{error!r} {error}"):
            raise
        raise CagmError(
            "this Spark refuses to cache a DataFrame. Give --scratch a folder that its executors "
            "can write, or table:DATABASE. It holds the confidential graph while the run lasts"
        ) from error


def _stored(store: _Store, frame: DataFrame) -> DataFrame:
    """The rows as written, in their own partitions and order, as a cache would give them."""
    release: Any = frame.unpersist
    release.numbers.append(number := next(store.numbers))
    placed = frame.withColumn(_PLACE, F.monotonically_increasing_id())
    store.write(placed, number)
    rows = store.read(placed.schema, number)
    ((last,),) = rows.agg(F.max(_PLACE)).collect()
    partitions = ((last or 0) >> 33) + 1
    rows = rows.repartition(partitions, slot(f"shiftright({_PLACE}, 33)", partitions))
    rows = rows.sortWithinPartitions(_PLACE).drop(_PLACE)
    vars(rows)["unpersist"] = release
    return rows
