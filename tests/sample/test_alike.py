"""Friends share a rare value as often as the model says, though random trades would not find it."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cagm_spark.model.schema import Column, Schema, unpack
from cagm_spark.sample import alike, parameters
from tests.sample.local import exact_model, sample

SCHOOLS, PUPILS = 60, 50


@given(st.integers(0, 2**32), st.integers(1, 60))
@settings(max_examples=50)
def test_every_taker_that_can_be_served_gets_a_giver_of_its_group(seed, size):
    rng = np.random.default_rng(seed)
    group, wants, has = rng.integers(3, size=size), *rng.integers(-1, 4, (2, size))
    possible = {
        (i, j)
        for i, j in itertools.product(np.flatnonzero(wants != has), repeat=2)
        if group[i] == group[j] and wants[i] == has[j] >= 0
    }
    pairs = alike.proposals(group, wants, has, rng)
    assert set(map(tuple, pairs)) <= possible
    assert sorted(pairs[:, 0]) == sorted({i for i, _ in possible})


@pytest.mark.parametrize(("clique", "least"), [(1, 0.9), (5, 0.7)])
def test_a_large_graph_keeps_who_went_to_school_together(monkeypatch, clique, least):
    monkeypatch.setattr(parameters, "SMALL_GRAPH", 1000)
    monkeypatch.setattr(parameters, "REFINEMENT", 0)
    n, rng = SCHOOLS * PUPILS, np.random.default_rng(0)
    school, group = np.arange(n) // PUPILS, np.arange(n) // clique
    a = rng.random((n, n)) < np.where(school[:, None] == school, 0.06, 0.002)
    a = np.triu(a | (group[:, None] == group), 1)
    schema = Schema((Column("school", "category", tuple(range(SCHOOLS)), nullable=False),))
    bits = np.eye(schema.width, dtype=bool)[school]
    edges, vectors = sample(exact_model((a | a.T).astype(int), bits, schema, np.ones(n, int)))
    real = np.equal(*school[np.argwhere(a).T]).mean()
    kept = np.equal(*unpack(vectors, schema.width).argmax(1)[edges.T]).mean()
    assert least * real < kept < 1.05 * real
