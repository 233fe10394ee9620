"""Hubs take no part in mixing by attribute. The communities make up for that.

A noisy model barely counts a hub's edges, and does not know its attributes. Sorting a good part of
the graph by those would make up links between columns that are not there.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse

from cagm_spark.graph.chunks import sums_by
from cagm_spark.model.attributes import variables
from cagm_spark.model.model import Model, Structure
from cagm_spark.model.shares import raked

HUB_MEANS, HUB_REACH = 5, 1 / 64  # a hub has so many times the mean degree, and this share of all
MOST_CONTRAST = 2.0  # on Twitch, more no longer brought the real communities' frequencies closer
AT_HUBS = 0.2, 0.5  # shares of the edges: fewer are not worth making up for, and more are in full
RAKING_STEPS = 400  # shares that are nearly 0 or 1 settle slowly


def hub_degree(model: Model) -> float:
    """A vertex of a higher degree is a hub. An exact model has none."""
    c, n = model.correlation, max(len(model.ids), 1)
    if not (c and c.mixing_cap):
        return math.inf
    return max(HUB_MEANS * 2 * model.structure.edge_count / n, HUB_REACH * n)


def _by_chance(s: Structure, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each bit's covariance across an edge if only communities counted, and its variance."""
    size = len(shares)
    between = scipy.sparse.coo_array((s.pairs[:, 2], tuple(s.pairs.T[:2])), shape=(size, size))
    inside = sums_by(s.community, s.intra, size)
    ends = (between + between.T + scipy.sparse.diags_array(inside)).tocsr()
    ends /= max(ends.sum(), 1)
    mean = ends.sum(0) @ shares
    return ((shares - mean) * (ends @ (shares - mean))).sum(0), mean * (1 - mean)


def sharpened_shares(model: Model) -> np.ndarray:
    """The communities' shares, set further apart in the variables that make friends.

    A hub's edges have only the assortativity that communities give them, and misplaced vertices
    have blurred the measured shares. Scaling their contrast by k scales that assortativity by about
    k². It goes toward the measured one, and the further the more edges are at hubs.
    """
    s, shares, c = model.structure, model.attributes.shares, model.correlation
    if not c or c.assortativity is None or c.assortativity_error is None:
        return shares
    ends = s.degree_counts * np.arange(len(s.degree_counts))
    elsewhere = 1 - ends[np.arange(len(ends)) > hub_degree(model)].sum() / max(ends.sum(), 1)
    pull = np.interp(1 - elsewhere**2, AT_HUBS, (0, 1))
    if not pull:
        return shares
    variable, known = variables(model.schema), c.assortativity_error < 1
    covariance, variance = _by_chance(s, shares)
    chance = np.bincount(variable, known * covariance)
    measured = np.bincount(variable, known * variance * c.assortativity)
    lacking = (measured - chance) / np.where(chance > 0, chance, np.inf)
    power = np.sqrt(1 + pull * lacking.clip(0, MOST_CONTRAST**2 - 1))[variable]
    sizes = sums_by(s.community, size=len(shares))
    overall = (sizes @ shares / sizes.sum()).clip(0, 1)
    held, unset = (
        whole * (part / np.maximum(whole, 1e-12)) ** power
        for part, whole in ((shares, overall), (1 - shares, 1 - overall))
    )
    return raked(model.schema, held, unset, sizes, overall, RAKING_STEPS)
