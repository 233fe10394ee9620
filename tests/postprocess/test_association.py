"""The trend of a noisy table, against tables drawn from a bivariate normal. Noise is seeded."""

import numpy as np
import pytest

from cagm_spark.model.schema import Column, Schema
from cagm_spark.postprocess.association import trend
from cagm_spark.postprocess.smoothing import smoothed

N, BINS, SCALE = 10_000, 8, 25
VARIANCE = 2.0 * SCALE**2


def table(correlation, flag):
    """Counts by bin, or with a rare flag in place of the second number, and both margins.

    Each number has a last bit for missing values, which is empty.
    """
    x, y = np.random.default_rng(0).normal(size=(2, N))
    y = correlation * x + (1 - correlation**2) ** 0.5 * y
    rows, columns = (np.eye(BINS + 1)[np.digitize(v, np.linspace(-2, 2, BINS - 1))] for v in (x, y))
    columns = (y[:, None] > 1.5) * 1.0 if flag else columns
    return rows.T @ columns, rows.mean(0), columns.mean(0)


def noisy(counts):
    return counts + np.random.default_rng(1).laplace(0, SCALE, (20, *counts.shape))


@pytest.mark.parametrize("flag", [False, True])
@pytest.mark.parametrize("correlation", [-0.9, 0, 0.3, 0.9])
def test_a_monotone_dependence_is_found_with_its_margins(correlation, flag):
    counts, rows, columns = table(correlation, flag)
    found = np.array([trend(each, VARIANCE, rows, columns, N) for each in noisy(counts)])
    assert np.abs(found - counts).mean() < 0.6 * SCALE
    assert found.sum(1) == pytest.approx(np.tile(N * columns, (20, 1)), abs=0.01)
    assert found.min() >= 0 and found[:, counts == 0].mean() < SCALE / 20


@pytest.mark.parametrize("share", [0.005, 0.02])
def test_a_rare_flag_that_is_unrelated_stays_about_level(share):
    rows = np.r_[np.full(BINS, 1 / BINS), 0]
    counts = N * share * rows[:, None]
    found = np.array([trend(x, VARIANCE, rows, np.array([share]), N) for x in noisy(counts)])
    assert found.mean(0) == pytest.approx(counts, rel=0.25, abs=0.01)
    assert np.sqrt(np.mean((found - counts) ** 2)) < VARIANCE**0.5 / 4


def test_a_dependence_that_is_no_trend_survives_smoothing():
    schema = Schema((Column("age", "number", tuple(range(BINS + 1))), Column("student")))
    counts = np.array([0, 100, 900, 1200, 1200, 900, 100, 0, 0])
    shares = np.r_[np.full(BINS, 1 / BINS), 0, counts.sum() / N]
    cells = np.c_[: BINS + 1, np.full(BINS + 1, BINS + 1)]
    residual = counts - N * shares[:-1] * shares[-1]
    assert smoothed(schema, cells, residual, 1e-20, shares, N)[0] == pytest.approx(residual)
    found = [smoothed(schema, cells, each, VARIANCE, shares, N)[0] for each in noisy(residual)]
    assert np.abs(found - residual).mean() < 1.2 * SCALE


@pytest.mark.parametrize("rows", [[1, 0], [0, 1], [0, 0, 1], [1, 0, 0]])
@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_variable_with_one_value_has_no_trend(rows, share):
    rows, columns = np.array(rows, float), np.array([share])
    independent = N * np.outer(rows, columns)
    found = trend(noisy(independent)[0], VARIANCE, rows, columns, N)
    assert found == pytest.approx(independent, abs=0.01)
