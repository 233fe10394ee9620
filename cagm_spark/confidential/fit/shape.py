"""Ask for the triangles, the clustering by degree, and the degree assortativity."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import scipy.special

from cagm_spark.confidential.fit.allocation import share
from cagm_spark.confidential.fit.communities.schedule import useful_epsilon
from cagm_spark.confidential.queries.assortativity import SCORE_UNIT, DegreeProducts
from cagm_spark.confidential.queries.triangles import (
    Census,
    Clustering,
    HubResponses,
    TriangleCount,
)
from cagm_spark.graph.chunks import sums_by
from cagm_spark.graph.tiles import Tiles
from cagm_spark.graph.triangles import count_triangles
from cagm_spark.graph.wedges import CLUSTERING_UNIT, LARGEST_BOUND, DegreeBins
from cagm_spark.model.shape import Shape, degree_features
from cagm_spark.model.structure import Structure
from cagm_spark.postprocess.assortativity import degree_assortativity
from cagm_spark.postprocess.clustering import clustering_curve
from cagm_spark.postprocess.degrees import laplace_variance
from cagm_spark.privacy.curator import Curator

USUAL_CLUSTERING = 0.2  # assumed until it is measured
CLUSTERING_NOISE = 0.006, 0.03  # the noise to accept for less clipping: always, and with large hubs
HUB_EXCESS = 10  # an edge between hubs contributes about so many times what their degrees suggest
LEAST_ODDS = 7  # responses that are false more often would add more noise than they take bias away
BINNED_BOUND = 3  # where such a clipping bound is affordable, bins of degree are too
BIN_CENTRES, BIN_SCALES = (2, 8, 32, 1024), (1, 2, 6)  # larger degrees are less sensitive
BIN_BOUNDS = 0.6, 0.27, 0.13  # each bin's share of the clipping bound
COLOUR_EDGES = 16_000_000  # the most edges of one colour, which one task holds
ASSORTATIVITY_ERROR = 0.012
LEAST_TRIANGLES, AMPLE_TRIANGLES = 0.028, 0.09  # parts of ε: always, and beside ample votes
FEATURE_SCALES = np.array([1, 0.6])  # the logarithm is measured less closely than the degree
CLIPPED_ENDS = (0, 0.003, 0.01, 0.02, 0.05, 0.1)  # shares of the edges' ends above a degree bound


def colour_count(degree: np.ndarray) -> int:
    """With C colours the census sees one triangle in C², so its answers are multiplied by that."""
    return max(math.ceil(math.sqrt(degree.sum() / 2 / COLOUR_EDGES)), 1)


def _two_largest(degree: np.ndarray) -> np.ndarray:
    """Rising, and 0 for a vertex that is lacking."""
    return np.searchsorted(np.cumsum(sums_by(degree)), [len(degree) - 1, len(degree)])


def degree_bins(degree: np.ndarray, epsilon: Fraction) -> DegreeBins:
    """A higher clipping bound has less bias and more noise, and so do more bins."""
    seen = USUAL_CLUSTERING * len(degree) / colour_count(degree) ** 2
    usual, most = np.array(CLUSTERING_NOISE) * seen * float(epsilon) - 2
    hubs = _two_largest(degree) / max(degree.sum(), 1)
    bound = np.clip(HUB_EXCESS * 2 * len(degree) * hubs.prod(), usual, most)
    bound = float(np.clip(bound, 1, LARGEST_BOUND))
    if usual < BINNED_BOUND:
        return DegreeBins(bounds=(bound,))
    return DegreeBins(BIN_CENTRES, tuple(bound * part for part in BIN_BOUNDS), BIN_SCALES)


def triangle_deviation(degree: np.ndarray, epsilon: float) -> float:
    """The scale of the ladder's noise, guessed from noisy degrees."""
    second, colours = _two_largest(degree)[0], colour_count(degree)
    return 2 * (1 + 0.7 * second / colours) * colours**2 / epsilon


def _usual_triangles(degree: np.ndarray) -> float:
    numbers, most = sums_by(degree), math.sqrt(degree.sum())  # a hub's wedges are mostly open
    capped = np.minimum(np.arange(len(numbers)), most)
    return max(USUAL_CLUSTERING * numbers @ (capped * (capped - 1)) / 6, 1)


def _degree_products(numbers: np.ndarray, clipped: float) -> tuple[DegreeProducts, np.ndarray]:
    """The query, given how many vertices have each degree, and its sums at a correlation of 1."""
    ends = numbers * np.arange(len(numbers), dtype=float)
    bound = max(int(np.searchsorted(np.cumsum(ends), (1 - clipped) * ends.sum())), 1)
    ends = np.r_[ends[:bound], ends[bound:].sum()]
    scores, weight = degree_features(np.arange(bound + 1), bound), ends / max(ends.sum(), 1)
    scores -= weight @ scores
    scores *= FEATURE_SCALES / np.maximum(np.sqrt(weight @ scores**2), 1e-3)
    # The finer the integers, the less their steps add to the sensitivity.
    scores = np.rint(scores * SCORE_UNIT / max(np.abs(scores).max(), 1e-3)).astype(np.int64)
    return DegreeProducts(scores), ends @ scores.astype(float) ** 2 / 2


def _assortativity_need(numbers: np.ndarray, clipped: float) -> float:
    query, whole = _degree_products(numbers, clipped)
    return math.sqrt(2) * query.sensitivity.edge / max(whole[0], 1) / ASSORTATIVITY_ERROR


@dataclass(frozen=True)
class ShapeBudget:
    clustering: Fraction
    triangles: Fraction
    assortativity: Fraction

    @property
    def edge(self) -> Fraction:
        return self.clustering + self.triangles + self.assortativity


def shape_budget(epsilon: Fraction, degree: np.ndarray, spare: Fraction) -> ShapeBudget:
    """What the shape needs, given the noisy degrees, and all of `spare` besides."""
    # The ε for a relative error of 1, in the mean clustering with one bin and in the triangles.
    for_mean = 3 * colour_count(degree) ** 2 / (USUAL_CLUSTERING * len(degree))
    for_count = triangle_deviation(degree, 1) / _usual_triangles(degree)
    both = share(epsilon, 0.01, 0.06, for_mean / 0.04) + share(
        epsilon, 0.02, 0.15, for_count / 0.008
    )
    clustering = min(share(epsilon, 0.002, 0.06, for_mean / 0.003), both * 2 / 5)
    triangles = min(share(epsilon, 0, 0.15, for_count / 0.005), both - clustering)
    # A graph with large hubs may have a tenth of the usual triangles, and their noise a long tail.
    # They get more as ε nears the point past which the communities gain little from it.
    near = min(epsilon / useful_epsilon(degree), 1) if degree.any() else 0
    most = max(AMPLE_TRIANGLES * near, LEAST_TRIANGLES)
    triangles = max(triangles, share(epsilon, LEAST_TRIANGLES, most, for_count / 0.003))
    # Up to a point, more buys a higher clipping bound, and so less bias at small degrees.
    clustering = max(clustering, share(epsilon, 0.008, 0.05, for_mean / 0.0009))
    assortativity = share(epsilon, 0.0005, 0.008, _assortativity_need(sums_by(degree), 0.01))
    return ShapeBudget(clustering + spare / 4, triangles + spare * 5 / 8, assortativity + spare / 8)


def exact_shape(graph: Tiles, structure: Structure) -> Structure:
    found = count_triangles(graph, structure.community, per_vertex=True)
    query, whole = _degree_products(np.bincount(graph.degrees), 0)
    values = np.clip(query(graph) / np.maximum(whole, 1), -1, 1)
    return replace(
        structure,
        triangles=found.total,
        intra_triangles=found.intra,
        clustering=float(found.local_clustering(graph.degrees).mean()),
        vertex_triangles=found.per_vertex,
        shape=Shape(None, values, np.zeros(len(values)), len(query.scores) - 1),
    )


def begin_assortativity(
    numbers: np.ndarray, curator: Curator, epsilon: Fraction
) -> Callable[[Shape], Shape]:
    """Set Spark counting. The function asks, and adds the answer to a shape.

    Degrees are clipped as little as `epsilon` can pay for.
    """
    affordable = (c for c in CLIPPED_ENDS if _assortativity_need(numbers, c) <= 1.1 * epsilon)
    query, whole = _degree_products(numbers, next(affordable, CLIPPED_ENDS[-1]))
    if not query.sensitivity.edge:
        return lambda shape: shape
    curator.prepare(query, hurry=False)
    whole = np.maximum(whole, 1)

    def measured(shape: Shape) -> Shape:
        deviation = laplace_variance(query.sensitivity.scale(epsilon)) ** 0.5
        sums = curator.counts(query, epsilon)
        values, errors = degree_assortativity(sums / whole, deviation / whole)
        bound = len(query.scores) - 1
        return replace(shape, assortativity=values, assortativity_error=errors, degree_bound=bound)

    return measured


def clustering_query(
    degree: np.ndarray, budget: ShapeBudget, hubs: HubResponses | None
) -> Clustering:
    colours = colour_count(degree)
    useful = hubs if hubs and colours == 1 and hubs.odds >= LEAST_ODDS else None
    return Clustering(Census(degree_bins(degree, budget.clustering), colours, useful))


def noisy_triangles(
    degree: np.ndarray, curator: Curator, query: Clustering, budget: ShapeBudget
) -> tuple[int, float, Shape]:
    """The triangles, the mean clustering, and the clustering by degree."""
    census, numbers = query.census, sums_by(degree)
    bins, factor = census.bins, census.colours**2
    sums = curator.counts(query, budget.clustering) / CLUSTERING_UNIT * factor
    deviation = laplace_variance(query.sensitivity.scale(budget.clustering)) ** 0.5 * factor
    most = int(numbers @ scipy.special.binom(np.arange(len(numbers)), 2) / 3)
    total = min(max(curator.ladder(TriangleCount(census), budget.triangles) * factor, 0), most)
    seen, error = np.flatnonzero(numbers), triangle_deviation(degree, float(budget.triangles))
    curve, values = clustering_curve(
        seen,
        numbers[seen],
        bins.membership(seen),
        sums,
        max(deviation / CLUSTERING_UNIT, 1e-3),
        (total, error),
    )
    error = float(min(error / max(total, 1), 1))
    mean = float(values @ numbers[seen] / len(degree))
    return total, mean, Shape(clustering_curve=curve, triangle_error=error)
