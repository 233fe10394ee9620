"""An exact model's blocks, against brute force and igraph. Sampling is seeded."""

from dataclasses import replace

import igraph
import numpy as np
import pytest

from cagm_spark.confidential.fit.exact import fit_exact
from cagm_spark.confidential.read import simplify
from cagm_spark.config.options import FitOptions
from cagm_spark.errors import CagmError
from cagm_spark.model.format import from_files, to_files
from cagm_spark.model.schema import Schema, unpack
from tests import reference as ref
from tests.sample import local

N, HUBS, SCHEMA = 1500, 20, Schema.flags(["fan"])
COMMUNITY = 1 + np.arange(N) % 2


@pytest.fixture(scope="module")
def audience():
    """Fans know only hubs. The others have about as many edges, and know only each other."""
    rng, fan = np.random.default_rng(0), (np.arange(N) >= HUBS) & (np.arange(N) < N // 2)
    a = np.zeros((N, N), int)
    a[N // 2 :, N // 2 :] = ref.random_graph(rng, N // 2, 12 / N)
    a[fan, :HUBS] = rng.random((fan.sum(), HUBS)) < 0.3
    return a | a.T, fan[:, None]


@pytest.fixture(scope="module")
def model(audience):
    return local.exact_model(*audience, SCHEMA, COMMUNITY)


def test_blocks_lie_in_communities_and_their_counts_are_exact(audience, model):
    s, (a, fan) = model.structure, audience
    member = np.eye(s.block.max() + 1, dtype=int)[s.block]
    assert 4 < member.shape[1] <= np.sqrt(a.sum() / 2)
    assert all(len(set(COMMUNITY[column > 0])) == 1 for column in member.T)
    ends = member.T @ a @ member
    table = np.triu(ends) - np.diag(np.diag(ends) // 2)
    assert s.block_pairs.tolist() == np.c_[np.argwhere(table), table[table > 0]].tolist()
    assert model.attributes.block_shares == pytest.approx(member.T @ fan / member.sum(0)[:, None])


def test_spark_cuts_the_same_blocks(spark, monkeypatch, audience, model):
    monkeypatch.setattr(simplify, "group_count", lambda *sizes: 2)
    with simplify.tiled(ref.input_graph(spark, *audience, SCHEMA)) as graph:
        found = fit_exact(graph, FitOptions(None), COMMUNITY).structure
    assert found.block.tolist() == model.structure.block.tolist()
    assert found.block_pairs.tolist() == model.structure.block_pairs.tolist()


def test_a_sample_of_the_saved_model_keeps_who_knows_only_hubs(audience, model):
    edges, vectors = local.sample(from_files(to_files(model).__getitem__, "here"))
    graph, fan = igraph.Graph(N, edges), unpack(vectors, 1)[:, 0]
    assert graph.degree() == audience[0].sum(1).tolist()
    small = np.flatnonzero(np.isin(graph.degree(), range(1, 50)))
    known = np.array([np.mean(np.array(graph.neighbors(v)) < HUBS) for v in small])
    assert np.isin(known, (0, 1)).mean() > 0.85
    assert np.corrcoef(known, fan[small])[0, 1] > 0.9


def test_a_graph_of_small_cliques_stays_uncut():
    a = np.kron(np.eye(100, dtype=int), 1 - np.eye(4, dtype=int))
    model = local.exact_model(a, np.ones((400, 1), bool), SCHEMA, np.ones(400, int))
    assert model.structure.block is None and model.attributes.block_shares is None


@pytest.mark.parametrize("block", [None, np.full(N, N, np.int32), np.full(N, -1, np.int32)])
def test_shares_without_their_blocks_are_refused(model, block):
    broken = replace(model, structure=replace(model.structure, block=block))
    with pytest.raises(CagmError, match=r"damaged.*block"):
        from_files(to_files(broken).__getitem__, "here")
