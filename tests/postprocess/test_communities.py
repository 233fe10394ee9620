"""Modularity against igraph, and blocks brought home without a change of volume."""

import igraph
import numpy as np
import pytest

from cagm_spark.postprocess import communities


def test_modularity_is_igraphs():
    graph = igraph.Graph.Famous("Zachary")
    label, a = np.arange(34) // 12, np.array(graph.get_adjacency().data)
    found = communities.modularity((a * (label[:, None] == label)).sum(), a.sum(1), label)
    assert found == pytest.approx(graph.modularity(label))


def test_a_scattered_block_comes_home_and_every_block_keeps_its_volume():
    community, strong = np.repeat([1, 2, 3], 2), np.tile([True, False], 3)
    same = community[:, None] == community
    stubs = np.where(same & np.outer(strong, strong), 1000.0, 20.0)
    found = communities.at_home(stubs, community, np.full(6, 0.8), np.full(6, 50))
    assert found == pytest.approx(found.T) and found.sum(1) == pytest.approx(stubs.sum(1), rel=1e-4)
    before, after = ((x * same).sum(1) / x.sum(1) for x in (stubs, found))
    assert before[~strong] == pytest.approx(1 / 3)
    assert after[~strong] == pytest.approx(0.8, abs=0.01)
    assert np.all(after[strong] >= before[strong])
    loose = communities.at_home(stubs, community, np.full(6, 0.3), np.full(6, 50))
    assert loose == pytest.approx(stubs, rel=0.03)


@pytest.mark.parametrize(("members", "share"), [(1, 0.2), (2, 0.4), (50, 0.8)])
def test_a_block_comes_home_only_as_far_as_its_members_can_have_blurred_it(members, share):
    """The last block has as many edges in each of five communities."""
    community, stubs = np.r_[1:6, 1], np.full((6, 6), 200.0) + np.diag([20_000] * 5 + [-200])
    found = communities.at_home(stubs, community, np.full(6, 0.8), np.r_[[500] * 5, members])
    assert found[5, 0] / 1000 == pytest.approx(share, abs=0.01)


def test_a_graph_of_small_cliques_is_left_alone():
    assert communities.firmness(np.full(99, 4), 0.6) == 0
    assert communities.firmness(np.full(99, 4), 0.05) == 1
    assert communities.firmness(np.full(99, 40), 0.6) == 1


@pytest.mark.parametrize(("intra", "weak"), [(4, True), (7, False)])
def test_weak_structure_is_remarked_on(intra, weak):
    degree = np.full(1000, 8)
    found = communities.modularity(1000 * intra, degree, np.arange(1000) % 5)
    assert bool(communities.remarks(found, degree)) == weak
