import math
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cagm_spark.confidential.fit.attributes import edge_budget
from cagm_spark.confidential.fit.budget import split_budget
from cagm_spark.confidential.queries.votes import Votes
from cagm_spark.config.options import FitOptions
from cagm_spark.errors import CagmError
from cagm_spark.model.schema import Schema
from cagm_spark.privacy import noise
from cagm_spark.privacy.accountant import Accountant, OverspendError, float_above, float_below
from cagm_spark.privacy.curator import Curator
from tests.privacy import fixed

ONE = np.zeros(1, int)
EDGE, ATTRIBUTE = fixed.counts(ONE, edge=1), fixed.counts(ONE, attribute=1)


@pytest.mark.parametrize("epsilon", [0, -1, math.inf, math.nan])
def test_senseless_epsilon_is_refused(epsilon):
    with pytest.raises(CagmError, match="epsilon must be"):
        FitOptions(epsilon)
    with pytest.raises(ValueError, match="epsilon must be"):
        Accountant(epsilon)


def test_each_relation_fills_exactly_and_then_draws_nothing(monkeypatch):
    curator = Curator(None, 0.3)
    for query in (EDGE, ATTRIBUTE) * 3:
        curator.counts(query, Fraction(1, 10))
    assert curator.accountant.edge_left == curator.accountant.attribute_left == 0
    monkeypatch.setattr(noise, "laplace_draws", None)
    crumb = Fraction(1, 10**30)
    for ask in (
        lambda: curator.counts(ATTRIBUTE, crumb),
        lambda: curator.ladder(fixed.ladder(0, 1), crumb),
        lambda: curator.select(fixed.scores(ONE, edge=1), crumb),
        lambda: curator.propagation(Votes(ONE, np.arange(2)), crumb).__enter__(),
    ):
        with pytest.raises(OverspendError):
            ask()


def test_a_prepared_query_is_charged_and_noised_when_it_is_asked_and_serves_no_other(monkeypatch):
    monkeypatch.setattr(noise, "laplace_draws", lambda count, _: np.full(count, 100))
    graph = SimpleNamespace(start=lambda *_: lambda: ONE + 7)
    curator, (query, other) = Curator(graph, 1), (fixed.counts(ONE, edge=1) for _ in range(2))
    assert curator.prepare(query) is None and curator.accountant.edge_left == 1
    assert [curator.counts(each, Fraction(1, 2))[0] for each in (other, query)] == [100, 107]
    curator.prepare(query)
    with pytest.raises(OverspendError):
        curator.counts(query, Fraction(1, 2))


def test_each_chunk_of_a_large_table_gets_noise_of_its_own(monkeypatch):
    """Two of the 2,000 draws agree with a chance below 1e-8."""
    monkeypatch.setattr(noise, "CHUNK", 300)
    assert len(np.unique(noise.discrete_laplace(np.zeros((40, 50), int), 2.0**50))) == 2000
    values = np.arange(2000).reshape(40, 50).T
    assert np.array_equal(noise.discrete_laplace(values, 0.01), values)


def test_a_mechanism_pays_under_both_relations():
    curator = Curator(None, 1)
    curator.counts(fixed.counts(ONE, edge=3, attribute=20), Fraction(1, 2))
    (charge,) = curator.accountant.charges
    assert (charge.edge, charge.attribute, charge.scale) == (Fraction(3, 40), Fraction(1, 2), 40)


def test_inexact_values_and_refunds_are_refused():
    with pytest.raises(TypeError):
        Curator(None, 1).counts(fixed.counts(np.array([0.5]), edge=1), Fraction(1))
    for epsilon in (0.5, Fraction(-1)):
        with pytest.raises(ValueError, match="exact, positive"):
            Curator(None, 1).counts(EDGE, epsilon)


@given(st.fractions(Fraction(1, 10**9), 10**9))
def test_rounding_errs_toward_more_noise(value):
    assert float_below(value) <= value <= float_above(value)


@given(
    st.floats(1e-4, 1e6),
    st.lists(st.integers(0, 5000), min_size=1, max_size=50),
    st.booleans(),
    st.booleans(),
)
@example(1.0, [0] * 9, False, True)
def test_every_split_fits_the_budget(epsilon, degrees, partition_given, attributed):
    whole, schema = Fraction(str(epsilon)), Schema.flags("ab" * attributed)
    split = split_budget(whole, whole / 2, np.array(degrees), partition_given, schema)
    assert min(split.pairs, split.shape.clustering, split.shape.triangles) > 0
    assert (split.communities > 0) != (split.split > 0)
    assert not (partition_given and split.communities)
    parts = split.communities, split.pairs, split.split, split.shape.edge, split.homophily.edge
    assert sum(parts) + edge_budget(whole, schema) == whole / 2
