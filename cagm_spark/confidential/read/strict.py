"""Strict reading: typed input, a vertex list and a declared schema. Nothing is guessed."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession

from cagm_spark.confidential.read.declared import declared_column, edge_column, suits
from cagm_spark.confidential.read.encode import encode
from cagm_spark.confidential.read.input_graph import InputGraph, join_ids
from cagm_spark.confidential.read.misfits import check_misfits
from cagm_spark.confidential.read.rows import frames
from cagm_spark.confidential.read.rows.faults import first_true, shown, spark_faults
from cagm_spark.config.attributes import Attribute
from cagm_spark.config.input import ReadOptions
from cagm_spark.errors import CagmError
from cagm_spark.model.schema import Schema, pack
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.storage.base import name_of
from cagm_spark.runtime.storage.choose import storage_for


class Typed:
    """A DataFrame, a catalog table, or a file or folder of Parquet or ORC."""

    def __init__(self, spark: SparkSession, source: str | DataFrame, label: str) -> None:
        given = os.fspath(source) if isinstance(source, os.PathLike) else source
        self.name = given if isinstance(given, str) else label
        with spark_faults(self.name):
            self.rows = _open(spark, given) if isinstance(given, str) else given
            if not hasattr(self.rows, "mapInArrow") or self.rows.isStreaming:
                raise CagmError(f"{label} must be a path, a table's name or a complete DataFrame")
            self.types = [frames.arrow_type(field.dataType) for field in self.rows.schema]

    def place(self, column: str) -> int:
        if self.rows.columns.count(column) != 1:
            raise CagmError(
                f"{self.name} needs one column named exactly {column!r}, and has "
                f"{shown(self.rows.columns)}; --strict guesses no name"
            )
        return self.rows.columns.index(column)

    def select(self, columns: dict[str, str]) -> DataFrame:
        """New names for old. It goes by position, since a name may hold dots and backticks."""
        rows = self.rows.toDF(*(f"_{at}" for at in range(len(self.types))))
        return rows.selectExpr(*(f"_{self.place(old)} AS {new}" for new, old in columns.items()))

    def type_for(self, column: str, declared: Attribute) -> pa.DataType:
        if not suits(declared, kind := self.types[self.place(column)]):
            raise CagmError(
                f"{self.name}: column {column!r} has the type {kind}, which --strict does not "
                f"read as the kind {declared.kind!r}; store it in a type of that kind"
            )
        return kind


def _open(spark: SparkSession, source: str) -> DataFrame:
    storage, table = storage_for(spark, source), source.removeprefix("table:")
    if table != source or not storage.exists(source):
        if not re.fullmatch(frames.TABLE_NAME, table):
            raise CagmError(f"{source}: no such file, folder or table; --strict takes no glob")
        return frames.pinned_table(spark, table)
    root = path = storage.qualified(source)
    while storage.is_dir(path):
        entries = {name_of(entry): entry for entry in storage.list(path)}
        frames.refuse_unless_rows(path, entries)
        if not (path := next((entries[n] for n in entries if n[0] not in "._"), "")):
            raise CagmError(f"{source} holds no data files")
    with storage.open(path) as stream:
        format = {b"PAR": "parquet", b"ORC": "orc"}.get(stream.read(3))
    if format is None:
        raise CagmError(f"{source} is not Parquet, ORC or a table, so --strict does not read it")
    partitions = re.findall(r"/([^/=]+)=[^/]*(?=/)", path[len(root) :])
    return frames.read_columnar(spark, [frames.literal(root)], format, partitions)


def read_strictly(
    spark: SparkSession,
    edges: str | DataFrame,
    vertices: str | DataFrame | None,
    options: ReadOptions,
) -> InputGraph:
    if vertices is None:
        raise CagmError("--strict needs the public vertex list: give it with --vertices")
    links = Typed(spark, edges, "the edge DataFrame")
    listing = Typed(spark, vertices, "the vertex DataFrame")
    key, ends = options.id or "id", {"src": options.src or "src", "dst": options.dst or "dst"}
    kinds = [
        listing.types[listing.place(key)],
        *(links.types[links.place(e)] for e in ends.values()),
    ]
    integers = all(map(pa.types.is_integer, kinds))
    if not (integers or set(kinds) == {pa.string()}) or ends["src"] == ends["dst"]:
        raise CagmError("--strict needs the ids and two columns of ends, all integers or all text")
    if len(listing.types) > 1 and not options.attributes:
        raise CagmError(
            f"--strict needs a declared schema: declare the columns of {listing.name} under "
            '[attributes], or one of them with kind = "ignore" to keep none'
        )
    declared = [each for each in options.attributes if each.kind != "ignore"]
    schema = Schema(tuple(declared_column(d, listing.type_for(d.name, d)) for d in declared))
    if schema.width > options.max_attributes or {key, "id"} & {d.name for d in declared}:
        raise CagmError("the attributes include the id, or take more bits than max_attributes")

    columns, picked = [], {}
    for at, each in enumerate(options.edge_attributes):
        if each.source:
            picked[f"x{at}"] = each.source
        columns.append(
            edge_column(each, links.type_for(each.source, each) if each.source else None)
        )
    casts = (f"CAST({end} AS {'bigint' if integers else 'string'}) AS {end}" for end in ends)
    rows = links.select(ends | picked).selectExpr(*casts, *picked)
    with spark_faults(links.name):
        if rows.where("src IS NULL OR dst IS NULL").take(1):
            raise CagmError(f"{links.name}: a row does not have both ends of an edge")
    ids, attributes, numbers, misfits = _vertices(listing, key, schema)
    return InputGraph(
        *(rows, ids, attributes, schema, links.name, listing.name),
        mutual=options.directed == "mutual",
        directed=options.directed == "keep",
        drop_unknown=options.drop_unknown,
        numbers=numbers,
        misfits=misfits,
        edge_schema=Schema(tuple(columns)),
        merges=tuple(each.merge for each in options.edge_attributes),
        strict=True,
    )


def _vertices(
    listing: Typed, key: str, schema: Schema
) -> tuple[pa.Array, np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The ids in order, and their bits, numbers and misfits, from one pass over the table."""

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            found = [encode(c, batch.column(at + 1)) for at, c in enumerate(schema.columns)]
            bits = np.vstack([np.zeros((0, len(batch)), bool), *(each[0] for each in found)])
            block = {"ids": batch.column(0), "bits": pack(bits.T)}
            for at, (_, counts, numbers) in enumerate(found):
                block |= {f"misfits{at}": counts[None, :], f"numbers{at}": numbers}
            yield blocks.to_batch(0, 0, blocks.encode(block, "zstd"))

    picked = {"id": key} | {f"c{at}": column.name for at, column in enumerate(schema.columns)}
    with spark_faults(listing.name):
        encoded = listing.select(picked).mapInArrow(run, blocks.SCHEMA)
        parts = [block for _, _, block in blocks.gather(encoded)]
    ids = join_ids([part.pop("ids") for part in parts], listing.types[listing.place(key)])
    if not len(ids) or ids.null_count:
        raise CagmError(f"{listing.name} has no vertices, or a row without an id")
    order, whole = pc.sort_indices(ids).to_numpy(), blocks.concatenate(parts)
    ids = ids.take(order)
    if (at := first_true(pc.equal(ids[1:], ids[:-1]))) is not None:
        raise CagmError(f"{listing.name}: vertex {shown(ids[at].as_py())} is listed twice")
    numbers, misfits = {}, {}
    for at, column in enumerate(schema.columns):
        misfits[column.name] = whole[f"misfits{at}"].sum(axis=0)
        check_misfits(column, misfits[column.name], listing.name)
        if column.kind == "number":
            numbers[column.name] = whole[f"numbers{at}"][order]
    return ids, whole["bits"][order], numbers, misfits
