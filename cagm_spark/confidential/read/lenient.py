"""Read a graph from any files, tables or DataFrames, working out what the settings leave open."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cagm_spark.confidential.read.edges import end_columns, read_edges
from cagm_spark.confidential.read.input_graph import InputGraph
from cagm_spark.confidential.read.sources import Source
from cagm_spark.confidential.read.vertices import Vertices, id_column, read_vertices
from cagm_spark.config.input import ReadOptions
from cagm_spark.errors import CagmError
from cagm_spark.model.schema import Schema
from cagm_spark.runtime.events import log

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

VERTICES_FROM_EDGES = (
    "The vertex list, which was taken from the edges because no vertex table was given. "
    "It shows that each of these vertices has at least one edge or loop."
)


def read_leniently(
    spark: SparkSession,
    edges: str | DataFrame,
    vertices: str | DataFrame | None,
    options: ReadOptions,
    schema: Schema | None,
    edge_schema: Schema | None,
) -> InputGraph:
    """Read and check a graph. With `schema`, encode the attributes under it and infer nothing."""
    source = Source(spark, edges, "the edge DataFrame", options, edges=True)
    listing = source if source.is_graph else None
    if vertices is not None and not (source.is_graph and str(vertices) == str(edges)):
        listing = vertex_source(spark, vertices, options)

    found: Vertices | None = None
    if listing is not None:
        table = listing.table(edges=False)
        key = 0 if listing.is_graph and not options.id else id_column(table, options.id)
        found = read_vertices(table, key, options, schema, _guarded(listing, schema))
    elif schema.columns if schema else any(a.kind != "ignore" for a in options.attributes):
        raise CagmError("there are attributes to read but no vertex table; give it with --vertices")

    table = source.table(edges=True, ids=found.ids if found else None)
    read = read_edges(
        spark,
        table,
        [0, 1] if source.is_graph else end_columns(table, options),
        found.ids if found else None,
        listing.name if listing else "",
        options,
        edge_schema,
        _guarded(source, schema),
    )
    if not len(read.ids):
        empty = f"{listing.name} has no vertices" if listing else f"{source.name} has no edges"
        raise CagmError(f"{empty}, so the graph is empty; list its vertices with --vertices")
    if found is None:
        if schema is None:
            log.warning(
                "no vertex table was given, so the vertex list comes from the edges and is assumed "
                "public; it shows who has at least one edge. List everyone with --vertices"
            )
        blank = np.zeros((len(read.ids), 1), np.uint64)
        found = Vertices(read.ids, blank, Schema(), (VERTICES_FROM_EDGES,))
    return InputGraph(
        read.rows,
        found.ids,
        found.attributes,
        found.schema,
        edges_name=source.name,
        vertices_name=(listing or source).name,
        mutual=options.directed == "mutual",
        drop_unknown=options.drop_unknown,
        assumed_public=found.assumed_public,
        dropped={**found.dropped, **read.dropped},
        numbers=found.numbers,
        misfits=found.misfits,
        unread=found.unread,
        directed=options.directed == "keep",
        edge_schema=read.schema,
        merges=read.merges,
        remarks=read.remarks,
        row_count=read.row_count,
    )


def vertex_source(spark: SparkSession, vertices: str | DataFrame, options: ReadOptions) -> Source:
    """One --format serves both inputs, so the vertex table's own content comes first."""
    stated = options.format if options.format in ("csv", "table") else None
    return Source(spark, vertices, "the vertex DataFrame", replace(options, format=stated))


def _guarded(source: Source, schema: Schema | None) -> bool:
    return schema is not None and source.format == "csv"
