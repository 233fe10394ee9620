"""Noise removed from the tables of number columns, whose neighbouring bins behave alike."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from cagm_spark.model.attributes import variables
from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.schema import Schema
from cagm_spark.postprocess.association import trend
from cagm_spark.postprocess.shrinkage import gains


def _basis(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns of rising frequency over the bins, and the weight of each.

    Bins are evenly spaced however few vertices they hold, since a thin tail often behaves unlike
    the rest. The last bit, for missing values, has no place among them and is a column of its own.
    """
    frequency = np.arange(len(shares) - 1)
    waves = np.cos(np.pi * np.outer((frequency + 0.5) / len(frequency), frequency))
    basis = np.linalg.qr(np.sqrt(shares[:-1, None] + 1e-6) * waves)[0]
    return scipy.linalg.block_diag(basis, 1), np.r_[1 / np.maximum(frequency, 1) ** 2, 1]


def smoothed(
    schema: Schema,
    cells: np.ndarray,
    residual: np.ndarray,
    variance: np.ndarray | float,
    shares: np.ndarray,
    n: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals of whole tables from independence, and the variance left in each.

    A number's table is shrunk in a basis where a smooth dependence takes a few coefficients. With
    another number or a binary attribute, it is shrunk toward its `trend`.
    """
    variable = variables(schema)
    numbers = {
        variable[s.start]: _basis(shares[s]) for c, s in schema.spans() if c.kind == "number"
    }
    ordered = {*numbers, *variable[flag_bits(schema)]}
    residual, left = residual.copy(), np.zeros(len(cells)) + variance
    ends = variable[cells]
    for pair in np.unique(ends[np.isin(ends, list(numbers)).any(axis=1)], axis=0):
        at, sides = np.flatnonzero((ends == pair).all(axis=1)), []
        for end in pair:
            own = shares[variable == end]
            basis, weight = numbers.get(end, (np.eye(len(own)), 1))
            sides.append((basis, weight * (own * (1 - own) @ basis**2)))
        (rows, row_weight), (columns, column_weight) = sides
        table, known, noise = residual[at].reshape(len(rows), -1), 0, left[at].mean()
        if ordered.issuperset(pair):
            p, q = (shares[variable == end] for end in pair)
            known = trend(table + n * np.outer(p, q), noise, p, q, n) - n * np.outer(p, q)
        waves = rows.T @ (table - known) @ columns
        chance = n * np.outer(row_weight, column_weight).ravel()
        gain = gains(waves.ravel(), chance, noise, np.zeros(len(at), int)).reshape(waves.shape)
        residual[at] = (known + rows @ (gain * waves) @ columns.T).ravel()
        left[at] *= (rows**2 @ gain**2 @ columns.T**2).ravel() + 1e-3
    return residual, left
