"""No query moves by more than it claims: on all small graphs, and by search on larger ones.

The queries are the product's own objects, found by `discovery`, and run their own kernels.
"""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cagm_spark.confidential.queries import common_neighbours
from cagm_spark.confidential.queries.assortativity import BIT_UNIT, BitProducts
from cagm_spark.confidential.queries.in_memory import in_memory
from cagm_spark.confidential.queries.triangles import Census, Clustering, HubResponses
from cagm_spark.graph.wedges import DegreeBins
from cagm_spark.model.schema import Schema, pack
from cagm_spark.privacy.query import LadderQuery, ScoreQuery, Sensitivity
from tests import reference as ref
from tests.privacy.discovery import ROWS, build, graph, query_classes

KINDS = query_classes()
every_query = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)


@pytest.fixture(autouse=True, scope="module")
def few_hubs():
    """So that small graphs reach both parts of the ladder's bound."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(common_neighbours, "HUBS", 2)
        yield


def answers(query, graphs):
    values = np.array([query(each) for each in graphs])
    assert np.issubdtype(values.dtype, np.integer)
    return values.reshape(len(graphs), -1)


def moved(query, here, there, relation):
    """How far the answers moved at most, in the norm that the query's mechanism needs."""
    change = np.abs(here - there)
    if isinstance(query, LadderQuery):
        assert np.all(change[..., 0] <= here[..., 1] * (relation == "edge"))
        return change[..., 1].max()
    return change.max() if isinstance(query, ScoreQuery) else change.sum(-1).max()


@cache
def graphs_on_five_vertices():
    return [graph(a, ROWS[[1, 3, 17, 22, 24]]) for a in ref.all_graphs(5)]


@cache
def changes_on_four_vertices():
    """Graphs come in every labelling, so changing vertex 0 alone covers them all."""
    rng, made = np.random.default_rng(0), []
    for a in ref.all_graphs(4):
        others = ROWS[rng.integers(len(ROWS), size=3)]
        made += [graph(a, np.vstack([row, others])) for row in ROWS]
    return made


@every_query
def test_every_edge_of_every_graph_on_five_vertices(kind):
    neighbours, nearest = np.arange(1024)[:, None] ^ (1 << np.arange(10)), 0
    for labels, cap in [("00000", 1), ("00111", 2), ("01212", 3)]:
        query = build(kind, np.array(list(labels), int), cap, np.random.default_rng(cap))
        values, claim = answers(query, graphs_on_five_vertices()), query.sensitivity.edge
        most = moved(query, values[:, None], values[neighbours], "edge")
        assert most <= claim
        nearest = max(nearest, most / claim if claim else 1)
    assert nearest >= 1 / 3, "it never comes near its bound: is it a real count?"


@pytest.mark.parametrize("yes", [0, 0.5, 1])
def test_clustering_whatever_the_hubs_have_responded(yes):
    """Every vertex is a hub, and half the responses are false. Most pairs pass so low a bound."""
    hubs = HubResponses(np.arange(5), np.random.default_rng(0).random(10) < yes, 1)
    query = Clustering(Census(DegreeBins(bounds=(0.1,)), 1, hubs))
    values = answers(query, graphs_on_five_vertices())
    neighbours = np.arange(1024)[:, None] ^ (1 << np.arange(10))
    most = moved(query, values[:, None], values[neighbours], "edge")
    assert query.sensitivity.edge / 3 <= most <= query.sensitivity.edge


@pytest.mark.parametrize(("centre", "leaves", "cap"), [(128, 9, 30), (32, 0, 90), (224, 0, 90)])
def test_mixing_of_binary_attributes_comes_near_its_bound(centre, leaves, cap):
    """Two stars are joined at their hubs, which are far from the centres and the leaves."""
    n, schema = 2 + 2 * leaves, Schema.flags(f"f{i}" for i in range(16))
    x = pack(np.tile((np.arange(n)[:, None] < 2) == (2 * centre <= BIT_UNIT), 16))
    query, stars = (
        BitProducts(schema, np.full(16, centre), cap, 16, n),
        [(v % 2, v) for v in range(2, n)],
    )
    apart, joined = (
        query(in_memory(np.array(e, int), x, schema)) for e in (stars, [*stars, (0, 1)])
    )
    assert 0.85 <= np.abs(joined - apart).sum() / query.sensitivity.edge <= 1


@every_query
def test_every_attribute_change_on_every_graph_on_four_vertices(kind):
    for cap in (1, 2, 6):  # the last clips no vertex's attributes
        query = build(kind, np.array([0, 0, 0, 1]), cap, np.random.default_rng(cap))
        claim = query.sensitivity.attribute
        step = 1 if claim else 5  # a query that ignores attributes need not see them all
        graphs = np.array(changes_on_four_vertices()).reshape(64, -1)[:, ::step]
        values = answers(query, graphs.ravel()).reshape(*graphs.shape, -1)
        assert moved(query, values[:, :, None], values[:, None], "attribute") <= claim


@st.composite
def cases(draw):
    """Graphs with hubs and dense spots, where the bounds are tightest."""
    n, rng = draw(st.integers(6, 24)), np.random.default_rng(draw(st.integers(0, 2**32)))
    a = ref.random_graph(rng, n, draw(st.sampled_from([0, 0.05, 0.2, 0.6, 0.95])))
    for hub in range(draw(st.integers(0, 3))):
        a[hub] = a[:, hub] = rng.random(n) < draw(st.sampled_from([0.5, 1]))
        a[hub, hub] = 0
    u, v = draw(st.lists(st.integers(0, n - 1), min_size=2, max_size=2, unique=True))
    x = ROWS[rng.integers(draw(st.sampled_from([2, len(ROWS)])), size=n)]
    changed = x.copy()
    changed[u] = ROWS[draw(st.integers(0, len(ROWS) - 1))]
    community = rng.integers(draw(st.integers(1, 3)), size=n)
    graphs = graph(a, x), graph(ref.flipped(a, u, v), x), graph(a, changed)
    return graphs, community, draw(st.integers(1, 6)), rng


@given(cases())
@settings(max_examples=300)
def test_search_on_larger_graphs(case):
    graphs, *public = case
    for kind in KINDS:
        query = build(kind, *public)
        here, edge, attribute = answers(query, graphs)
        assert moved(query, here, edge, "edge") <= query.sensitivity.edge, kind
        assert moved(query, here, attribute, "attribute") <= query.sensitivity.attribute, kind


def test_a_sensitivity_must_state_both_relations():
    with pytest.raises(TypeError):
        Sensitivity(edge=1)
