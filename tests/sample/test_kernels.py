"""The sampling kernels against brute force."""

import igraph
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cagm_spark.model.model import Attributes, Correlation, Model, Structure
from cagm_spark.model.schema import Column, Schema, pack, unpack
from cagm_spark.model.shape import Shape
from cagm_spark.sample import quotas, swaps
from cagm_spark.sample.attributes import sample_attributes
from cagm_spark.sample.cliques import plant
from cagm_spark.sample.matching import Matching
from cagm_spark.sample.mixing import Mixing, MixingTargets
from cagm_spark.sample.part import Part
from cagm_spark.sample.rewire import Rewiring, corners, totals
from cagm_spark.sample.triangle_plan import degree_class
from tests import reference as ref

SEEDS = st.integers(0, 2**32)


COMMUNITY = np.array([0, 0, 1, 2, 2])  # of each block


def blocks_of(n, rng):
    return np.sort(np.r_[:5, rng.integers(5, size=n - 5)])


def rows_of(a, block):
    counts = ref.pair_counts(a, block)
    return np.c_[np.argwhere(counts), counts[counts > 0]]


@given(SEEDS, st.sampled_from([0.1, 0.5, 0.9]))
@settings(max_examples=40)
def test_matching_realises_the_degrees_and_the_quotas_of_a_real_graph(seed, density):
    rng = np.random.default_rng(seed)
    block, a = blocks_of(30, rng), ref.random_graph(rng, 30, density)
    stubs = np.array(ref.split_degrees(a, COMMUNITY[block]))
    part = Part(block, COMMUNITY, a.sum(1), stubs, rows_of(a, block), rng.random(30))
    planted = plant(part, np.diag(a @ a @ a) // 4, np.zeros(30, bool), rng)
    edges = Matching(part, planted, rng).edges()
    b = ref.matrix(30, edges)
    assert b.sum() == 2 * len(edges) >= 0.95 * a.sum() - 6  # joins may strand a few inter stubs
    assert np.all(ref.split_degrees(b, COMMUNITY[block]) <= stubs)
    moved = np.abs(ref.pair_counts(b, block) - ref.pair_counts(a, block)).sum()
    assert moved <= 0.1 * len(edges) + 8


@given(SEEDS, st.floats(0, 2), st.sampled_from([20, 10**6]))
@settings(max_examples=40)
def test_quotas_follow_the_rows_and_use_the_stubs(seed, factor, most_draws):
    rng = np.random.default_rng(seed)
    block, a = blocks_of(80, rng), ref.random_graph(rng, 80, 0.3)
    rows = rows_of(a, block)
    supply = np.ravel([np.bincount(block, d) for d in ref.split_degrees(a, COMMUNITY[block])])
    supply = supply.astype(int)
    assert np.array_equal(quotas.reconciled(rows, supply, COMMUNITY, rng), rows)
    rows[:, 2] = rows[:, 2] * factor * rng.uniform(0.5, 1.5, len(rows))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(quotas, "MOST_DRAWS", most_draws)
        used = quotas.stubs_used(quotas.reconciled(rows, supply, COMMUNITY, rng), COMMUNITY)
    assert np.all(used <= supply)
    assert used.sum() >= 0.8 * supply.sum()


@given(SEEDS, st.floats(0, 3))
@settings(max_examples=25)
def test_swaps_keep_what_they_must_and_count_what_they_change(seed, factor):
    rng = np.random.default_rng(seed)
    block, a = blocks_of(40, rng), ref.random_graph(rng, 40, rng.uniform(0.03, 0.3))
    a[0, 1:] = a[1:, 0] = rng.random(39) < 0.8
    bits, row, label = rng.random((40, 70)) < 0.2, np.array([0, 1, 1, 2]), COMMUNITY[block]
    degree, histograms = a.sum(1), rng.dirichlet(np.ones(11), 3)
    correlation = Correlation(histograms, row, 4, np.full(70, 0.3), np.zeros(70), None, 5, 12)
    shape = Shape(None, np.array([0.1, -0.2]), np.zeros(2), 40)
    mixing = Mixing(MixingTargets(shape, correlation), label, degree, pack(bits))

    def sums(g, x):
        scores = mixing.tallies.vertex[:, 2:4].astype(float)
        y = x * np.minimum(1, 12 / np.maximum(x.sum(1), 1))[:, None]
        weight = g * 5 / (5 + np.maximum.outer(degree, degree))
        cosine = ref.cosine_histograms(g, x, label, row, 4) / 2**26
        products = np.r_[(g @ scores * scores).sum(0), (weight @ y * y).sum(0)] / 2
        whole = ref.cosine_histograms(g, x, label, row, 0).sum(0)
        return np.r_[products, cosine.ravel(), whole]

    graph = Rewiring(ref.edge_list(a), block, degree, mixing, rng)
    targets, wanted = np.array([ref.triangles(a) * factor, 8.0]), mixing.tallies.gap + sums(a, bits)
    joint = mixing.tallies.joint[..., 0].copy()
    graph.aim(targets, corners(ref.edge_list(a), 40))
    graph.shape(np.full(40, 2.0), 1e6)
    reconnect, attached = graph.reconnect, []

    def watched(spare):
        """Attaching a small component is exempt from the joint degrees."""
        before, joined = ref.matrix(40, graph.edges()), reconnect(spare)
        attached.append(ref.matrix(40, graph.edges()) - before)
        return joined

    graph.reconnect = watched
    graph.finish(1e6, 1e6, 0, [swaps.MIX, swaps.TRADE])

    b, moved = ref.matrix(40, graph.edges()), unpack(mixing.tallies.vector, 70)
    assert np.array_equal(ref.split_degrees(b, label), ref.split_degrees(a, label))
    assert np.array_equal(ref.pair_counts(b, block), ref.pair_counts(a, block))
    for v, vector in enumerate(moved):
        source = (bits == vector).all(1).argmax()
        assert label[source] == label[v]
        assert max(degree[source], 1) == pytest.approx(max(degree[v], 1), rel=0.26)
    assert len(np.unique(moved, axis=0)) == 40
    found = np.diag(b @ b @ b) / 2
    local = (found / np.maximum(degree * (degree - 1) / 2, 1)).sum()
    assert targets - graph.gap == pytest.approx([ref.triangles(b), local], abs=1e-6)
    assert 2 - graph.net.lack == pytest.approx(found)
    lacking, classes = (2 - found) / np.maximum(degree * (degree - 1) / 2, 1), degree_class(degree)
    for k in np.unique(classes):
        assert graph.net.curve[k, 0] == pytest.approx(lacking[classes == k].mean(), abs=1e-9)
    assert wanted - mixing.tallies.gap == pytest.approx(sums(b, moved), abs=1e-3)
    member = np.eye(len(joint))[classes]
    ends = member.T @ (b - a - sum(attached)) @ member
    assert joint - mixing.tallies.joint[..., 0] == pytest.approx(
        np.triu(ends) - np.diag(ends.diagonal()) / 2, abs=1e-6
    )


def test_each_degree_gets_its_planned_clustering_though_some_vertices_cannot():
    rng, one, vertex = np.random.default_rng(0), np.zeros(3000, int), np.arange(3000)
    degree = np.repeat([2, 3, 6, 24], [1200, 800, 800, 200])
    pairs = np.sort(rng.permutation(np.repeat(vertex, degree)).reshape(-1, 2))
    edges = np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)
    degree = np.bincount(edges.ravel(), minlength=3000)
    # A quarter of the vertices of degree 3 are planned too many triangles, and the others none.
    local = np.select([degree == 3, degree > 1], [1.2 * (vertex % 4 == 0), 0.1])
    planned = np.floor(local * degree * (degree - 1) / 2 + rng.random(3000))
    mixing = Mixing(MixingTargets(Shape(), None), one, degree, np.zeros((3000, 1), np.uint64))
    graph = Rewiring(edges, one, degree, mixing, rng)
    graph.aim(totals(planned, degree), corners(edges, 3000))
    graph.shape(planned, 5e7)
    graph.finish(1e8, 5e7, 0, [])
    found = np.array(igraph.Graph(3000, graph.edges()).transitivity_local_undirected(mode="zero"))
    for d in (2, 3, 6, 24):
        wanted = planned[degree == d].mean() / (d * (d - 1) / 2)
        assert found[degree == d].mean() == pytest.approx(wanted, rel=0.03)


@pytest.mark.parametrize("spare", [0, 3])
def test_small_components_are_reconnected_but_for_those_spared(spare):
    rng, a, one = np.random.default_rng(0), np.zeros((80, 80), int), np.zeros(80, int)
    a[:60, :60] = ref.random_graph(rng, 60, 0.2)
    a += ref.matrix(80, np.arange(60, 80).reshape(-1, 2))
    mixing = Mixing(MixingTargets(Shape(), None), one, a.sum(1), np.zeros((80, 1), np.uint64))
    graph = Rewiring(ref.edge_list(a), one, a.sum(1), mixing, rng)
    graph.finish(1e5, 0, spare, [])
    assert len(igraph.Graph(80, graph.edges()).components()) == 1 + spare


def test_attributes_meet_their_quotas_and_their_number_of_flags():
    n, degree = 2000, np.repeat([1, 9], 1000)
    schema = Schema((Column("kind", "category", (1, 2, 3)), *Schema.flags("abcd").columns))
    shares = np.array([[0.5, 0.3, 0.2, 0.6, 0.4, 0.3, 0.2]])
    ones = np.array([[0.5, 0.5, 0, 0, 0], [0, 0, 0.5, 0.5, 0]])
    structure = Structure(np.zeros(n, int), degree, 0 * degree)
    attributes = Attributes(shares, ones, np.array([0, 5]))
    model = Model(pa.array(range(n)), schema, "cagm", structure, attributes, None, {})
    bits = unpack(sample_attributes(model, np.random.default_rng(0)), 7)
    assert np.all(bits[:, :3].sum(1) == 1)
    assert bits.mean(0) == pytest.approx(shares[0], abs=0.002)
    for half, chances in zip(np.split(bits[:, 3:].sum(1), 2), ones, strict=True):
        assert np.bincount(half, minlength=5) / 1000 == pytest.approx(chances, abs=0.01)
