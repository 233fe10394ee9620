"""Who gets a block's edges to other communities, and who gets its leaves."""

import igraph
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from cagm_spark.sample import cliques
from cagm_spark.sample.brokers import brokered
from cagm_spark.sample.matching import Matching
from cagm_spark.sample.part import Part
from cagm_spark.sample.triangle_plan import pairs_of


@given(st.integers(0, 2**32), st.sampled_from([0, 0.02, 0.5, 1]), st.sampled_from([3, 12, 5000]))
@settings(max_examples=60)
def test_every_vertex_and_every_block_keeps_its_stubs(seed, away, most):
    rng = np.random.default_rng(seed)
    block, degree = np.sort(rng.integers(3, 40, 200)), rng.integers(most, size=200)
    inter = rng.binomial(degree, away)
    stubs = np.array([degree - inter, inter], np.int32)
    planned = rng.choice([0, 0.3, 1], 200) * pairs_of(degree)
    moved = brokered(stubs, block, planned, degree < 0)
    assert moved.min() >= 0 and np.array_equal(moved.sum(0), degree)
    assert np.array_equal(np.bincount(block, moved[1]), np.bincount(block, inter))


def test_members_of_one_clique_stay_at_home_and_brokers_go_out():
    stubs, clustering = np.tile([[15], [5]], 100), np.tile([1, 0.1], 50)
    inter = brokered(stubs, np.zeros(100, int), clustering * pairs_of(20), clustering < 0)[1]
    assert inter[clustering == 1].mean() < 0.5 and inter[clustering < 1].min() >= 9


def test_leaves_are_not_left_to_each_other_among_cliques():
    rng = np.random.default_rng(0)
    degree = rng.permutation(np.repeat([1, 2, 4, 20], [1000, 3000, 2000, 600]))
    planned = pairs_of(degree) * np.where(degree > 4, 0.25, 1)
    stubs, quotas = np.array([degree, 0 * degree]), np.array([[0, 0, degree.sum() // 2]])
    part = Part(0 * degree, np.array([1]), degree, stubs, quotas, 0.0 * degree)
    planted = cliques.plant(part, planned, degree < 0, rng)
    graph = igraph.Graph(len(degree), Matching(part, planted, rng).edges())
    assert graph.connected_components().sizes().count(2) <= 5
