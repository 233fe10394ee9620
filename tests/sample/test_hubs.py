"""Communities make up for the mixing that hubs take no part in. igraph measures it."""

from dataclasses import replace

import igraph
import numpy as np
import pytest

from cagm_spark.model.schema import Column, Schema, unpack
from cagm_spark.sample import hubs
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
    attributes = replace(exact.attributes, block_shares=None)
    correlation = replace(exact.correlation, mixing_cap=1000, by_score=None)
    noisy = replace(exact, structure=structure, attributes=attributes, correlation=correlation)
    return a, bits, exact, noisy


def assortativity(edges, bits):
    return [igraph.Graph(N, edges).assortativity_nominal(bits[:, k].tolist()) for k in (3, 4)]


def test_only_what_makes_friends_is_sharpened_and_the_totals_stay(case):
    *_, exact, noisy = case
    assert hubs.sharpened_shares(exact) is exact.attributes.shares
    old, new = noisy.attributes.shares[1:], hubs.sharpened_shares(noisy)[1:]
    assert new.mean(0) == pytest.approx(old.mean(0), abs=1e-4)
    assert new[:, :3].sum(1) == pytest.approx(1)
    contrast = new.std(0) / old.std(0)
    assert 1.5 < contrast[3] <= hubs.MOST_CONTRAST and contrast[4] < 1.1


def test_a_few_hubs_are_not_made_up_for(case, monkeypatch):
    a, *_, noisy = case
    monkeypatch.setattr(hubs, "hub_degree", lambda _: np.sort(a.sum(1))[-10])
    assert hubs.sharpened_shares(noisy) is noisy.attributes.shares


def test_a_sample_comes_nearer_to_the_real_assortativity(case, monkeypatch):
    a, bits, _, noisy = case

    def missed():
        made = (local.sample(noisy, seed) for seed in range(3))
        found = np.mean([assortativity(edges, unpack(x, 5)) for edges, x in made], 0)
        return np.abs(found - assortativity(ref.edge_list(a), bits))

    sharp = missed()
    monkeypatch.setattr(hubs, "MOST_CONTRAST", 1)
    assert sharp[0] < missed()[0] / 2 and sharp[1] < 0.04
