import numpy as np
import pyarrow as pa
import pytest
import scipy.stats

from cagm_spark.baselines.confidential.fit import check_size
from cagm_spark.errors import CagmError
from cagm_spark.model.schema import Column
from tests.vertex_tables import fitted, graph_of, sampled

pytestmark = pytest.mark.usefixtures("seeded_noise")
N, RNG = 4000, np.random.default_rng(0)


def ranged(low, high, dtype="int64", **more):
    return Column("x", "number", (low, high), dtype, ranged=True, **more)


CASES = {
    "skewed": (ranged(0, 10**9), RNG.lognormal(8, 1.5, N).round()),
    "both signs": (ranged(-1e6, 1e6, "double"), RNG.normal(3, 20, N)),
    "one year of a century": (ranged(0, 36_500, "date"), RNG.integers(19_000, 19_365, N)),
    "seconds": (ranged(0, 2 * 10**9, "timestamp"), RNG.integers(15 * 10**8, 17 * 10**8, N)),
    "ratings": (ranged(1, 5, "int8"), RNG.choice([1, 3, 4, 5], N, p=[0.2, 0.1, 0.2, 0.5])),
    "mostly zero": (ranged(0, 10**6), RNG.integers(1, 900, N) * (RNG.random(N) < 0.3)),
    "declared": (Column("x", "number", (18, 30, 50, 120)), RNG.integers(20, 80, N)),
}


@pytest.mark.parametrize(("epsilon", "distance"), [(None, 0.03), (4, 0.09)])
@pytest.mark.parametrize("case", CASES)
def test_spread_values_follow_the_real_ones_in_their_own_type(case, epsilon, distance):
    column, values = CASES[case]
    model, _ = fitted(graph_of({column: values * 1.0}), epsilon)
    sample = sampled(model, "edge" if column.ranged else "spread")["x"]
    assert (sample.type, sample.null_count) == (column.arrow_type, 0)
    storage = {"date": pa.int32(), "timestamp": pa.int64()}.get(column.dtype, sample.type)
    made = sample.cast(storage).to_numpy() / (10**6 if column.dtype == "timestamp" else 1)
    assert scipy.stats.ks_2samp(made, values, method="asymp").statistic < distance
    assert column.values[0] <= made.min() <= made.max() <= column.values[-1]


def test_a_wide_last_bin_does_not_pile_up_and_the_default_is_the_lower_edge():
    values = np.random.default_rng(1).lognormal(7, 1.3, N).round()
    column = Column("x", "number", (0, 500, 1000, 2000, 5000, 10**9), "int64")
    model, _ = fitted(graph_of({column: values}), 1)
    edges, spread = (sampled(model, way)["x"].to_numpy() for way in ("edge", "spread"))
    assert set(edges) == set(column.values[:-1])
    assert np.array_equal(np.digitize(edges, column.values), np.digitize(spread, column.values))
    assert np.quantile(spread, 0.97) == pytest.approx(np.quantile(values, 0.97), rel=0.5)


@pytest.mark.parametrize("epsilon", [None, 2])
@pytest.mark.parametrize(
    "law",
    [scipy.stats.norm(-50, 10), scipy.stats.expon(0, 20), scipy.stats.lognorm(0.5, 0, 300)],
    ids=["normal", "exponential", "log-normal"],
)
def test_a_generous_range_does_not_inflate_the_variance(law, epsilon):
    values = law.rvs(5 * N, random_state=0)
    model, _ = fitted(graph_of({ranged(-1e5, 1e6, "double"): values}), epsilon)
    assert sampled(model)["x"].to_numpy().std() == pytest.approx(values.std(), rel=0.15)


@pytest.mark.parametrize("epsilon", [None, 4])
@pytest.mark.parametrize(
    "column", [ranged(0.0, 1e6, "double"), Column("x", "number", (0, 1, 10**6))]
)
def test_a_small_group_above_the_rest_stays_near_its_values(column, epsilon):
    values = np.random.default_rng(0).normal(55, 10, 5 * N).round() * (np.arange(5 * N) % 20 == 0)
    made = sampled(fitted(graph_of({column: values}), epsilon)[0], "spread")["x"].to_numpy()
    assert made.mean() == pytest.approx(values.mean(), rel=0.25) and made.max() < 1000


def test_values_that_crowd_toward_an_end_are_no_tail():
    values = np.random.default_rng(0).beta(5, 0.5, 10 * N)
    model, _ = fitted(graph_of({Column("x", "number", (0.0, 0.5, 1.0), "double"): values}), 2)
    assert scipy.stats.ks_2samp(sampled(model, "spread")["x"].to_numpy(), values).statistic < 0.06


def test_a_heavy_tail_stays_heavy():
    values = scipy.stats.lomax(1, 0, 10).rvs(10 * N, random_state=0)
    made = sampled(fitted(graph_of({ranged(0.0, 1e9, "double"): values}), 4)[0])["x"].to_numpy()
    assert np.quantile(made, 0.998) == pytest.approx(np.quantile(values, 0.998), rel=0.5)


@pytest.mark.parametrize(
    ("column", "shared"),
    [
        (ranged(0.0, 1e4, "double"), 0),
        (ranged(-1e4, 1e4, "double"), 0),
        (ranged(0.0, 1e4, "double"), 1e4),
        (ranged(0.0, 1e4, "double"), 2.5),
        (ranged(-1e4, 1e4, "double"), -0.1),
        (Column("x", "number", (0.0, 100.0, 1e4), "double"), 0),
        (Column("x", "number", (0, 1000, 10**6)), 0),
    ],
)
def test_a_round_value_that_many_share_comes_back_exactly(column, shared):
    values = np.where(np.arange(2 * N) % 2, shared, np.random.default_rng(0).uniform(5, 900, 2 * N))
    made = sampled(fitted(graph_of({column: values}), 4)[0], "spread")["x"].to_numpy()
    assert np.mean(made == shared) == pytest.approx(0.5, abs=0.04)


def test_noise_makes_no_value_a_shared_one():
    column, values = CASES["both signs"]
    made = sampled(fitted(graph_of({column: values}), 1)[0])["x"].to_numpy()
    assert len(np.unique(made)) == N


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("ends", [(0.0, 1.7e308), (1.0, 1 + 2.0**-52), (-1e-5, 0.0)])
@pytest.mark.parametrize("epsilon", [None, 0.01, 50])
def test_odd_ranges_give_values_within_them(ends, epsilon):
    values = np.random.default_rng(0).choice([*ends, -np.inf, np.inf, 0, 1, 7], N)
    model, _ = fitted(graph_of({ranged(*ends, "double", nullable=False): values}), epsilon)
    made = sampled(model)["x"].to_numpy()
    assert ends[0] <= made.min() <= made.max() <= ends[1]


def missing_share(column, values, epsilon):
    model, _ = fitted(graph_of({column: values}), epsilon)
    return model.attributes.shares[0, -1]


def test_missing_values_return_at_their_rate():
    values = np.where(np.arange(N) % 5, np.arange(N), np.nan)
    model, _ = fitted(graph_of({ranged(0, N): values}), 2)
    assert sampled(model)["x"].null_count / N == pytest.approx(0.2, abs=0.02)


def test_noise_seldom_invents_missing_values_and_never_where_none_may_be():
    values = np.arange(300.0) % 2
    category = Column("x", "category", ("a", "b", None), "string", 2, 2)
    for column in (Column("x", "number", (0, 1, 2)), category):
        assert sum(missing_share(column, values, 0.5) > 0 for _ in range(25)) <= 1
    full = Column("x", "number", (0, 1, 2), nullable=False)
    assert missing_share(full, np.full(300, np.nan), 100) == 0


def test_the_papers_methods_refuse_a_range():
    with pytest.raises(CagmError, match=r"--method paper cannot choose bins for 'x'.*declare"):
        check_size(graph_of({ranged(0, 9): np.zeros(3)}).source, "paper")
