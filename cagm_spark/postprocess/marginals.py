"""From noisy counts of attributes to marginal frequencies, and to the slack of noisy sums."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from cagm_spark.model.attributes import joint_axes, variables
from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.schema import Column, Schema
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
) -> Estimate:
    """Each bit's total, from its tables with exclusive columns."""
    bit, other = np.r_[cells, cells[:, ::-1]].T
    variable = variables(schema)
    weight = ~flag_bits(schema)[other] / np.bincount(variable)[variable[other]]
    tables = np.bincount(bit, weight**2, schema.width)  # the sum of 1 / cells over its margins
    sums = np.bincount(bit, weight * np.r_[counts, counts], schema.width)
    known = tables > 0
    tables[~known] = 1
    return Estimate(sums / tables, np.where(known, variance / tables, np.inf))


def joint_margins(
    schema: Schema, cells: np.ndarray, counts: np.ndarray, variance: float, n: int
) -> tuple[Estimate, Estimate]:
    """From a joint table of n vertices, the count of each pair of bits in `cells`, and of each bit.

    A pair of binary attributes counts the vertices in which the two differ.
    """
    (sizes, value), variable = joint_axes(schema), variables(schema)
    counts = counts + (n - counts.sum()) / len(counts)
    values = np.indices(sizes, np.int32).reshape(len(sizes), -1)
    has = scipy.sparse.csr_array(values[variable] == value[:, None], dtype=float)
    differ = flag_bits(schema)[cells].all(axis=1)

    def sums(table: np.ndarray) -> np.ndarray:
        each, both = has @ table, (has * table @ has.T).tocsr()[tuple(cells.T)]
        return np.r_[np.where(differ, each[cells].sum(axis=1) - 2 * both, both), each]

    found, terms = sums(counts), sums(np.ones(len(counts)))
    noise = variance * np.maximum(terms * (1 - terms / len(counts)), 1e-9)
    pairs, bits = slice(len(cells)), slice(len(cells), None)
    return Estimate(found[pairs], noise[pairs]), Estimate(found[bits], noise[bits])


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
            possible[null] = column.nullable and counts[null] > CLEAR * np.sqrt(variance[null])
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
    known = np.isfinite(variance)
    residual = (noisy - size * overall) * known
    variance = np.where(known, variance, float(size.sum()) ** 2)  # so much that it teaches nothing
    parts = residual, size * overall * (1 - overall), variance, np.where(flags, 0, variable + 1)
    gain = gains(*(part.ravel() for part in np.broadcast_arrays(*parts))).reshape(noisy.shape)
    shares = np.clip(overall + gain * residual / size, 0, 1)
    starts = np.unique(variable, return_index=True)[1]
    unset, shares = 1 - shares + 1e-9 * (1 - overall), shares + 1e-9 * overall
    for _ in range(30):  # iterative proportional fitting
        shares *= overall * sizes.sum() / np.maximum(sizes @ shares, 1e-300)
        unset *= flags * (1 - overall) * sizes.sum() / np.maximum(sizes @ unset, 1e-300)
        sums = np.maximum(np.add.reduceat(shares + unset, starts, axis=1), 1e-300)[:, variable]
        shares, unset = shares / sums, unset / sums
    return shares
