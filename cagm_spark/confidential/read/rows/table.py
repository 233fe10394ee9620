"""One interface over every source of rows, so that ids and attributes are read in one way."""

from __future__ import annotations

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

import pyarrow as pa

from cagm_spark.confidential.read.rows.faults import RowError, spark_faults
from cagm_spark.confidential.read.rows.frames import arrow_type
from cagm_spark.errors import CagmError

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

R = TypeVar("R")
Kernel = Callable[[pa.Table], R]
Blocks = Callable[[Iterable[pa.RecordBatch]], Iterator[pa.Table]]

SMALL_BYTES = 16 << 20  # the driver streams through this much sooner than Spark starts a job
BLOCK_ROWS = 1 << 18
BLOCK_BYTES = 16 << 20


class Table(ABC):
    """Rows with named columns. Kernels get the picked columns, and may raise RowError."""

    small = True
    """Whether `scan` runs on the driver."""
    named = True
    """Whether the column names are the user's own."""
    ordered = True
    """Whether the order of the columns is the user's own."""
    delimiter = ""
    """What parts the fields, in delimited text."""

    def __init__(
        self, name: str, columns: Sequence[str], types: Sequence[pa.DataType | None] | None = None
    ) -> None:
        self.name, self.columns = name, tuple(columns)
        self.types = tuple(types or [None] * len(columns))
        """The declared type of each column. None for text, where 7 may mean a number."""

    def id_type(self, column: int) -> pa.DataType | None:
        return self.types[column]

    @abstractmethod
    def scan(self, picked: Sequence[int], kernel: Kernel[R]) -> list[R]:
        """The kernel's result on each block of rows."""

    @abstractmethod
    def frame(
        self, spark: SparkSession, picked: Sequence[int], kernel: Kernel[pa.Table], schema: str
    ) -> DataFrame:
        """The kernel's rows as a DataFrame. Call it only after a `scan` has found no fault."""

    def native(self, picked: Sequence[int]) -> DataFrame | None:
        """The picked columns as c0, c1 and so on, if Spark reads them without Python."""
        return None


class MemoryTable(Table):
    """Rows that had to be read on the driver."""

    def __init__(self, name: str, rows: pa.Table, typed: bool = False) -> None:
        super().__init__(name, rows.column_names, rows.schema.types if typed else None)
        self.rows = rows

    def scan(self, picked: Sequence[int], kernel: Kernel[R]) -> list[R]:
        rows = self.rows.select(picked)
        blocks = (rows.slice(start, BLOCK_ROWS) for start in range(0, len(rows), BLOCK_ROWS))
        return scan_here(self.name, blocks, kernel)

    def frame(
        self, spark: SparkSession, picked: Sequence[int], kernel: Kernel[pa.Table], schema: str
    ) -> DataFrame:
        return shipped(spark, self.scan(picked, kernel), schema)


class FrameTable(Table):
    """A DataFrame: the user's own, a catalog table, or files that Spark reads."""

    small = False

    def __init__(self, name: str, rows: DataFrame) -> None:
        with spark_faults(name):
            fields = rows.schema.fields
        if rows.isStreaming:
            raise CagmError(f"{name} is a stream; give a DataFrame that is complete")
        super().__init__(name, [f.name for f in fields], [arrow_type(f.dataType) for f in fields])
        self.rows = rows

    def native(self, picked: Sequence[int]) -> DataFrame:
        # By position, since names may repeat or hold dots and backticks.
        rows = self.rows.toDF(*(f"_{at}" for at in range(len(self.columns))))
        return rows.selectExpr(*(f"_{column} AS c{at}" for at, column in enumerate(picked)))

    def scan(self, picked: Sequence[int], kernel: Kernel[R]) -> list[R]:
        try:
            with spark_faults(self.name):
                return scan_in_spark(self.native(picked), rebatch, kernel)
        except RowError as error:
            raise CagmError(f"{self.name}: {error.problem}") from None

    def frame(
        self, spark: SparkSession, picked: Sequence[int], kernel: Kernel[pa.Table], schema: str
    ) -> DataFrame:
        return map_in_spark(self.native(picked), rebatch, kernel, schema)


def column_of(block: pa.Table, at: int) -> pa.Array:
    """One column in one piece, in the plainest type that holds it."""
    chunks = block.column(at)
    column = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
    wanted = plain_type(column.type)
    return column if column.type == wanted else column.cast(wanted)


def plain_type(kind: pa.DataType) -> pa.DataType:
    """The type that Spark would give a column of this Arrow type."""
    if pa.types.is_dictionary(kind):
        return plain_type(kind.value_type)
    if pa.types.is_large_string(kind) or pa.types.is_string_view(kind):
        return pa.string()
    if pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.list_(plain_type(kind.value_type))
    wider = {"uint8": pa.int16(), "uint16": pa.int32(), "uint32": pa.int64()}
    wider |= {"uint64": pa.decimal128(20), "halffloat": pa.float32(), "large_binary": pa.binary()}
    return wider.get(str(kind), kind)


def rebatch(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Spark's short batches as blocks that are worth a kernel's call."""
    held: list[pa.RecordBatch] = []
    rows = size = 0
    for batch in batches:
        held.append(batch)
        rows, size = rows + batch.num_rows, size + batch.get_total_buffer_size()
        if rows >= BLOCK_ROWS or size >= BLOCK_BYTES:
            yield pa.Table.from_batches(held)
            held, rows, size = [], 0, 0
    if rows:
        yield pa.Table.from_batches(held)


def scan_here(name: str, blocks: Iterable[pa.Table], kernel: Kernel[R]) -> list[R]:
    results, done = [], 0
    for block in blocks:
        try:
            results.append(kernel(block))
        except RowError as error:
            raise CagmError(f"{name}, row {done + error.row + 1}: {error.problem}") from None
        done += len(block)
    return results


def scan_in_spark(rows: DataFrame, blocks: Blocks, kernel: Kernel[R]) -> list[R]:
    """Run a kernel in the executors, in one job.

    A refusal comes back as a result, so that no task fails and puts a confidential value in a log.
    """
    from cagm_spark.runtime.spark.fetching import collect
    from cagm_spark.runtime.spark.mapping import map_batches

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        def sent(result: object) -> pa.RecordBatch:
            return pa.record_batch([pa.array([pickle.dumps(result)], pa.binary())], ["result"])

        try:
            for block in blocks(batches):
                yield sent(kernel(block))
        except CagmError as error:
            yield sent(error)
            for _ in batches:  # Spark expects a worker to take all its input
                pass

    sent = collect(map_batches(rows, run, "result binary"))
    results = []
    while sent:
        results.append(pickle.loads(sent.pop()[0]))
    results.reverse()
    for result in results:
        if isinstance(result, CagmError):
            raise result
    return results


def map_in_spark(
    rows: DataFrame, blocks: Blocks, kernel: Kernel[pa.Table], schema: str
) -> DataFrame:
    from cagm_spark.runtime.spark.mapping import map_batches

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for block in blocks(batches):
            yield from kernel(block).to_batches()

    return map_batches(rows, run, schema)


def shipped(spark: SparkSession, blocks: list[pa.Table], schema: str) -> DataFrame:
    """Rows on the driver as a DataFrame."""
    from cagm_spark.runtime.spark.blocks import from_driver

    if not sum(map(len, blocks)):
        return spark.createDataFrame([], schema)
    return from_driver(spark, pa.concat_tables(blocks))
