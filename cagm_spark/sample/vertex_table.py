"""The synthetic vertex table: packed vectors, decoded by the executors into the user's columns."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from cagm_spark.config.options import SampleOptions
from cagm_spark.errors import CagmError
from cagm_spark.model.density import Density, bin_limits
from cagm_spark.model.model import Model
from cagm_spark.model.schema import COMMUNITY, Column, Schema, unpack
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.blocks import Block, Item

BLOCK_BITS = 4_000_000  # unpacked, in one block of rows


def _is_spread(column: Column, options: SampleOptions) -> bool:
    return column.kind == "number" and (column.ranged or options.numbers == "spread")


def table_schema(model: Model, options: SampleOptions) -> pa.Schema:
    """The columns of the vertex table. Refuses options that the model cannot meet."""
    types = {"id": model.ids.type}
    for column in model.schema.columns:
        types[column.name] = (
            column.spread_type if _is_spread(column, options) else column.arrow_type
        )
    if options.with_communities:
        if clash := [name for name in types if name.lower() == COMMUNITY]:
            raise CagmError(
                f"--with-communities adds a column {COMMUNITY!r}, and the model has an attribute "
                f"{clash[0]!r}; sample without it, and join model/vertices.parquet on id"
            )
        types[COMMUNITY] = pa.int32()
    return pa.schema(types)


def densities(model: Model, options: SampleOptions) -> dict[str, Density]:
    """The density of each column to spread. A model without any has them smoothed from its bins."""
    shares, community = model.attributes.shares, model.structure.community
    totals = np.bincount(community, minlength=len(shares)) @ shares
    numbers = [(c, span) for c, span in model.schema.spans() if c.kind == "number"]
    found = model.attributes.densities or [
        Density.of_bins(column, totals[span][:-1] + 0.5) for column, span in numbers
    ]
    return {c.name: d for (c, _), d in zip(numbers, found, strict=True) if _is_spread(c, options)}


def decoded(
    schema: Schema, spread: dict[str, Density], vectors: np.ndarray, rng: np.random.Generator
) -> dict[str, pa.Array]:
    """The user's columns. A column in `spread` draws each value from the density in its bin."""
    columns = schema.decode(vectors)
    bits = unpack(vectors, schema.width if spread else 0)
    for column, span in schema.spans():
        if density := spread.get(column.name):
            limits, bins = bin_limits(column), bits[:, span][:, :-1].argmax(axis=1)
            below = density.below(limits)
            values = density.quantiles(below[bins] + rng.random(len(bins)) * np.diff(below)[bins])
            values = np.minimum(values, np.nextafter(limits[1:], -np.inf)[bins])
            values = np.maximum(values, limits[bins])
            columns[column.name] = column.typed(np.where(bits[:, span.stop - 1], np.nan, values))
    return columns


def vertex_rows(
    spark: SparkSession,
    model: Model,
    vectors: np.ndarray,
    options: SampleOptions,
    rng: np.random.Generator,
) -> DataFrame:
    """A row for each vertex. Each block carries its own seed, so partitions change nothing."""
    schema, rows = model.schema, max(1, BLOCK_BITS // max(model.schema.width, 16))
    columns, spread = table_schema(model, options), densities(model, options)

    def parts() -> Iterator[Item]:
        for key, first in enumerate(range(0, len(vectors), rows)):
            at = slice(first, first + rows)
            block = {
                "id": model.ids[at],
                "vector": vectors[at],
                "seed": rng.integers(2**63, size=2),
            }
            if options.with_communities:
                block[COMMUNITY] = model.structure.community[at]
            yield key, 0, block

    def decode(block: Block) -> Block:
        given = {name: block[name] for name in ("id", COMMUNITY) if name in block}
        local = np.random.default_rng(block["seed"])
        return given | decoded(schema, spread, block["vector"], local)

    return blocks.to_rows(blocks.scatter(spark, parts()), columns, decode)
