"""The queries for shape and homophily against brute force, in Spark and in memory."""

import math
from fractions import Fraction

import numpy as np
import pytest

from cagm_spark.confidential.queries import assortativity
from cagm_spark.confidential.queries.assortativity import BitProducts, DegreeProducts
from cagm_spark.confidential.queries.in_memory import in_memory
from cagm_spark.confidential.queries.score_products import ScoreProducts
from cagm_spark.confidential.queries.triangles import (
    Census,
    Clustering,
    HubResponses,
    TriangleCount,
)
from cagm_spark.confidential.read import simplify
from cagm_spark.graph import colouring
from cagm_spark.graph.triangles import count_triangles
from cagm_spark.graph.wedges import CLUSTERING_UNIT, LARGEST_BOUND, DegreeBins
from cagm_spark.model.schema import Column, Schema, pack
from cagm_spark.model.scores import Scores
from tests import reference as ref

SCHEMA = Schema((Column("kind", "category", (1, 2, 3)), *Schema.flags(map(str, range(70))).columns))


def bit_products(a, bits, centres, cap, bound):
    degree, sums = a.sum(1).tolist(), np.zeros(bits.shape[1] + 1, object)
    worth = [256 * bound // max(int(row.sum()), bound) for row in bits]
    centred = bits * np.array(worth, object)[:, None] - centres.astype(object)
    for u, v in ref.edge_list(a):
        weight = 2**26 * cap // (cap + max(degree[u], degree[v])) if cap else 2**26
        sums += np.r_[centred[u] * centred[v] * Fraction(weight, 256**2), Fraction(weight, 4)]
    return [math.floor(total) for total in sums]


def binned_clustering(a, degree, bounds, hubs=None):
    """For bins centred on the degrees 4 and 16."""
    sums = []
    upper = np.rint(256 * np.clip(np.log2(np.maximum(degree, 1) / 4) / 2, 0, 1)).astype(int)
    for part, bound in zip((256 - upper, upper), bounds, strict=True):
        weight = part * 2**18 // np.maximum(degree * (degree - 1) // 2, 1)
        common, limit = (a * weight) @ a, int(bound * 2**26)
        sums.append(np.triu(np.minimum(common, limit) * a, 1).sum())
        if hubs:
            pairs = [(u, v) for at, u in enumerate(hubs.vertices) for v in hubs.vertices[:at]]
            over = np.array([max(common[pair] - limit, 0) for pair in pairs])
            assert over[hubs.linked].any() and over[~hubs.linked].any()
            sums[-1] += over[hubs.linked].sum() - over[~hubs.linked].sum() // hubs.odds
    return sums


def check(graph, a, bits, rng):
    same, centres = np.testing.assert_array_equal, rng.integers(257, size=SCHEMA.width)
    for cap, bound in ((3, 5), (0, 71)):
        query = BitProducts(SCHEMA, centres, cap, bound, len(a))
        same(query(graph), bit_products(a, bits, centres, cap, bound))
    scored = Scores(np.array([[0, 0, -127], [2, 0, 50], [70, 1, 127]]), np.array([3, -9]))
    x = np.c_[bits[:, :3] @ [-127, 3, 50], np.where(bits[:, 70], 127, -9)]
    table = x.T @ (a * (2**26 * 3 // (3 + np.maximum.outer(a.sum(1), a.sum(1))))) @ x
    query = ScoreProducts(SCHEMA, scored, np.array([[0, 0], [0, 1]]), 3, len(a))
    same(query(graph), table[0] // (2 * 127**2))
    scores = rng.integers(-(2**14), 2**14, (9, 2))
    own = scores[np.minimum(a.sum(1), 8)]
    same(DegreeProducts(scores)(graph), (a @ own * own).sum(0) // 2)
    for colours in (1, 2):
        colour = colouring.places(len(a)) % colours
        kept, census = ref.intra(a, colour), Census(DegreeBins((4, 16), (0.1, 0.05)), colours)
        same(Clustering(census)(graph), binned_clustering(kept, a.sum(1), (0.1, 0.05)))
        same(TriangleCount(census)(graph), [ref.triangles(kept), ref.most_common_neighbours(kept)])
    hubs = HubResponses(np.argsort(-a.sum(1))[:12], rng.random(66) < 0.5, 7)
    census = Census(DegreeBins((4, 16), (0.02, 0.01)), 1, hubs)
    same(Clustering(census)(graph), binned_clustering(a, a.sum(1), (0.02, 0.01), hubs))


@pytest.fixture
def case():
    rng, n = np.random.default_rng(0), 50
    a = ref.random_graph(rng, n, 0.12)
    a[0, 1:] = a[1:, 0] = rng.random(n - 1) < 0.7
    return a, np.c_[np.eye(3, dtype=bool)[rng.integers(3, size=n)], rng.random((n, 70)) < 0.07], rng


def test_in_memory(monkeypatch, case):
    monkeypatch.setattr(assortativity, "CHUNK", 32)
    check(in_memory(ref.edge_list(case[0]), pack(case[1]), SCHEMA), *case)


def test_in_spark(spark, monkeypatch, case):
    monkeypatch.setattr(simplify, "group_count", lambda *sizes: 2)
    with simplify.tiled(ref.input_graph(spark, *case[:2], SCHEMA)) as graph:
        check(graph, *case)


def test_an_edge_contributes_clustering_up_to_the_bound():
    edges = np.array([(0, 1), *((i % 2, 2 + i // 2) for i in range(80))])
    graph = in_memory(edges, np.zeros((42, 1), np.uint64), Schema())
    bounds = 1, LARGEST_BOUND
    found = [Clustering(Census(DegreeBins(bounds=(bound,))))(graph)[0] for bound in bounds]
    assert found == [ref.clustering(ref.matrix(42, edges), bound) for bound in bounds]
    assert found[1] - found[0] == (LARGEST_BOUND - 1) * CLUSTERING_UNIT
    with pytest.raises(ValueError, match="clipping bound"):
        DegreeBins(bounds=(LARGEST_BOUND + 1,))


@pytest.mark.parametrize("adjacent", [False, True])
def test_two_hubs_responses_give_back_what_was_clipped_and_invent_nothing(adjacent):
    """Of 20 responses one is false, so the mean of the answers is known exactly."""
    edges = np.array([(0, 1)] * adjacent + [(i % 2, 2 + i // 2) for i in range(402)])
    graph, odds = in_memory(edges, np.zeros((203, 1), np.uint64), Schema()), 19
    true, false = (
        Clustering(Census(hubs=HubResponses(np.arange(2), np.array([said]), odds)))(graph)[0]
        for said in (adjacent, not adjacent)
    )
    mean = (odds * true + false) / (odds + 1) / CLUSTERING_UNIT
    assert mean == pytest.approx(adjacent * (1 + 200 * (odds - 1) / odds), abs=0.03)
    with pytest.raises(ValueError, match="single colour"):
        Census(colours=2, hubs=HubResponses(np.arange(2), np.array([True]), odds))


def test_no_product_of_a_hubs_degree_overflows():
    leaves = 70_000
    edges = np.r_[np.c_[np.zeros(leaves, int), 1 : leaves + 1], [[1, 2]]]
    graph = in_memory(edges, pack(np.zeros((leaves + 1, 0), bool)), Schema())
    clustering = count_triangles(graph, per_vertex=True).local_clustering(graph.degrees)
    assert clustering[:4] == pytest.approx([1 / math.comb(leaves, 2), 1, 1, 0])
    weights = assortativity.edge_weights(graph.degrees, 1000)
    assert weights[:2].tolist() == [2**26 * 1000 // (1000 + d) for d in (leaves, 2)]
