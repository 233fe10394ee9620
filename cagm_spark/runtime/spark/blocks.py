"""NumPy arrays in and out of Spark, a block of arrays to a row.

Spark pays for every row that it shuffles or hands to Python, so millions of edges travel as one
row. Only the DataFrame API that Spark 3.5 and Spark Connect share is used.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from cagm_spark.runtime.spark.background import most_tasks
from cagm_spark.runtime.spark.caching import cached as cached
from cagm_spark.runtime.spark.caching import releasable
from cagm_spark.runtime.spark.deployment import parallelism as parallelism
from cagm_spark.runtime.spark.fetching import collect as collect
from cagm_spark.runtime.spark.fetching import collect_in_parts, too_large
from cagm_spark.runtime.spark.mapping import map_batches
from cagm_spark.runtime.spark.partitions import slot
from cagm_spark.runtime.spark.sending import MESSAGE_BYTES, SCHEMA, send, to_batch
from cagm_spark.runtime.threads import giving_way

LONG = 1 << 8  # an array of so many entries is worth shortening

Block = dict[str, Any]
"""Named NumPy arrays of any shape, or Arrow arrays."""

Item = tuple[int, int, Block]
"""The key of the task that a block is for, its rank among that task's blocks, and the block."""


def _in_runs(values: Any) -> bool:
    """Whether an array is long and sorted, so that the count of each value is the shorter form."""
    if np.ndim(values) != 1 or len(values) < LONG or values.dtype != np.int32:
        return False
    return 0 <= values[0] <= values[-1] < len(values) and bool(np.all(values[1:] >= values[:-1]))


def _narrowed(values: pa.Array) -> pa.Array:
    """A long array of natural numbers in the smallest type that holds them."""
    if len(values) < LONG or not pa.types.is_integer(values.type) or values.null_count:
        return values
    numbers = values.to_numpy()
    kind = np.min_scalar_type(numbers.max())
    if kind.itemsize >= numbers.itemsize or numbers.min() < 0:
        return values
    return pa.array(numbers.astype(kind))


def encode(block: Block, compression: str | None = None) -> bytes:
    """A block as an Arrow stream of one row."""
    columns, shapes, runs, kinds = {}, {}, [], {}
    for name, values in block.items():
        if not isinstance(values, pa.Array):
            shapes[name] = np.shape(values)
            if _in_runs(values):
                runs.append(name)
                values = np.bincount(values)
            values = pa.array(np.ravel(values))
        if (short := _narrowed(values)) is not values:
            kinds[name] = str(values.type)
        columns[name] = pa.LargeListArray.from_arrays(np.array([0, len(short)]), short)
    batch = pa.record_batch(columns, metadata={"layout": json.dumps([shapes, runs, kinds])})
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression=compression)
    with pa.ipc.new_stream(sink, batch.schema, options=options) as writer:
        writer.write_batch(batch)
    return sink.getvalue().to_pybytes()


def decode(data: bytes | bytearray) -> Block:
    """The block again. Its NumPy arrays are writable, so that kernels compile for one type."""
    alone = pa.ipc.IpcReadOptions(use_threads=False)  # new threads would inherit our priority
    batch = pa.ipc.open_stream(pa.py_buffer(data), options=alone).read_next_batch()
    block = {name: batch[name].values for name in batch.schema.names}
    shapes, runs, kinds = json.loads(batch.schema.metadata[b"layout"])
    for name, kind in kinds.items():
        values = block[name].to_numpy().astype(kind)
        block[name] = values if name in shapes else pa.array(values)
    for name, shape in shapes.items():
        values = block[name]
        if name not in kinds:
            values = values.to_numpy(zero_copy_only=False, writable=True)
        if name in runs:
            values = np.repeat(np.arange(len(values), dtype=np.int32), values)
        block[name] = values.reshape(shape)
    return block


def items(batches: Iterable[pa.RecordBatch]) -> Iterator[Item]:
    """A task's blocks, in an executor."""
    for batch in batches:
        for key, rank, data in zip(batch["key"], batch["rank"], batch["data"], strict=True):
            yield key.as_py(), rank.as_py(), decode(data.as_buffer())


def scatter(spark: SparkSession, source: Iterable[Item]) -> DataFrame:
    """Send blocks from the driver to Spark. They stay in its heap, so they go compressed."""
    return send(spark, ((key, rank, encode(block, "zstd")) for key, rank, block in source))


def gather(frame: DataFrame) -> Iterator[Item]:
    """Bring blocks to the driver, in the order of their keys and ranks."""
    rows = sorted(collect(frame), key=lambda row: tuple(row[:2]), reverse=True)
    while rows:
        key, rank, data = rows.pop()
        yield key, rank, decode(data)


def shuffle(frame: DataFrame, partitions: int) -> DataFrame:
    """Bring each key's blocks together in order of rank, key k in partition k mod `partitions`."""
    together = frame.repartition(partitions, slot("key", partitions))
    return together.sortWithinPartitions("key", "rank")


def apply(frame: DataFrame, task: Callable[[int, Iterator[Block]], Iterable[Item]]) -> DataFrame:
    """Run `task` in the executors on each run of blocks with one key."""

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for key, group in itertools.groupby(items(batches), lambda item: item[0]):
            for out_key, rank, block in task(key, (item[2] for item in group)):
                yield to_batch(out_key, rank, encode(block))

    if most := most_tasks.get():
        return releasable(map_batches(frame.coalesce(most), lambda x: giving_way(run(x)), SCHEMA))
    return releasable(map_batches(frame, run, SCHEMA))


def map_blocks(
    spark: SparkSession, function: Callable[[Block], Block], source: Iterable[Block]
) -> Iterator[Block]:
    """As `map`, in the executors, for one block or more."""
    keys = itertools.count()
    sent = scatter(spark, ((next(keys), 0, block) for block in source))
    made = apply(shuffle(sent, next(keys)), lambda key, parts: [(key, 0, function(next(parts)))])
    return (block for *_, block in gather(made))


def concatenate(blocks: Iterable[Block]) -> Block:
    """Join the arrays of the same name in one or more blocks."""
    parts = list(blocks)
    return {
        name: (pa.concat_arrays if isinstance(first, pa.Array) else np.concatenate)(
            [part[name] for part in parts]
        )
        for name, first in parts[0].items()
    }


def to_rows(
    frame: DataFrame, schema: pa.Schema, columns: Callable[[Block], Block] = dict
) -> DataFrame:
    """Unpack blocks into ordinary rows. `columns` names a block's arrays as `schema` does."""

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for _, _, block in items(batches):
            table = pa.table(columns(block)).select(schema.names).cast(schema)
            yield from table.to_batches(1 << 18)

    return map_batches(frame, run, from_arrow_schema(schema, prefer_timestamp_ntz=True))


def from_driver(spark: SparkSession, table: pa.Table) -> DataFrame:
    """A table on the driver as a DataFrame."""
    rows = max(1, len(table) * (MESSAGE_BYTES // 2) // max(table.nbytes, 1))
    parts = (
        (key, 0, dict(zip(batch.schema.names, batch.columns, strict=True)))
        for key, batch in enumerate(table.combine_chunks().to_batches(rows))
    )
    return to_rows(scatter(spark, parts), table.schema)


def to_driver(frame: DataFrame) -> pa.Table:
    """A DataFrame as a table on the driver."""
    fetch = collect
    if hasattr(DataFrame, "toArrow"):
        try:
            return frame.toArrow()
        except Exception as error:
            if not too_large(error):
                raise
        fetch = collect_in_parts

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            yield to_batch(0, 0, encode({str(i): c for i, c in enumerate(batch.columns)}))

    schema = to_arrow_schema(frame.schema)
    plain = frame.toDF(*(f"c{i}" for i in range(len(schema))))  # Spark 3.5 trips on dots in names
    parts = [
        pa.table(list(decode(data).values()), schema.names).cast(schema)
        for _, _, data in fetch(plain.mapInArrow(run, SCHEMA))
    ]
    return pa.concat_tables([schema.empty_table(), *parts])
