"""A noisy model's hubs get their attributes from their neighbours. igraph measures the mixing."""

from dataclasses import replace

import igraph
import numpy as np
import pytest

from cagm_spark.model.schema import Column, Schema, pack, unpack
from cagm_spark.sample import attributes, hubs, swaps
from cagm_spark.sample.mixing import Mixing, MixingTargets
from cagm_spark.sample.rewire import Rewiring
from tests import reference as ref
from tests.sample import local

N, GROUPS = 2000, 4
SCHEMA = Schema((Column("club", "category", (0, 1, 2)), *Schema.flags(["alike", "any"]).columns))
COMMUNITY = 1 + np.arange(N) % GROUPS


@pytest.fixture(scope="module")
def case():
    """Hubs are at most of the edges. Two columns follow the communities, and one makes friends.

    The model is exact, but for being marked as one whose mixing was measured under a cap.
    """
    rng = np.random.default_rng(0)
    flags = rng.random((N, 2)) < np.array([0, 0.3, 0.4, 0.6, 0.7])[COMMUNITY, None]
    weight = np.where(np.arange(N) < 100, 15, 1)
    chance = np.outer(weight, weight) * np.where(COMMUNITY[:, None] == COMMUNITY, 3e-3, 1e-4)
    a = np.triu(rng.random((N, N)) < chance * np.where(flags[:, :1] == flags[:, 0], 1.3, 0.7), 1)
    a, bits = 1 * (a | a.T), np.c_[np.eye(3, dtype=bool)[rng.integers(3, size=N)], flags]
    exact = local.exact_model(a, bits, SCHEMA, COMMUNITY)
    structure = replace(exact.structure, block=None)
    table = replace(exact.attributes, block_shares=None)
    correlation = replace(exact.correlation, mixing_cap=1000, by_score=None)
    noisy = replace(exact, structure=structure, attributes=table, correlation=correlation)
    return a, bits, exact, noisy


def assortativity(edges, bits):
    return [igraph.Graph(N, edges).assortativity_nominal(bits[:, k].tolist()) for k in (3, 4)]


def test_hubs_lean_toward_their_neighbours_only_in_what_makes_friends(case):
    *_, exact, noisy = case
    assert hubs.hub_tilt(exact) is None
    tilt = hubs.hub_tilt(noisy)[1:]
    assert np.sign(tilt[:, 3]).tolist() == [-1, -1, 1, 1]
    assert np.abs(tilt[:, 4]).max() < np.abs(tilt[:, 3]).max() / 8


def test_faint_evidence_tilts_nothing(case):
    *_, noisy = case
    unsure = replace(noisy.correlation, assortativity_error=np.full(5, 0.5))
    assert not hubs.hub_tilt(replace(noisy, correlation=unsure)).any()
    shares = noisy.attributes.shares
    level = replace(noisy.attributes, shares=shares[1:].mean(0) + 1e-4 * (shares - shares[1]))
    assert np.abs(hubs.hub_tilt(replace(noisy, attributes=level))[1:]).max() < 0.02


def test_the_tilt_sorts_the_hubs_and_keeps_each_communitys_counts(case, monkeypatch):
    _, bits, _, noisy = case
    monkeypatch.setattr(attributes, "hub_degree", lambda _: 15)  # so that the hubs are large
    hub = np.arange(N) < 100

    def typical_hubs():
        made = unpack(attributes.sample_attributes(noisy, np.random.default_rng(0)), 5)
        for column in range(5):
            counts = (np.bincount(COMMUNITY, x[:, column]) for x in (made, bits))
            assert next(counts) == pytest.approx(next(counts), abs=2)
        return np.mean(made[hub, 3] == (COMMUNITY[hub] > 2))

    tilted = typical_hubs()
    monkeypatch.setattr(attributes, "hub_tilt", lambda _: None)
    assert tilted > 0.85 and typical_hubs() < 0.75


def test_a_hubs_edge_counts_in_the_histograms_but_costs_nothing_there(case):
    a, bits, exact, noisy = case
    edges, degree = ref.edge_list(a), a.sum(1)
    spokes = edges[(degree[edges[:, 0]] > hubs.hub_degree(noisy)) & (edges[:, 1] >= 100)]

    def moved(model):
        mixing = Mixing(MixingTargets.of(model), 0 * COMMUNITY + 1, degree, pack(bits))
        graph = Rewiring(
            spokes, 1 * (np.arange(N) >= 100), degree, mixing, np.random.default_rng(0)
        )
        t, size = mixing.tallies, len(mixing.wanted)
        t.cost[:size], t.joint[:] = 0, 0
        assert t.gap[size:].any()
        graph.make(swaps.MIX, 1e6)
        return not np.array_equal(ref.matrix(N, graph.edges()), ref.matrix(N, spokes))

    assert moved(exact) and not moved(noisy)


def test_a_sample_has_the_real_assortativity(case):
    a, bits, _, noisy = case
    edges, x = local.sample(noisy)
    real = assortativity(ref.edge_list(a), bits)
    assert assortativity(edges, unpack(x, 5)) == pytest.approx(real, abs=0.02)
