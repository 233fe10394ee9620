"""Spark's statistics equal brute force, however the rows are ordered and the graph is tiled."""

import dataclasses
import itertools

import numpy as np
import pytest

from cagm_spark.confidential.evaluate import common_neighbours as exact
from cagm_spark.confidential.evaluate.summary import summarise
from cagm_spark.confidential.queries import (
    attributes,
    common_neighbours,
    homophily,
    structure,
    votes,
)
from cagm_spark.confidential.read import simplify as building
from cagm_spark.errors import CagmError
from cagm_spark.graph import tiles
from cagm_spark.graph.edge_list import collect_edges
from cagm_spark.graph.triangles import count_triangles
from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.schema import Column, Schema
from cagm_spark.runtime.spark import blocks
from tests import reference


@pytest.mark.parametrize(
    ("groups", "n", "density", "values", "text"),
    [(1, 40, 0.3, "inline", False), (2, 60, 0.15, "broadcast", True), (4, 14, 0.3, "join", False)],
)
def test_every_statistic(spark, monkeypatch, groups, n, density, values, text):
    monkeypatch.setattr(building, "group_count", lambda *_: groups)
    monkeypatch.setattr(tiles, "INLINE_BYTES", 1 << 20 if values == "inline" else 0)
    monkeypatch.setattr(tiles, "can_broadcast", lambda _: values == "broadcast")
    monkeypatch.setattr(common_neighbours, "HUBS", 3)
    monkeypatch.setattr(exact, "CANDIDATE_STUBS", 300)
    rng = np.random.default_rng(groups)
    a = reference.random_graph(rng, n, density)
    schema = Schema(
        (Column("kind", "category", (1, 2, 3)), *Schema.flags(map(str, range(70))).columns)
    )
    bits = np.c_[np.eye(3, dtype=bool)[rng.integers(3, size=n)], rng.random((n, 70)) < 0.1]
    flags, community, row = flag_bits(schema), rng.integers(3, size=n), np.array([0, 1, 1, 2])
    graph = reference.input_graph(spark, a, bits, schema, rng, partitions=groups + 1, text=text)
    same = np.testing.assert_array_equal

    with building.tiled(graph) as g:
        same(collect_edges(g), reference.edge_list(a))
        same(g.degrees, a.sum(1))
        bounds = np.array([0, 1, 2, 5, 9, n])
        same(structure.ClippedDegreeSums(bounds)(g), reference.degree_profile(a, bounds))
        same(structure.intra_degrees(g, community), reference.split_degrees(a, community)[0])
        pairs = reference.pair_counts(a, community)
        same(structure.pair_counts(g, community), np.c_[np.argwhere(pairs), pairs[pairs > 0]])
        found = count_triangles(g, community, per_vertex=True)
        assert found.total == reference.triangles(a) > 0
        assert found.intra == reference.triangles(reference.intra(a, community))
        assert found.clustering[0] == reference.clustering(a)
        same(found.per_vertex, np.diag(a @ a @ a) // 2)
        assert common_neighbours.ladder_bound(g) == reference.ladder_bound(a, 3)
        assert exact.most_common_neighbours(g) == reference.most_common_neighbours(a)
        cap = 4 * (groups > 1)
        same(
            homophily.CosineHistograms(community, row, cap)(g),
            reference.cosine_histograms(a, bits, community, row, cap),
        )
        same(
            attributes.AttributeCounts(schema, community, 6)(g),
            reference.attribute_counts(bits, flags, community, 6),
        )
        same(
            attributes.HammingWeights(community, 8)(g),
            reference.ones_histograms(bits, flags, community, 8),
        )


def test_dropped_rows_are_told_apart(spark):
    rows = [(-5, -2), (-2, -5), (-5, -2), (1, 1), (1, -2), (1, 99)]
    graph = dataclasses.replace(
        reference.input_graph(spark, np.zeros((3, 3), int)),
        edges=spark.createDataFrame(rows, "src bigint, dst bigint"),
    )
    with pytest.raises(CagmError, match="vertex 99"), building.tiled(graph):
        pass
    with building.tiled(dataclasses.replace(graph, drop_unknown=True, mutual=True)) as g:
        assert collect_edges(g).tolist() == [[0, 1]]
        assert list(g.dropped.values()) == [1, 1, 2, 1]


def test_shuffle_gives_each_key_its_own_partition(spark):
    frame = blocks.scatter(spark, ((key, 0, {"x": np.zeros(1)}) for key in range(7)))
    placed = blocks.shuffle(frame, 7).selectExpr("key", "spark_partition_id()").collect()
    assert sorted(map(tuple, placed)) == [(key, key) for key in range(7)]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("petster", (1858, 12534, 16750, 196, 13)),
        ("facebook", (3953, 84070, 1526985, 235, 50)),
        ("epinions", (29498, 105966, 231875, 169, 50)),
        ("slashdot", (82168, 504230, 602592, 1447, 0)),
    ],
)
def test_published_counts(spark, shared, name, expected):
    from cagm_spark.confidential.read.load import read_graph
    from cagm_spark.config.input import ReadOptions

    files = (str(shared / "data" / name / f"{part}.csv") for part in ("edges", "vertices"))
    with building.tiled(read_graph(spark, *files, ReadOptions())) as g:
        assert tuple(summarise(g).values())[:5] == expected


@pytest.mark.parametrize(
    ("groups", "ends"), [(1, [0, 40]), (4, [0, 1, 5, 12, 13, 20, 24, 30, 35, 38, 40])]
)
def test_votes(spark, monkeypatch, groups, ends):
    monkeypatch.setattr(building, "group_count", lambda *_: groups)
    rng = np.random.default_rng(groups)
    a = reference.random_graph(rng, 40, 0.2)
    a[-4:] = a[:, -4:] = 0
    a[-1, -2] = a[-2, -1] = 1
    order, label = rng.permutation(40), rng.integers(3, size=40)
    earlier, query = (
        np.tril(a[np.ix_(order, order)]),
        votes.Votes(np.argsort(order), np.array(ends)),
    )
    graph = reference.input_graph(spark, a, rng=rng, partitions=groups)
    with building.tiled(graph) as g, query.open(g) as read:
        assert structure.Islands()(g).tolist() == reference.islands(a) != [0] * 7
        for stage, (first, last) in enumerate(itertools.pairwise(ends)):
            rows = earlier[first:last]
            expected = np.c_[rows[:, :first] @ np.eye(3)[label[:first]], rows[:, first:last]]
            np.testing.assert_array_equal(read(stage, label[:first], 3).toarray(), expected)
        later = votes.LaterVotes(query.position, label[query.position], order[::3])
        np.testing.assert_array_equal(later(g), earlier.T[::3] @ np.eye(3)[label])
