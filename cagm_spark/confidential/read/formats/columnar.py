"""Parquet and ORC files as a table."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from cagm_spark.confidential.read.rows import names
from cagm_spark.confidential.read.rows.faults import RowError, spark_faults
from cagm_spark.confidential.read.rows.files import File
from cagm_spark.confidential.read.rows.frames import literal, read_columnar
from cagm_spark.confidential.read.rows.table import (
    BLOCK_ROWS,
    Blocks,
    FrameTable,
    Kernel,
    MemoryTable,
    R,
    Table,
    map_in_spark,
    plain_type,
    scan_here,
    scan_in_spark,
)
from cagm_spark.errors import CagmError
from cagm_spark.runtime.spark.deployment import parallelism
from cagm_spark.runtime.storage.base import name_of

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

SMALL_CELLS = 8_000_000
BLOCK_CELLS = 1 << 23
TASK_CELLS = 1 << 23


def open_columnar(
    spark: SparkSession, path: str, files: list[File], format: str, edges: bool
) -> Table:
    first = files[0]
    if first.compression:
        raise CagmError(f"{first.name} is {format} inside a {first.compression} file; unpack it")
    if format == "parquet" and not edges and (index := _unstored_index(first)):
        return _with_index(path, files, index)
    if any(f.content is not None or re.search("^[_.]|:", name_of(f.path)) for f in files):
        return MemoryTable(path, _read_whole(files, format), typed=True)  # Spark cannot open it
    folder = first.storage.qualified(path) if first.storage.is_dir(path) else ""
    partitioned = re.findall(r"/([^/=]+)=[^/]*(?=/)", first.path[len(folder) :]) if folder else []
    if format == "parquet" and first.storage.local and not partitioned:
        table = LocalParquet(spark, path, files)
        if table.uniform:
            return table
    paths = [literal(folder)] if partitioned else [file.spark_path for file in files]
    with spark_faults(path):
        rows = FrameTable(path, read_columnar(spark, paths, format, partitioned))
    kinds = zip(rows.columns, rows.types, strict=True)
    rows.types = tuple(None if name in partitioned else kind for name, kind in kinds)
    return rows


def _unstored_index(file: File) -> dict[str, Any] | None:
    """The ids, if they are a pandas index of consecutive numbers, which is only in the metadata."""
    from pyarrow import parquet

    with file.faults(), _arrow_faults(file.name), file.open() as stream:
        schema = parquet.read_schema(stream)
    with suppress(ValueError, LookupError, TypeError):
        (index,) = schema.pandas_metadata["index_columns"]
        name, wanted = str(index["name"] or ""), file.options.id
        if index["kind"] == "range" and name and name not in schema.names:
            chosen = (
                names.match([name], wanted) if wanted else not names.usual_id([name, *schema.names])
            )
            return index if chosen else None
    return None


def _with_index(path: str, files: list[File], index: dict[str, Any]) -> Table:
    rows = _read_whole(files[:1], "parquet") if len(files) == 1 else None
    with suppress(ValueError, LookupError, TypeError, OverflowError):
        ids = range(index["start"], index["stop"], index["step"])
        if rows is not None and len(ids) == len(rows):
            return MemoryTable(
                path, rows.add_column(0, str(index["name"]), pa.array(ids, pa.int64())), typed=True
            )
    raise CagmError(
        f"{path}: the ids are pandas's index {index['name']!r}, which is not stored as a column; "
        "write the table after reset_index()"
    )


@contextmanager
def _arrow_faults(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        cause = str(error).splitlines()[0][:200]
        raise CagmError(
            f"{name} is truncated, damaged or of another format ({cause}); export or fetch it again"
        ) from None


def _read_whole(files: list[File], format: str) -> pa.Table:
    from pyarrow import orc, parquet

    tables = []
    for file in files:
        with file.faults(), _arrow_faults(file.name):
            data = pa.BufferReader(b"".join(file.bounded(file.chunks())))
            tables.append((orc.ORCFile if format == "orc" else parquet.ParquetFile)(data).read())
    with _arrow_faults(files[0].name):
        return pa.concat_tables(tables)


class LocalParquet(Table):
    """Parquet on a mounted file system, which Arrow scans directly.

    Spark hands rows to Python one cell at a time, which takes several times as long.
    """

    def __init__(self, spark: SparkSession, name: str, files: list[File]) -> None:
        from pyarrow import parquet

        self.spark, self.files = spark, files
        self.groups: list[tuple[str, int]] = []
        schemas, self.rows = set(), 0
        for file in files:
            with _arrow_faults(file.name), parquet.ParquetFile(file.path) as opened:
                fields = [(field.name, plain_type(field.type)) for field in opened.schema_arrow]
                self.rows += opened.metadata.num_rows
                self.groups += [(file.path, group) for group in range(opened.num_row_groups)]
            schemas.add(tuple(fields))
        super().__init__(name, [column for column, _ in fields], [kind for _, kind in fields])
        self.uniform = len(schemas) == 1 and len(set(self.columns)) == len(fields)
        self.small = self.rows * len(fields) <= SMALL_CELLS

    def scan(self, picked: Sequence[int], kernel: Kernel[R]) -> list[R]:
        columns, groups = [self.columns[at] for at in picked], self.groups
        if self.small:
            return [
                result
                for file in self.files
                for own in [[group for group in groups if group[0] == file.path]]
                for result in scan_here(file.name, _blocks(own, columns), kernel)
            ]

        tasks, blocks = self._tasks(columns)
        try:
            with spark_faults(self.name):
                return scan_in_spark(tasks, blocks, kernel)
        except RowError as error:
            raise CagmError(f"{self.name}: {error.problem}") from None

    def _tasks(self, columns: list[str]) -> tuple[DataFrame, Blocks]:
        groups = self.groups

        def blocks(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
            mine = [groups[at] for batch in batches for at in batch.column(0).to_pylist()]
            return _blocks(mine, columns)

        tasks = max(parallelism(self.spark), self.rows * len(columns) // TASK_CELLS)
        return self.spark.range(0, len(groups), 1, max(1, min(len(groups), tasks))), blocks

    def frame(
        self, spark: SparkSession, picked: Sequence[int], kernel: Kernel[pa.Table], schema: str
    ) -> DataFrame:
        return map_in_spark(*self._tasks([self.columns[at] for at in picked]), kernel, schema)


def _blocks(groups: list[tuple[str, int]], columns: list[str]) -> Iterator[pa.Table]:
    from pyarrow import parquet

    rows = max(1024, min(BLOCK_ROWS, BLOCK_CELLS // len(columns)))
    distinct = list(dict.fromkeys(columns))
    for path in dict.fromkeys(path for path, _ in groups):
        mine = [group for each, group in groups if each == path]
        with _arrow_faults(path), parquet.ParquetFile(path) as opened:
            for batch in opened.iter_batches(rows, mine, distinct, use_threads=False):
                yield pa.Table.from_batches([batch]).select(columns)
