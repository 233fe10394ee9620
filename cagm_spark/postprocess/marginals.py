"""From noisy counts of attributes to marginal frequencies, and to the slack of noisy sums."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cagm_spark.model.attributes import variables
from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.schema import Column, Schema
from cagm_spark.model.shares import raked
from cagm_spark.postprocess.shares import project
from cagm_spark.postprocess.shrinkage import gains

CLEAR = 4.0  # deviations that Laplace noise passes, upward, once in 570 draws


@dataclass(frozen=True)
class Estimate:
    values: np.ndarray
    variance: np.ndarray

    def joined(self, values: np.ndarray, variance: np.ndarray | float) -> Estimate:
        """With independent evidence, by inverse variances. An infinite variance is no evidence."""
        weight = self.variance / (self.variance + variance)
        return Estimate(self.values + weight * (values - self.values), self.variance * (1 - weight))


def table_margins(
    schema: Schema, cells: np.ndarray, counts: np.ndarray, variance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each bit's total, and its variance, from its tables with exclusive columns."""
    bit, other = np.r_[cells, cells[:, ::-1]].T
    variable = variables(schema)
    weight = ~flag_bits(schema)[other] / np.bincount(variable)[variable[other]]
    tables = np.bincount(bit, weight**2, schema.width)  # the sum of 1 / cells over its margins
    sums = np.bincount(bit, weight * np.r_[counts, counts], schema.width)
    known = tables > 0
    tables[~known] = 1
    return sums / tables, np.where(known, variance / tables, np.inf)


def _null_bit(column: Column) -> int | None:
    if column.kind == "number":
        return column.width - 1
    return column.values.index(None) if None in column.values else None


def frequencies(schema: Schema, totals: Estimate, n: int) -> np.ndarray:
    """Each bit's share. A missing value is believed only where it stands clear of the noise."""
    shares = np.clip(totals.values / n, 0, 1)
    for column, span in schema.spans():
        if not column.exclusive:
            continue
        counts, variance = totals.values[span], totals.variance[span]
        possible, null = np.ones(column.width, bool), _null_bit(column)
        if null is not None and column.width > 1:
            allowed = column.nullable or (column.kind == "category" and column.other == null)
            possible[null] = allowed and counts[null] > CLEAR * np.sqrt(variance[null])
        shares[span] = 0
        shares[span][possible] = project(counts[possible], n) / n
    return shares


def with_total(shares: np.ndarray, total: float) -> np.ndarray:
    """Shares of binary attributes that add up to `total`. Noise adds; clipping scales."""
    if shares.sum() > total:
        return project(shares, total)
    return np.minimum(shares * total / max(shares.sum(), 1e-12), 1)


def community_shares(
    schema: Schema, noisy: np.ndarray, sizes: np.ndarray, variance: np.ndarray, overall: np.ndarray
) -> np.ndarray:
    """Each row's shares, shrunk as far as each column's noise warrants, and true to `overall`."""
    flags, variable, size = flag_bits(schema), variables(schema), np.maximum(sizes, 1)[:, None]
    residual = noisy - size * overall
    parts = residual, size * overall * (1 - overall), variance, np.where(flags, 0, variable + 1)
    gain = gains(*(part.ravel() for part in np.broadcast_arrays(*parts))).reshape(noisy.shape)
    shares = np.clip(overall + gain * residual / size, 0, 1)
    return raked(schema, shares, 1 - shares, sizes, overall)
