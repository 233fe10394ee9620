"""Parquet straight from the Python workers that make the rows, for a Spark on this machine.

Spark's own writer would take the rows over one cell at a time, which is several times slower.
"""

from __future__ import annotations

import os
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark import TaskContext
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import to_arrow_schema

from cagm_spark.output.folder import SUCCESS
from cagm_spark.runtime.spark.deployment import all_in_one_process
from cagm_spark.runtime.spark.mapping import Batches, made_in_python, map_batches
from cagm_spark.runtime.storage.base import Storage, join

IDS = ("id", "src", "dst")


def can_write_directly(rows: DataFrame) -> bool:
    return made_in_python(rows) and all_in_one_process(rows.sparkSession)


def write_directly(rows: DataFrame, storage: Storage, place: str) -> None:
    """Replace the folder `place` with one like Spark's."""
    folder, schema = storage.qualified(place), to_arrow_schema(rows.schema)
    repeating = [name for name in schema.names if name not in IDS]

    def write(batches: Batches) -> Iterator[pa.RecordBatch]:
        context, count = TaskContext.get(), 0
        number = context.partitionId() if context else 0
        path = os.path.join(folder, f"part-{number:05}.snappy.parquet")
        with pq.ParquetWriter(path, schema, use_dictionary=repeating, store_schema=False) as out:
            for batch in batches:
                out.write_table(pa.Table.from_batches([batch]).cast(schema))
                count += len(batch)
        if number and not count:
            os.remove(path)
        yield pa.record_batch({"written": [count]})

    storage.delete(folder)
    os.makedirs(folder)
    if not map_batches(rows, write, "written long").collect():
        list(write([]))  # there was no task, and readers need the columns
    storage.write_bytes(join(folder, SUCCESS), b"")
