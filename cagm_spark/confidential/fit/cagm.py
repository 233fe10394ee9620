"""The default private method.

Every size and budget here follows from ε, the public vertex list and schema, and earlier noisy
answers. The private fit is given the curator, and not the graph.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial

import numpy as np

from cagm_spark.confidential.fit.allocation import degree_budgets
from cagm_spark.confidential.fit.arcs import EdgeKind, directed_degrees, noisy_arcs, plan_arcs
from cagm_spark.confidential.fit.attributes import no_attributes, noisy_attributes
from cagm_spark.confidential.fit.budget import Budget, split_budget
from cagm_spark.confidential.fit.communities.propagation import private_blocks
from cagm_spark.confidential.fit.degrees import noisy_degrees
from cagm_spark.confidential.fit.exact import fit_exact
from cagm_spark.confidential.fit.homophily import noisy_correlation, plan_cosines
from cagm_spark.confidential.fit.islands import noisy_islands
from cagm_spark.confidential.fit.mixing import (
    block_count,
    block_structure,
    given_structure,
    noisy_block_pairs,
)
from cagm_spark.confidential.fit.shape import begin_assortativity, clustering_query, noisy_triangles
from cagm_spark.confidential.read.simplify import TiledGraph
from cagm_spark.config.options import FitOptions
from cagm_spark.graph.chunks import sums_by
from cagm_spark.model.model import Parts, Structure
from cagm_spark.model.schema import Schema
from cagm_spark.postprocess.degrees import NoisyDegrees
from cagm_spark.privacy.curator import Curator
from cagm_spark.runtime.events import stage


def _structure(
    curator: Curator, community: np.ndarray | None, degrees: NoisyDegrees, budget: Budget
) -> Structure:
    census, found = cache(partial(clustering_query, degrees.sequence, budget.shape)), None
    if budget.communities:
        with stage("communities"):
            count = block_count(degrees.sequence.sum() / 2, float(budget.pairs))
            meanwhile = cache(lambda hubs: curator.prepare(census(hubs), hurry=False))
            found = private_blocks(curator, degrees, count, budget.communities, meanwhile)
    with stage("triangles"):
        triangles, clustering, shape = noisy_triangles(
            degrees.sequence, curator, census(found and found.hubs), budget.shape
        )
    with stage("edges by community"):
        noisy = noisy_block_pairs(curator, found, budget.pairs) if found else []
        with_assortativity = begin_assortativity(
            sums_by(degrees.sequence), curator, budget.shape.assortativity
        )
        if found:
            structure = block_structure(curator, found, noisy, degrees, clustering, budget.pairs)
        else:
            given = np.ones(len(degrees.sequence)) if community is None else community
            given = given.astype(np.int32)
            structure = given_structure(curator, given, degrees, budget.pairs, budget.split)
        shape = with_assortativity(shape)
    return replace(structure, triangles=triangles, clustering=clustering, shape=shape)


def fit_private(
    n: int, schema: Schema, community: np.ndarray | None, curator: Curator, kind: EdgeKind
) -> Parts:
    """`community` is a public partition, or None to find one."""
    epsilon = curator.epsilon

    def planned(degree: np.ndarray) -> Budget:
        left = curator.accountant.edge_left - arcs.edge
        return split_budget(epsilon, left, degree, community is not None, schema)

    with stage("degrees"):
        each, sums = degree_budgets(epsilon, n, community is not None)
        if kind.directed:
            degrees, profile = directed_degrees(curator, each)
        else:
            degrees, profile = noisy_degrees(curator, each, sums), None
        arcs = plan_arcs(curator, kind, degrees.sequence, profile)
        pairs, *larger = noisy_islands(curator, degrees.sequence, lambda d: planned(d).spare)
    budget = planned(degrees.sequence)
    structure = _structure(curator, community, degrees, budget)
    structure = replace(structure, lone_edges=pairs, lone_cliques=tuple(larger))
    del degrees
    structure = noisy_arcs(structure, curator, arcs)
    if not schema.width:
        return Parts(schema, structure, no_attributes(structure), None)
    with stage("attributes"):
        cosines = plan_cosines(schema, structure, budget.homophily)
        if not any(column.ranged for column in schema.columns):  # whose bins are yet to be chosen
            curator.prepare(cosines.query)
        schema, shares = noisy_attributes(schema, structure, curator, budget.homophily.spare)
        correlation = noisy_correlation(
            cosines, schema, structure, shares, curator, budget.homophily
        )
    return Parts(schema, structure, shares, correlation)


def estimate(
    graph: TiledGraph, options: FitOptions, community: np.ndarray | None, curator: Curator | None
) -> Parts:
    if curator is None:
        return fit_exact(graph, options, community)
    kind = EdgeKind(graph.source.directed, graph.source.edge_schema)
    return fit_private(graph.vertex_count, graph.source.schema, community, curator, kind)
