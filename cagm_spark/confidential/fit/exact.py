"""The exact model, on Louvain's communities. It is not private."""

from __future__ import annotations

import numpy as np

from cagm_spark.confidential.fit.arcs import exact_arcs
from cagm_spark.confidential.fit.attributes import exact_attributes, no_attributes
from cagm_spark.confidential.fit.exact_blocks import with_exact_blocks
from cagm_spark.confidential.fit.homophily import exact_correlation
from cagm_spark.confidential.fit.shape import exact_shape
from cagm_spark.confidential.queries.structure import intra_degrees, pair_counts
from cagm_spark.confidential.read.simplify import TiledGraph
from cagm_spark.config.options import FitOptions
from cagm_spark.graph.communities import exact_communities
from cagm_spark.model.model import Parts, Structure
from cagm_spark.runtime.events import stage


def exact_structure(graph: TiledGraph, community: np.ndarray) -> Structure:
    with stage("degrees"):
        intra, pairs = intra_degrees(graph, community), pair_counts(graph, community)
    structure = Structure(
        community.astype(np.int32),
        intra.astype(np.int32),
        (graph.degrees - intra).astype(np.int32),
        pairs[pairs[:, 0] != pairs[:, 1]],
    )
    with stage("triangles"):
        return exact_shape(graph, structure)


def fit_exact(graph: TiledGraph, options: FitOptions, community: np.ndarray | None) -> Parts:
    if community is None:
        with stage("communities"):
            community = exact_communities(graph, options.louvain_max_edges)
    structure = exact_arcs(graph, exact_structure(graph, community))
    with stage("edges by community"):
        structure = with_exact_blocks(graph, structure)
    if not graph.source.schema.width:
        return Parts(graph.source.schema, structure, no_attributes(structure), None)
    with stage("attributes"):
        schema, attributes = exact_attributes(graph, structure)
        return Parts(
            schema, structure, attributes, exact_correlation(graph, schema, structure, attributes)
        )
