"""Cliques that no edge leaves: counted, kept in the model, and built."""

import itertools
from collections import Counter
from fractions import Fraction

import igraph
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cagm_spark.commands.methods import fit_model
from cagm_spark.confidential.fit.islands import noisy_islands
from cagm_spark.confidential.queries.in_memory import in_memory
from cagm_spark.confidential.queries.structure import Islands
from cagm_spark.config.options import FitOptions
from cagm_spark.model import format as model_format
from cagm_spark.model.schema import Schema, pack
from cagm_spark.privacy.curator import Curator
from cagm_spark.sample import parameters, shards
from tests import reference as ref
from tests.sample.local import sample

HOUSEHOLDS = {2: 1500, 3: 1000, 5: 600}


def bare(edges, n):
    return in_memory(np.array(edges, int), pack(np.zeros((n, 0), bool)), Schema(()))


def cliques(sizes, first=0):
    bounds = itertools.pairwise(first + np.cumsum([0, *sizes]))
    return [pair for ends in bounds for pair in itertools.combinations(range(*ends), 2)]


def islands_of(edges, n):
    graph = igraph.Graph(n, edges)
    degree, parts = np.array(graph.degree()), graph.connected_components()
    return Counter(len(own) for own in parts if np.all(degree[own] == len(own) - 1))


@given(st.lists(st.integers(1, 10), max_size=8), st.integers(0, 2**32))
@settings(max_examples=100)
def test_the_count_is_right_and_an_edge_moves_it_by_two_at_most(sizes, seed):
    rng, n = np.random.default_rng(seed), sum(sizes) + 5
    ring = [(u, (u + 1) % 5) for u in range(5)]  # its degrees are all alike too
    a = ref.matrix(n, rng.permutation(n)[np.array(ring + cliques(sizes, 5))])
    for _ in range(3):
        before, a = ref.islands(a), ref.flipped(a, *rng.choice(n, 2, replace=False))
        counted = Islands()(bare(ref.edge_list(a), n))
        assert counted.tolist() == ref.islands(a)
        assert np.abs(counted - before).sum() <= Islands.sensitivity.edge


@pytest.mark.parametrize(("spare", "spent"), [(1, Fraction(3, 100)), (0.05, Fraction(1, 200))])
def test_a_second_look_is_paid_for_and_taken_only_if_it_can_be_spared(spare, spent):
    """The pairs stand 40 scales above the noise, which could hide cliques among the ring's."""
    ring = [(u, (u + 1) % 3000) for u in range(3000)]
    graph = bare(ring + cliques([2] * 2000, 3000), 7000)
    curator = Curator(graph, Fraction(10))
    noisy_islands(curator, graph.degrees, lambda _: Fraction(spare) * 10)
    assert curator.accountant.edge_left == 10 * (1 - spent)


@pytest.fixture(scope="module")
def model():
    """Households beside a mainland. At this ε some count is 340 off with a chance below 1e-6."""
    sizes = np.repeat(list(HOUSEHOLDS), list(HOUSEHOLDS.values()))
    mainland = np.random.default_rng(0).integers(6000, size=(24_000, 2))
    mainland = np.unique(np.sort(mainland[np.not_equal(*mainland.T)]), axis=0)
    n = 6000 + sizes.sum()
    edges = np.random.default_rng(1).permutation(n)[np.r_[mainland, cliques(sizes, 6000)]]
    return fit_model(bare(edges, n), FitOptions(20))


def test_a_stored_model_has_the_counts(model):
    read = model_format.from_files(model_format.to_files(model).__getitem__, "model")
    assert read.structure.islands == model.structure.islands
    expected = [HOUSEHOLDS.get(size, 0) for size in range(2, 9)]
    assert np.abs(np.subtract(read.structure.islands, expected)).max() < 340


@pytest.mark.parametrize("in_shards", [False, True])
def test_a_sample_has_its_models_islands(monkeypatch, model, in_shards):
    if in_shards:
        monkeypatch.setattr(shards, "SHARD_STUBS", 15_000)
        monkeypatch.setattr(parameters, "SMALL_GRAPH", 1000)
    found = islands_of(sample(model)[0], len(model.ids))
    for size in HOUSEHOLDS:
        assert found[size] == pytest.approx(model.structure.islands[size - 2], rel=0.15)
