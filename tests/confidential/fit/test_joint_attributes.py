import numpy as np
import pytest

from cagm_spark.confidential.fit import pairs
from cagm_spark.confidential.fit.attributes import ATTRIBUTE_ALLOCATION, EDGE_ALLOCATION
from cagm_spark.model.schema import Column, unpack
from cagm_spark.sample.attributes import sample_attributes
from tests.vertex_tables import fitted, graph_of, sampled

pytestmark = pytest.mark.usefixtures("seeded_noise")


def flags(bits):
    return {Column(f"f{i}"): values for i, values in enumerate(bits.T)}


def bits_of(model):
    return unpack(sample_attributes(model, np.random.default_rng(0)), model.schema.width)


@pytest.mark.parametrize(("epsilon", "error"), [(None, 0.02), (4, 0.08)])
def test_columns_follow_each_other_the_community_and_the_true_degree(epsilon, error):
    rng, n = np.random.default_rng(0), 6000
    appeal = rng.lognormal(size=n)
    ends = np.sort(rng.choice(n, (60_000, 2), p=appeal / appeal.sum()))
    edges = np.unique(ends[ends[:, 0] < ends[:, 1]], axis=0)
    degree, community = np.bincount(edges.ravel(), minlength=n), rng.integers(3, size=n)
    town = np.where(rng.random(n) < 0.7, community, rng.integers(3, size=n))
    drives = rng.random(n) < np.array([0.1, 0.5, 0.9])[town]
    popular = np.log1p(degree) + rng.logistic(size=n) / 2 > 3
    table = {Column("town", "category", (0, 1, 2)): town, **flags(np.c_[drives, popular])}
    # A private model's degrees have the right distribution, and say little about each vertex.
    given = degree if epsilon is None else rng.permutation(degree)
    model, _ = fitted(graph_of(table, edges), epsilon, community, given)
    real = np.corrcoef([community, np.log1p(degree), town, drives, popular])
    sample = np.corrcoef([community, np.log1p(given), *sampled(model).values()])
    assert min(real[0, 2], real[2, 3], real[1, 4]) > 0.5
    assert sample == pytest.approx(real, abs=error)


@pytest.mark.parametrize(("density", "count"), [(0.02, 60), (0.5, 60), (0.5, 8)])
def test_a_few_related_flags_are_found_among_many(density, count):
    rng = np.random.default_rng(1)
    bits = rng.random((5000, count)) < density
    bits[:, -1], bits[:, 5] = bits[:, 0], bits[:, 2]
    found = np.corrcoef(bits_of(fitted(graph_of(flags(bits)), 12)[0]).T)
    assert min(found[0, -1], found[2, 5]) > 0.6
    assert np.abs(found[1, 2:]).max() < 0.15


def test_a_narrow_table_is_measured_whole_and_its_pairs_are_the_nearer_for_it(monkeypatch):
    rng, n = np.random.default_rng(4), 8000
    table = {Column(f"c{i}", "category", (0, 1, 2)): rng.integers(3, size=n) for i in range(3)}
    first = next(iter(table.values()))
    graph = graph_of(table | flags(rng.random((n, 2)) < 0.2 + 0.3 * first[:, None]))
    real = unpack(graph.source.attributes, 11) * 1.0

    def asked_and_error():
        fits = [fitted(graph, 2) for _ in range(8)]
        cells = fits[0][0].attributes.pairs.cells
        errors = [m.attributes.pairs.counts - (real.T @ real)[tuple(cells.T)] for m, _ in fits]
        return {each.name for each in fits[0][1].accountant.charges}, np.std(errors)

    asked, error = asked_and_error()
    assert "joint table of attributes" in asked and "attribute totals" not in asked
    monkeypatch.setattr(pairs, "MOST_JOINT_CELLS", 0)
    asked, alone = asked_and_error()
    assert "pairs of attributes" in asked and error < 0.6 * alone


def test_hamming_weights_with_two_peaks_are_kept():
    rng = np.random.default_rng(2)
    bits = (rng.random((3000, 30)) < 0.5) & (rng.random((3000, 1)) < 0.3)
    sample = bits_of(fitted(graph_of(flags(bits)), 20)[0])
    real, made = (np.bincount(x.sum(1), minlength=31) / 3000 for x in (bits, sample))
    assert np.abs(real - made).sum() / 2 < 0.05


def test_five_hundred_columns_of_a_thousand_bits(monkeypatch):
    monkeypatch.setattr(pairs, "MOST_TABLES", 8)
    rng, n = np.random.default_rng(3), 600
    table = {Column(f"c{i}", "category", (0, 1, 2)): rng.integers(3, size=n) for i in range(262)}
    table |= flags(rng.random((n, 238)) < 0.01)
    first, second = list(table)[:2]
    table[second] = table[first]
    model, _ = fitted(graph_of(table), 1e4)
    sample = sampled(model)
    assert model.schema.width == 1024
    assert np.mean(np.equal(sample["c0"], sample["c1"])) > 0.95
    assert np.mean(np.equal(sample["c0"], sample["c2"])) < 0.5


@pytest.mark.parametrize("epsilon", [1e-4, 1, 1e6, None])
@pytest.mark.parametrize("n", [1, 2, 40])
def test_any_small_table_fits_within_its_allocation_and_samples(n, epsilon):
    rng = np.random.default_rng(n)
    whole = {
        Column("flag"): np.ones(n),
        Column("only", "category", ("a",), "string"): np.zeros(n),
        Column("pet", "category", ("cat", None), "string", 1, 1): rng.integers(2, size=n),
        Column("tags", "multi", ("x", "y", "z"), "list"): np.zeros((n, 3)),
        Column("age", "number", (0, 18, 99)): rng.integers(99, size=n) * 1.0,
        Column("pay", "number", (-1e9, 1e9), "double", ranged=True): np.full(n, np.nan),
        Column("stars", "number", (1, 2), ranged=True): np.full(n, 2.0),
    }
    edges = np.c_[np.arange(n // 2), np.full(n // 2, n - 1)]
    for table in [whole, *({column: values} for column, values in whole.items())]:
        model, curator = fitted(graph_of(table, edges), epsilon, 2 * rng.integers(3, size=n))
        assert [len(values) for values in sampled(model, "spread").values()] == [n] * len(table)
        if curator:
            assert curator.accountant.attribute_left >= curator.epsilon * (1 - ATTRIBUTE_ALLOCATION)
            assert curator.accountant.edge_left >= curator.epsilon * (1 - EDGE_ALLOCATION[False])


def test_a_wide_table_spends_on_its_frequencies_first():
    rng, n = np.random.default_rng(0), 4000
    columns = [Column(f"c{at}", "category", tuple(range(5)), "int64") for at in range(60)]
    table = {column: rng.choice(5, n, p=rng.dirichlet(np.ones(5))) for column in columns}
    model, _ = fitted(graph_of(table), 2, community=np.arange(n) % 8)
    truth = np.concatenate([np.bincount(values, minlength=5) / n for values in table.values()])
    assert np.abs(model.attributes.shares.mean(0) - truth).sum() / 2 / len(columns) < 0.12
