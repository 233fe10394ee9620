"""The tails of a number, as generalised Pareto distributions (Pickands 1975).

A declared range is often far wider than the values, and noise hides where they end. A tail that is
only a little too heavy would then put a few values so far out that they made most of the variance.
"""

from __future__ import annotations

import math

import numpy as np

from cagm_spark.model.density import Density, atoms

FITTED = 1 / 3  # a tail is fitted to the outer bins that thin out, up to this share of the values
GENEROUS = 10  # an outer bin that is so many times as wide as all the others is always a tail
SHAPES = np.linspace(-0.475, 1.525, 41)[:, None, None]  # 0 is exponential, and 1 falls as 1/x²
SHAPE_DEVIATION = 0.3  # of a normal prior on the shape, about 0
SCALE_STEP, WIDEST = 1.1, 1e9  # the scales that are tried, up to so many of the narrowest cell
MISFIT = 0.1  # the relative error to expect of a tail, in a cell that it was fitted to
BEYOND = 6  # a tail is cut in halves, until a value in the last part has a chance of 2 ** -BEYOND


def _survival(
    excess: np.ndarray, scale: np.ndarray | float, shape: np.ndarray | float
) -> np.ndarray:
    return np.maximum(1 + shape * excess / scale, 0) ** (-1 / shape)


def _fitted(
    edges: np.ndarray, seen: np.ndarray, variance: np.ndarray, total: float, usual: float
) -> tuple[float, float]:
    """The most probable scale and shape, given noisy counts between `edges` and their `total`.

    Where no inner bin sets the scale, a tail that the noise hides has about the `usual` one.
    """
    excess = edges - edges[0]
    narrowest = np.diff(edges)[~atoms(edges)].min()
    low, high = narrowest / 10, min(10 * excess[-1], WIDEST * narrowest, np.finfo(float).max / 2)
    scales = np.geomspace(low, high, math.ceil(math.log(high / low, SCALE_STEP)))
    chances = -np.diff(_survival(excess, scales[:, None], SHAPES))
    expected = total * chances / chances.sum(2, keepdims=True)
    spread = np.sqrt((variance + 1 + np.abs(seen) + (MISFIT * seen) ** 2) / 2)
    cost = np.abs(seen - expected) @ (1 / spread) + (SHAPES[:, 0] / SHAPE_DEVIATION) ** 2 / 2
    if variance[0]:
        cost += np.abs(np.log(scales) - np.log(usual)) / 2
    shape, scale = np.unravel_index(cost.argmin(), cost.shape)
    return float(scales[scale]), float(SHAPES.flat[shape])


def _with_upper_tail(prior: Density, bins: Density, cells: Density, variance: float) -> Density:
    start, end = bins.points[-2:]
    points, outer, last = cells.points, cells.points[:-1] >= start, bins.masses[-1]
    if len(bins.masses) < 2 or atoms(points)[outer].all():
        return prior
    beyond, height = np.cumsum(bins.masses[::-1])[::-1], bins.masses / np.diff(bins.points)
    if height[-1] >= height[-2] and end - start < GENEROUS * (start - points[0]):
        return prior  # the values crowd toward this end
    unfit = (beyond[:-1] > FITTED * beyond[0]) | (height[:-1] <= height[1:])
    first = np.flatnonzero(np.r_[True, unfit])[-1]
    edges = np.r_[bins.points[first:-2], points[points >= start]]
    seen = np.r_[bins.masses[first:-1], cells.masses[outer]]
    # At this scale the density goes on from the bin before without a step, if that is no fuller.
    usual = (start - bins.points[-3]) * np.clip(last / max(bins.masses[-2], 1e-300), 1e-9, 1)
    scale, shape = _fitted(edges, seen, variance * (edges[:-1] >= start), beyond[first], usual)
    scale += shape * (start - edges[0])  # of what lies beyond `start`, which has the same shape
    if scale <= 0:
        return prior
    halvings = 2.0 ** np.arange(1, math.log2(last + 1) + BEYOND)
    cuts = start + scale * (halvings**shape - 1) / shape
    cuts = np.unique(np.r_[points[points >= start], cuts[cuts < end]])
    chances, inner = -np.diff(_survival(cuts - start, scale, shape)), prior.points < start
    masses = np.r_[prior.masses[inner[:-1]], last * chances / chances.sum()]
    return Density(np.r_[prior.points[inner], cuts], masses)


def _mirrored(density: Density) -> Density:
    return Density(-density.points[::-1], density.masses[::-1])


@np.errstate(over="ignore")  # a range may end near the largest number
def with_tails(bins: Density, cells: Density, variance: float) -> Density:
    """What to expect in `cells`, whose masses are noisy, with more cuts in the two outer `bins`."""
    prior = Density(cells.points, bins.between(cells.points))
    for _ in range(2):
        prior = _with_upper_tail(prior, bins, cells, variance)
        prior, bins, cells = map(_mirrored, (prior, bins, cells))
    return Density(prior.points + 0.0, prior.masses)  # with no negative zero
