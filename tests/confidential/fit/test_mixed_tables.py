"""A small table of many columns keeps its strongest links, which all columns together would drown.

Each check is over twenty scales of the noise from failing, or needs a choice to pass over a score
that leads by as many, so its chance of a false alarm is below 1e-6.
"""

import numpy as np
import pandas as pd
import pytest

from cagm_spark.model.schema import Column
from tests.vertex_tables import fitted, graph_of, sampled

N, RNG = 12_000, np.random.default_rng(0)
COMMUNITY = RNG.integers(4, size=N)


def category(name, count):
    return Column(name, "category", tuple(range(count)), nullable=False)


def table(unrelated, **related):
    columns = {category(name, 4): values for name, values in related.items()}
    columns |= {category(f"c{i}", 4): RNG.integers(4, size=N) for i in range(unrelated)}
    return columns | {Column(f"f{i}"): RNG.random(N) < 0.4 for i in range(3)}


def drawn(columns, epsilon):
    model, curator = fitted(graph_of(columns), epsilon, COMMUNITY)
    charges = {charge.name: charge for charge in curator.accountant.charges}
    return pd.DataFrame({k: np.array(v) for k, v in sampled(model).items()}), model, charges


def test_the_column_that_follows_the_communities_is_chosen_and_kept():
    sample, model, charges = drawn(table(40, club=COMMUNITY), 4)
    assert "choice of attributes by community" in charges
    assert not np.isin(range(4), model.attributes.unmeasured).any()
    assert np.mean(sample.club == COMMUNITY) > 0.75


def test_a_column_that_was_not_chosen_follows_one_that_was(monkeypatch):
    monkeypatch.setattr("cagm_spark.confidential.fit.by_community.COUNT_NOISE", 0)
    monkeypatch.setattr("cagm_spark.confidential.fit.by_community.FEWEST_CHOSEN", 1)
    noisy = np.where(RNG.random(N) < 0.7, COMMUNITY, RNG.integers(4, size=N))
    sample, model, _ = drawn(table(2, club=COMMUNITY, town=noisy), 20)
    assert np.isin(range(4, 8), model.attributes.unmeasured).all()
    assert np.mean(sample.town == COMMUNITY) == pytest.approx(np.mean(noisy == COMMUNITY), abs=0.06)


def test_every_column_is_counted_where_the_budget_allows():
    _, model, charges = drawn(table(4, club=COMMUNITY), 20)
    assert model.attributes.unmeasured is None
    assert "choice of attributes by community" not in charges


def test_nothing_is_chosen_for_a_single_community():
    columns = {category(f"c{i}", 4): RNG.integers(4, size=600) for i in range(10)}
    assert fitted(graph_of(columns), 2, np.ones(600, int))[0].attributes.unmeasured is None


def test_a_few_flags_do_not_crowd_out_the_strongest_pair():
    grade = RNG.integers(4, size=N)
    sample, _, charges = drawn(table(4, grade=grade, pay=grade), 0.7)
    assert np.mean(sample.grade == sample.pay) > 0.6
    assert "flags a vertex" not in charges
