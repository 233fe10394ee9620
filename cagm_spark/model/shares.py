"""Bring a table of shares into line with the overall frequencies."""

from __future__ import annotations

import numpy as np

from cagm_spark.model.attributes import variables
from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.schema import Schema


def raked(
    schema: Schema,
    shares: np.ndarray,
    unset: np.ndarray,
    sizes: np.ndarray,
    overall: np.ndarray,
    steps: int = 30,
) -> np.ndarray:
    """By iterative proportional fitting, shares that are true to `overall` in rows of these sizes.

    `shares` and `unset` say how likely a bit is to be set and not to be, up to any factor.
    """
    flags, variable = flag_bits(schema), variables(schema)
    starts = np.unique(variable, return_index=True)[1]
    unset, shares = unset + 1e-9 * (1 - overall), shares + 1e-9 * overall
    for _ in range(steps):
        shares *= overall * sizes.sum() / np.maximum(sizes @ shares, 1e-300)
        unset *= flags * (1 - overall) * sizes.sum() / np.maximum(sizes @ unset, 1e-300)
        sums = np.maximum(np.add.reduceat(shares + unset, starts, axis=1), 1e-300)[:, variable]
        shares, unset = shares / sums, unset / sums
    return shares
