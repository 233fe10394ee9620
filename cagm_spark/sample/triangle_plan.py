"""Give each vertex a number of triangles, so that most can be built in from the start.

An exact model has those numbers. Otherwise the log-odds of a vertex's local clustering follow the
model's curve, with random spread. A level and a slope are solved so that the triangle count and
the mean both come out.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.special

from cagm_spark.graph.chunks import mapped, sums_by
from cagm_spark.model.structure import Structure

SOLVE_ON = 20_000  # vertices sampled to solve for the level and the slope
SPREAD, NARROWING = 2.2, 0.3  # the log-odds scatter by SPREAD / degree ** NARROWING
MET, MOST_CHANGE = 0.96, 0.4  # a class has met its plan with this share; the most that a plan moves
SLOPES = (-2.5, 1.5)
DEGREE_CLASSES = 64


def pairs_of(count: np.ndarray) -> np.ndarray:
    return count * (count - 1.0) / 2


def degree_class(degree: np.ndarray) -> np.ndarray:
    """Half-octaves, below DEGREE_CLASSES."""
    return (2 * np.log2(np.maximum(degree, 1))).astype(np.int64)


def _root(rising: Callable[[float], float], low: float, high: float, steps: int) -> float:
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (low, middle) if rising(middle) > 0 else (middle, high)
    return (low + high) / 2


def _centre(mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The log-odds round which normal scatter gives `mean`, by quadrature and iteration."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    centre = wanted = scipy.special.logit(mean)
    for _ in range(6):
        chances = scipy.special.expit(centre[:, None] + spread[:, None] * nodes)
        centre = centre + wanted - scipy.special.logit((chances * weights).sum(1) / weights.sum())
    return centre


def _solved(s: Structure, degree: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    numbers, n = sums_by(degree), len(degree)
    each = np.maximum(np.arange(len(numbers)), 1.0)  # the next few arrays go by degree
    spread, centre, size = SPREAD / each**NARROWING, 0 * each, np.log(each)
    # However large a hub, it has only so many neighbours that are large enough to know each other.
    peers = np.minimum(each, np.cumsum(numbers[::-1])[::-1]).max()
    wedges, total = pairs_of(np.minimum(each, 2 * peers)), numbers @ each
    if (curve := s.shape.clustering_curve) is not None:
        mean = np.interp(np.log(each), np.log(curve[:, 0]), curve[:, 1]).clip(1e-6, 1 - 1e-3)
        centre = _centre(mean, spread)
        size = np.log1p(each * total / (numbers @ each**2))  # leaves small degrees alone
    chance = np.minimum(1, SOLVE_ON * (1 / n + each / total))
    odds = mapped(lambda d: centre[d] + spread[d] * rng.standard_normal(len(d)), np.float32, degree)
    some = np.flatnonzero(mapped(lambda d: rng.random(len(d)) < chance[d], bool, degree))
    sampled, weight = (degree[some], odds[some]), 1 / chance[degree[some]]
    local_weight = weight / np.maximum(pairs_of(degree[some]), 1) / n

    def shaped(level: float, slope: float, degree: np.ndarray, odds: np.ndarray) -> np.ndarray:
        return wedges[degree] * scipy.special.expit(level + slope * size[degree] + odds)

    def level_for(slope: float) -> float:
        corners = 3 * (s.triangles or 0)
        return _root(lambda x: (shaped(x, slope, *sampled) * weight).sum() - corners, -25, 20, 15)

    def shortfall(slope: float) -> float:
        return s.clustering - (shaped(level_for(slope), slope, *sampled) * local_weight).sum()

    slope = 0.0 if s.clustering is None else _root(shortfall, *SLOPES, 9)
    return mapped(partial(shaped, level_for(slope), slope), np.float32, degree, odds)


def dealt(
    planned: np.ndarray, reached: np.ndarray, degree: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Whole numbers of triangles: the plan, dealt out anew among vertices of like degree.

    The most clustered vertex gets the highest planned clustering, and so on down. That is the
    least change that gives each degree its planned distribution.
    """
    wedges, size = np.maximum(pairs_of(degree), 1), np.floor(8 * np.log2(np.maximum(degree, 1)))
    wanted = np.floor(planned + rng.random(len(degree))) / wedges
    wanted[np.lexsort((reached / wedges, size))] = wanted[np.lexsort((wanted, size))]
    return np.rint(wanted * wedges)


def plan_triangles(s: Structure, degree: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The triangles that each vertex should lie on, on average."""
    if not s.triangles or not s.edge_count:
        return np.zeros(len(degree), np.float32)
    if s.vertex_triangles is None:
        return _solved(s, degree, rng)
    return s.vertex_triangles.astype(np.float32)


def replanned(
    planned: np.ndarray, built: np.ndarray, degree: np.ndarray, goal: np.ndarray
) -> np.ndarray:
    """The plan, with what some degree classes could not build given to those that met theirs.

    It is the least relative change that would meet both the triangles and the clustering of `goal`.
    """
    size, wedges = degree_class(degree), pairs_of(degree)
    parts = (built / 3, built / np.maximum(wedges, 1))
    shares = np.array([np.bincount(size, part) for part in parts]) / goal[:, None]
    able = np.bincount(size, built) >= MET * np.bincount(size, planned)
    give = shares * able / np.maximum(shares.sum(0), 1e-12)
    change = np.linalg.lstsq(give @ shares.T, 1 - shares.sum(1), rcond=1e-3)[0] @ give
    return np.minimum(planned * (1 + change.clip(-MOST_CHANGE, MOST_CHANGE))[size], wedges)
