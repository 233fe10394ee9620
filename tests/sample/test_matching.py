"""Mending a matching in which some quotas cannot be filled, against igraph."""

import igraph
import numpy as np
import pytest

from cagm_spark.sample import edge_set
from cagm_spark.sample.cliques import Planted
from cagm_spark.sample.matching import Matching
from cagm_spark.sample.part import Part

LOOPS, SIZE, DEGREE = 20_000, 100, 80


@pytest.mark.parametrize("seed", range(3))
def test_edges_that_cannot_be_mended_leave_tries_for_the_others(seed):
    """Vertex 0 is alone in its community, so all its edges are loops. A dense community follows."""
    block, degree = np.r_[0, np.ones(SIZE, int)], np.r_[2 * LOOPS, np.full(SIZE, DEGREE)]
    stubs = np.stack([degree, 0 * degree]).astype(np.int32)
    quotas = np.array([[0, 0, LOOPS], [1, 1, SIZE * DEGREE // 2]])
    part = Part(block, np.arange(2), degree, stubs, quotas, np.zeros(SIZE + 1, np.float32))
    table = edge_set.new_table(int(quotas[:, 2].sum()))
    planted = Planted(np.zeros((0, 2), np.int32), stubs, quotas, table, part.locality)
    graph = igraph.Graph(SIZE + 1, Matching(part, planted, np.random.default_rng(seed)).edges())
    assert graph.is_simple()
    assert graph.degree() == [0] + [DEGREE] * SIZE
