"""Stubs that the quotas left over, against igraph's degrees."""

import igraph
import numpy as np
import pytest

from cagm_spark.model.schema import Schema
from cagm_spark.sample import finish, parameters, pipeline
from cagm_spark.sample.shortfall import made_up
from tests import reference as ref
from tests.sample import local

N = 400


@pytest.fixture(scope="module")
def hubs():
    """A graph in which vertices 0 and 1 are joined to the same half of the others."""
    a = ref.random_graph(np.random.default_rng(0), N, 0.02)
    a[:2, N // 2 :] = a[N // 2 :, :2] = True
    return a


def without_some_of_the_hubs_edges(a):
    edges = ref.edge_list(a).astype(np.int32)
    return edges[(edges.min(1) > 1) | (edges.max(1) < N - 50)]


@pytest.mark.parametrize("seed", range(5))
def test_every_degree_is_reached_in_a_simple_graph(hubs, seed):
    edges = without_some_of_the_hubs_edges(hubs)
    graph = igraph.Graph(N, made_up(edges, hubs.sum(1), np.random.default_rng(seed)))
    assert graph.is_simple() and graph.degree() == hubs.sum(1).tolist()


@pytest.mark.parametrize("degree", [[0, 0, 0], [5, 0, 0], [1, 1, 1], [9, 9, 9]])
def test_degrees_that_no_graph_has_are_not_passed(degree):
    edges = made_up(np.zeros((0, 2), np.int32), np.array(degree), np.random.default_rng(0))
    graph = igraph.Graph(3, edges.tolist())
    assert graph.is_simple() and np.all(np.array(graph.degree()) <= degree)


@pytest.mark.parametrize("small", [100, 10**6])
def test_finishing_makes_up_for_missing_edges(monkeypatch, hubs, small):
    monkeypatch.setattr(parameters, "SMALL_GRAPH", small)
    model = local.exact_model(hubs, np.zeros((N, 0), bool), Schema.flags(""), np.ones(N, int))
    parts, vectors = [{"edges": without_some_of_the_hubs_edges(hubs)}], np.zeros((N, 0), np.uint64)
    p = pipeline.parameters_for(model, 0, 0)
    edges, outcome = finish.finish_on_driver(parts, model.structure, vectors, p)
    assert igraph.Graph(N, edges).degree() == hubs.sum(1).tolist()
    assert outcome.edge_count == hubs.sum() // 2


def test_a_small_graph_gets_back_even_one_edge(hubs):
    model = local.exact_model(hubs, np.zeros((N, 0), bool), Schema.flags(""), np.ones(N, int))
    parts, vectors = [{"edges": ref.edge_list(hubs)[1:]}], np.zeros((N, 0), np.uint64)
    p = pipeline.parameters_for(model, 0, 0)
    edges, _ = finish.finish_on_driver(parts, model.structure, vectors, p)
    assert igraph.Graph(N, edges).degree() == hubs.sum(1).tolist()
