"""Compares a synthetic graph with its original. The result is as confidential as the input."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from cagm_spark.confidential.evaluate import arcs, vertex_stats
from cagm_spark.confidential.evaluate.compare import compare
from cagm_spark.confidential.evaluate.graph_stats import GraphStats
from cagm_spark.confidential.evaluate.report import render_report
from cagm_spark.confidential.read.input_graph import InputGraph
from cagm_spark.confidential.read.rows.names import listed
from cagm_spark.confidential.read.simplify import TiledGraph, tiled
from cagm_spark.config.options import SampleOptions
from cagm_spark.errors import CagmError
from cagm_spark.graph.edge_list import collect_edges
from cagm_spark.graph.groups import positions
from cagm_spark.model.schema import COMMUNITY
from cagm_spark.runtime.events import log, stage

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SMALL_EDGES = 500_000


@dataclass(frozen=True)
class Evaluation:
    """The content of metrics.json and of report.html. Neither is safe to publish."""

    metrics: dict[str, Any]
    html: str


def evaluate(
    spark: SparkSession,
    original: InputGraph,
    synthetic: InputGraph,
    privacy: dict | None,
    driver_max_edges: int = SampleOptions.driver_max_edges,
) -> Evaluation:
    """If either graph has more than `driver_max_edges` edges, GraphFrames is needed."""
    original = refined(original)
    for sentence in (missed := not_compared(original, synthetic, privacy)):
        log.warning("%s", sentence)
    with tiled(original) as first, tiled(aligned(synthetic, original)) as second:
        size = max(first.edge_count, second.edge_count)
        with stage("measure the original"):
            before = measure(first, size, driver_max_edges)
        with stage("measure the synthetic graph"):
            after = measure(second, size, driver_max_edges, before)
        with stage("compare"):
            metrics = compare(before, after) | {"not_compared": missed}
            return Evaluation(metrics, render_report(metrics, before, after, privacy))


def not_compared(original: InputGraph, synthetic: InputGraph, privacy: dict | None) -> list[str]:
    """A sentence for each part of the release that the original was read without."""
    columns = [name for name in synthetic.unread if name != COMMUNITY]
    unit = str((privacy or {}).get("protected"))
    parts = {
        f"the columns {listed(columns)}": bool(columns),
        "directions": " arc" in unit and not original.directed,
        "edge attributes": "its attributes" in unit and not original.edge_schema.columns,
    }
    return [
        f"The sample has {part}, which were neither compared nor attacked. Evaluate again with "
        "the settings of the release."
        for part, missed in parts.items()
        if missed
    ]


def measure(
    graph: TiledGraph,
    size: int,
    driver_max_edges: int = SampleOptions.driver_max_edges,
    original: GraphStats | None = None,
) -> GraphStats:
    """`size` chooses the means. It must be the same for two graphs, or they would not compare."""
    if size > driver_max_edges:
        vertices = vertex_stats.by_spark(graph)
    elif size > SMALL_EDGES:
        vertices = vertex_stats.by_kernels(graph)
    else:
        source = graph.source
        vertices = vertex_stats.by_igraph(
            collect_edges(graph), source.attributes, source.schema, source.numbers
        )
    return replace(
        GraphStats.of(vertices, original),
        directions=arcs.Directions.of(graph) if graph.source.directed else None,
        edge_histograms=arcs.edge_histograms(graph),
    )


def refined(original: InputGraph) -> InputGraph:
    """The original as `measure` needs it, with the numbers on its edges in fine bins."""
    return replace(original, edge_schema=arcs.with_fine_bins(original.edge_schema))


def aligned(synthetic: InputGraph, original: InputGraph) -> InputGraph:
    """The sample under the refined original's bins, and its ids, which text may have retyped."""
    if not len(original.ids):
        raise CagmError(f"{original.vertices_name}: there is no vertex, so nothing to evaluate")
    if synthetic.schema.bit_names != original.schema.bit_names:
        raise CagmError(
            f"{synthetic.vertices_name}: its attributes are not those of {original.vertices_name}; "
            "evaluate with the attribute settings that the release was made with"
        )
    # A sample lists an undirected edge in one direction, so it is never read as mutual pairs.
    synthetic = replace(synthetic, mutual=False, directed=original.directed)
    if synthetic.edge_schema.columns:
        names = [[c.name for c in graph.edge_schema.columns] for graph in (original, synthetic)]
        if names[0] != names[1]:
            raise CagmError(
                f"{synthetic.edges_name}: its attributes are not those of {original.edges_name}; "
                "evaluate with the edge attribute settings that the release was made with"
            )
        synthetic = replace(synthetic, edge_schema=original.edge_schema)
    if synthetic.ids.equals(original.ids):
        return synthetic
    rows = positions(*(graph.ids.cast(pa.large_string()) for graph in (original, synthetic)))
    if len(synthetic.ids) != len(rows) or np.any(rows < 0):
        raise CagmError(
            f"{synthetic.vertices_name}: its vertices are not those of {original.vertices_name}; "
            "give the edges and vertices that this sample was released from"
        )
    kind = "bigint" if pa.types.is_integer(original.ids.type) else "string"
    ends = (f"cast({end} AS {kind}) {end}" for end in ("src", "dst"))
    edges = synthetic.edges.selectExpr(*ends, *synthetic.edges.columns[2:])
    return replace(
        synthetic,
        edges=edges,
        ids=original.ids,
        attributes=synthetic.attributes[rows],
        numbers={name: values[rows] for name, values in synthetic.numbers.items()},
    )
