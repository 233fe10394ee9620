"""Whole races on a planted partition, by the rules that only large graphs otherwise meet.

The noise is seeded, so there are no false alarms.
"""

from fractions import Fraction
from types import SimpleNamespace

import igraph
import numpy as np
import pytest

from cagm_spark.confidential.fit.communities import propagation, schedule
from cagm_spark.confidential.fit.degrees import noisy_degrees
from cagm_spark.confidential.queries.in_memory import in_memory
from cagm_spark.model.schema import Schema, pack
from cagm_spark.privacy.curator import Curator
from cagm_spark.privacy.race import Race

N, GROUPS, EPSILON = 12_000, 6, Fraction(3)


@pytest.fixture(scope="module")
def planted():
    """Heavy-tailed degrees, and 85% of the edges drawn within a group."""
    rng = np.random.default_rng(0)
    weight = np.minimum(rng.pareto(1.8, N // GROUPS) + 1, 100)
    place = rng.choice(len(weight), (10 * N, 2), p=weight / weight.sum())
    group = rng.integers(GROUPS, size=place.shape)
    group[:, 1] = np.where(rng.random(len(group)) < 0.85, *group.T)
    return igraph.Graph(N, place * GROUPS + group).simplify()


def race(planted, monkeypatch):
    """The share of the planted modularity that the labels have, and the epochs of each stage."""
    bits = SimpleNamespace(urandom=np.random.default_rng(1).bytes)
    monkeypatch.setattr("cagm_spark.privacy.laplace.os", bits)
    monkeypatch.setattr("cagm_spark.runtime.machine.cores", lambda: 1)
    monkeypatch.setattr(propagation, "ROUND_VERTICES", 10)
    epochs, epoch = {}, Race.epoch

    def counted(self, *arguments):
        epochs[self] = epochs.get(self, 0) + 1
        return epoch(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Race, "epoch", counted)
        graph = in_memory(np.array(planted.get_edgelist()), pack(np.zeros((N, 0), bool)), Schema())
        curator = Curator(graph, EPSILON + 1)
        degrees = noisy_degrees(curator, Fraction(9, 10), Fraction(1, 10))
        found = propagation.private_blocks(curator, degrees, 200, EPSILON, lambda _: None)
    assert curator.accountant.edge_left == 0
    modularity = planted.modularity(found.label[found.block].tolist())
    return modularity / planted.modularity(np.arange(N) % GROUPS), list(epochs.values())


def test_stages_and_strides_keep_the_communities_and_strides_save_epochs(planted, monkeypatch):
    whole_kept, whole = race(planted, monkeypatch)
    monkeypatch.setattr(schedule, "STAGE_VOTES", 2 * N)
    kept, staged = race(planted, monkeypatch)
    monkeypatch.setattr(propagation, "_stride", lambda *_: -np.inf)
    plain_kept, plain = race(planted, monkeypatch)
    assert len(whole) == 1 and len(staged) >= 4 and len(plain) >= 4
    assert sum(staged) < 0.95 * sum(plain)
    assert min(whole_kept, kept, plain_kept) > 0.95
