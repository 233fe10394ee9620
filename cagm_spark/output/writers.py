"""Write a sample as Parquet, CSV, GraphML or catalog tables."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from cagm_spark.errors import CagmError
from cagm_spark.output.arrival import need_rows
from cagm_spark.output.graphml import graphml
from cagm_spark.output.local_parquet import can_write_directly, write_directly
from cagm_spark.runtime.storage.base import join
from cagm_spark.runtime.storage.choose import storage_for

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

FORMATS = ("parquet", "csv", "graphml", "table")
FORMULA = r"^'*[=+\-@\t\r]"  # with the apostrophes, so that reading can undo the guard exactly
_MICROSECONDS = "yyyy-MM-dd'T'HH:mm:ss.SSSSSS"  # Spark's default stops at milliseconds


def write_sample(
    spark: SparkSession,
    edges: DataFrame,
    vertices: DataFrame,
    folder: str,
    format: str,
    table: str | None = None,
    *,
    directed: bool = False,
    counts: tuple[int | None, int | None] = (None, None),
) -> None:
    """Write FOLDER/edges and FOLDER/vertices, FOLDER/graph.graphml, or two catalog tables.

    The first two columns of `edges` are the ends, and the first of `vertices` is the id. What the
    executors wrote is counted afterwards; `counts` are the rows of each, where they are known.
    """
    if format not in FORMATS:
        raise CagmError(f"unknown output format {format!r}: choose one of {', '.join(FORMATS)}")
    storage = storage_for(spark, folder)
    if format == "graphml":
        storage.write_bytes(join(folder, "graph.graphml"), graphml(edges, vertices, directed))
        return
    parts = {"edges": edges, "vertices": vertices}
    if format == "table":
        _write_tables(spark, parts, table or "")
    for (name, rows), count in zip(parts.items(), counts, strict=True):
        place = f"{table}_{name}" if format == "table" else join(folder, name)
        if format == "parquet" and storage.local and can_write_directly(rows):
            write_directly(rows, storage, place)
        elif format == "parquet":
            rows.write.mode("overwrite").parquet(place)
        elif format == "csv":
            _write_csv(rows, place)
        need_rows(rows, storage, place, format, count)


def _write_csv(rows: DataFrame, path: str) -> None:
    from pyspark.sql import functions as F

    columns = []
    plain = rows.toDF(*(f"c{at}" for at in range(len(rows.columns))))
    for own, (name, kind) in zip(rows.columns, plain.dtypes, strict=True):
        column = F.array_join(name, ";") if kind.startswith("array") else F.col(name)
        if kind.startswith(("array", "string")):
            column = F.when(column.rlike(FORMULA), F.concat(F.lit("'"), column)).otherwise(column)
        columns.append(column.alias(f"'{own}" if re.match(FORMULA, own) else own))
    writer = plain.select(columns).write.mode("overwrite")
    writer.option("timestampNTZFormat", _MICROSECONDS).csv(
        path,
        header=True,
        escape='"',
        timestampFormat=_MICROSECONDS + "XXX",
        quoteAll=plain.dtypes[0][1] == "string",  # keeps an id's spaces, and a leading # or %
        ignoreLeadingWhiteSpace=False,
        ignoreTrailingWhiteSpace=False,
    )


def _write_tables(spark: SparkSession, parts: dict[str, DataFrame], prefix: str) -> None:
    if not re.fullmatch(r"\w+(\.\w+){0,2}", prefix, re.ASCII):
        raise CagmError(f"{prefix!r} is not a table's name, such as database.synthetic")
    tables = {f"{prefix}_{name}": rows for name, rows in parts.items()}
    for name in tables:
        if spark.catalog.tableExists(name):
            raise CagmError(f"the table {name} exists already: drop it, or choose another name")
    written = []
    try:
        for name, rows in tables.items():
            rows.write.saveAsTable(name)
            written.append(name)
    except BaseException:
        for name in written:  # edges without their vertices would pass for a whole sample
            spark.sql(f"DROP TABLE IF EXISTS {name}")
        raise
