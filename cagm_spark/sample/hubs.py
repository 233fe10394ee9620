"""The attributes of hubs, which a noisy model does not know, from those of their neighbours.

A hub that was given them by chance would then have its many neighbours sorted to suit them. That
would make up links between columns.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse

from cagm_spark.graph.chunks import sums_by
from cagm_spark.model.attributes import variables
from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.model import Model, Structure

HUB_MEANS, HUB_REACH = 5, 1 / 64  # a hub has so many times the mean degree, and this share of all
RAREST = 0.02  # the least share to tilt a value or its absence to, as a part of its overall one


def hub_degree(model: Model) -> float:
    """A vertex of a higher degree is a hub. An exact model has none."""
    c, n = model.correlation, max(len(model.ids), 1)
    if not (c and c.mixing_cap):
        return math.inf
    return max(HUB_MEANS * 2 * model.structure.edge_count / n, HUB_REACH * n)


def _neighbours(s: Structure, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each community's share of the edges' ends, and each bit's share among its neighbours."""
    size = len(shares)
    between = scipy.sparse.coo_array((s.pairs[:, 2], tuple(s.pairs.T[:2])), shape=(size, size))
    inside = sums_by(s.community, s.intra, size)
    ends = (between + between.T + scipy.sparse.diags_array(inside)).tocsr()
    volume = ends.sum(1)
    return volume / max(volume.sum(), 1), ends @ shares / np.maximum(volume, 1)[:, None]


def hub_tilt(model: Model) -> np.ndarray | None:
    """(communities, bits): a shift of the log-odds, at twice the `hub_degree`. None without hubs.

    A hub is likelier to have what is common among its community's neighbours, by as much as would
    give its edges the measured assortativity, less one standard error. Where the communities give
    that already, or differ by far less than chance would make them, it is not.
    """
    s, shares, c = model.structure, model.attributes.shares, model.correlation
    if not c or c.assortativity is None or c.assortativity_error is None:
        return None
    if len(s.degree_counts) - 1 <= hub_degree(model):
        return None
    volume, around = _neighbours(s, shares)
    variable, known, mean = variables(model.schema), c.assortativity_error < 1, volume @ shares
    variance, explained = mean * (1 - mean), volume @ ((shares - mean) * (around - mean))
    lacking = (c.assortativity - c.assortativity_error) * variance - explained
    by_chance = variance * (volume @ (1 / np.maximum(sums_by(s.community, size=len(shares)), 1)))
    spread = np.bincount(variable, known * (volume @ (around - mean) ** 2 + by_chance))
    slope = np.bincount(variable, known * lacking).clip(0) / np.maximum(spread, 1e-12)

    def log_odds(share: np.ndarray) -> np.ndarray:
        share = share.clip(RAREST * mean, 1 - RAREST * (1 - mean))
        return np.log(share + 1e-12) - np.log(1 + 1e-12 - share * flag_bits(model.schema))

    tilt = log_odds(shares + slope[variable] * (around - mean)) - log_odds(shares)
    return tilt.astype(np.float32)
