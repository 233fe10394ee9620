"""Ask how alike the ends of edges are."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from cagm_spark.confidential.fit.allocation import share
from cagm_spark.confidential.fit.column_mixing import (
    MixingBudget,
    exact_mixing,
    mixing_budget,
    noisy_mixing,
)
from cagm_spark.confidential.fit.numbers import most_bits
from cagm_spark.confidential.queries.homophily import (
    EDGE_UNIT,
    CosineHistograms,
    cosine_sensitivity,
)
from cagm_spark.confidential.read.simplify import TiledGraph
from cagm_spark.graph.chunks import chunks, sums_by
from cagm_spark.model.model import Attributes, Correlation, Structure
from cagm_spark.model.schema import Schema
from cagm_spark.postprocess.degrees import laplace_variance
from cagm_spark.postprocess.shares import normalised, shrunk
from cagm_spark.privacy.curator import Curator

ATTRIBUTE_SHARE = Fraction(48, 100)  # of ε, for all the queries here, besides what they borrow
TABLE_LENDS, TABLE_NEED = 0.2, 2500
"""The vertex table can spare so much of its own share, once a bit has this ε × vertices."""
COSINE_SHARES, COSINE_NEED = (0.14, 0.38), 25_000  # the least and the most; ε × vertices to suffice
COSINE_EDGE_RATIO = 16  # the histograms cost so many times less under an edge change, or better
CAP_BIAS = 0.1  # the Hellinger distance to expect from the cap, for each share of weight it cuts
ROW_NOISE, AMPLE_NOISE = (0.01, 0.04), 0.002
"""A community has its own histogram if the noise on a bin is under the first share of its edges.
Each adds noise to the whole, so the second holds only where that is under AMPLE_NOISE of all."""


def exact_correlation(
    graph: TiledGraph, schema: Schema, structure: Structure, attributes: Attributes
) -> Correlation:
    row = np.arange(structure.community_count + 1)
    histograms = normalised(CosineHistograms(structure.community, row, 0, schema)(graph))
    return exact_mixing(Correlation(histograms, row), graph, schema)


def _kept_weight(numbers: np.ndarray, cap: int) -> np.ndarray:
    """By degree, the weight that a vertex's edges should keep, given how many have each."""
    degree = np.arange(len(numbers))
    keep = np.minimum(1, cap / np.maximum(degree, 1))
    ends = numbers * degree / max(numbers @ degree, 1)
    return keep * np.cumsum(ends) + ends @ keep - np.cumsum(ends * keep)


def choose_cap(degree: np.ndarray, epsilon: float, edge_epsilon: float) -> int:
    """The degree cap that best trades noise for bias, within what both relations can pay."""
    numbers = sums_by(degree)
    stubs = numbers * np.arange(len(numbers))

    def squared_error(cap: int) -> float:
        kept = max(stubs @ _kept_weight(numbers, cap), 1)
        scale = max(2 * cap / epsilon, 3 / edge_epsilon)
        return 4 * scale / kept + (CAP_BIAS * (1 - kept / max(stubs.sum(), 1))) ** 2

    return min(
        np.unique(np.geomspace(2, len(numbers) + 1, 30).astype(int)).tolist(), key=squared_error
    )


@dataclass(frozen=True)
class HomophilyBudget:
    degree_cap: int = 0
    cosine: Fraction = Fraction(0)
    """The larger privacy loss of the histograms."""
    edge: Fraction = Fraction(0)
    """All the loss under a change of one edge."""
    mixing: MixingBudget = field(default_factory=MixingBudget)
    spare: Fraction = Fraction(0)
    """What of ATTRIBUTE_SHARE is left for the vertex table. Below 0, it is borrowed."""


def homophily_budget(epsilon: Fraction, degree: np.ndarray, schema: Schema) -> HomophilyBudget:
    if not schema.width:
        return HomophilyBudget()
    mixing = mixing_budget(epsilon, degree, schema)
    wanted = share(epsilon, *COSINE_SHARES, COSINE_NEED / len(degree))
    own = min(epsilon * ATTRIBUTE_SHARE - mixing.attribute, wanted)
    spare = epsilon * ATTRIBUTE_SHARE - own - mixing.attribute
    needed = TABLE_NEED * most_bits(schema) / len(degree)
    half = share(epsilon, 0, 1, float(epsilon * TABLE_LENDS + spare) - needed) / 2
    if mixing.edge:
        mixing = mixing_budget(epsilon, degree, schema, half)
    left, edge = own + half, own / COSINE_EDGE_RATIO
    cap = choose_cap(degree, float(left), float(edge))
    moves = cosine_sensitivity(len(degree), cap)
    scale = max(moves.attribute / left, moves.edge / edge)
    larger = max(moves.attribute, moves.edge) / scale
    spare = epsilon * ATTRIBUTE_SHARE - mixing.attribute - moves.attribute / scale
    return HomophilyBudget(cap, larger, moves.edge / scale + mixing.edge, mixing, spare)


def _expected_weights(structure: Structure, cap: int) -> np.ndarray:
    """What each community's own edges should weigh, and last those between communities."""
    keep, size = _kept_weight(structure.degree_counts, cap), structure.community_count
    weights = np.zeros(size + 1)
    for at in chunks(len(structure.community), size):
        intra, inter = structure.intra[at], structure.inter[at]
        own = keep[intra + inter]
        weights += np.r_[np.bincount(structure.community[at], own * intra, size), own @ inter]
    return weights / 2


def _cosine_variance(vertices: int, budget: HomophilyBudget) -> float:
    sensitivity = cosine_sensitivity(vertices, budget.degree_cap)
    return laplace_variance(sensitivity.scale(budget.cosine)) / EDGE_UNIT**2


class Cosines(NamedTuple):
    query: CosineHistograms
    weights: np.ndarray
    """What the edges of each histogram should weigh."""


def plan_cosines(schema: Schema, structure: Structure, budget: HomophilyBudget) -> Cosines:
    deviation = math.sqrt(_cosine_variance(len(structure.community), budget))
    weight = _expected_weights(structure, budget.degree_cap)
    allowed = ROW_NOISE[bool(deviation < AMPLE_NOISE * weight.sum())]
    own = weight * allowed > deviation
    own[-1] &= weight[:-1].sum() * allowed > deviation
    row = np.unique(np.where(own, np.arange(len(own)), -1), return_inverse=True)[1]
    query = CosineHistograms(structure.community, row, budget.degree_cap, schema)
    return Cosines(query, np.bincount(row, weight))


def noisy_correlation(
    cosines: Cosines,
    schema: Schema,
    structure: Structure,
    attributes: Attributes,
    curator: Curator,
    budget: HomophilyBudget,
) -> Correlation:
    """`schema` is the query's, but for any bins that have been chosen since."""
    query = cosines.query
    row, cap, variance = query.row, query.cap, _cosine_variance(len(query.community), budget)
    query = query if schema == query.schema else replace(query, schema=schema)
    noisy = curator.counts(query, budget.cosine) / EDGE_UNIT
    sizes = np.maximum(noisy.sum(1), cosines.weights / 2 + 1e-9)
    shares = shrunk(noisy, sizes, variance)[0] if len(noisy) > 1 else noisy / sizes[0]
    # A bin lost in the noise is likelier to be small than empty.
    floor = 0.3 * math.sqrt(variance * len(noisy)) / sizes.sum()
    correlation = Correlation(normalised(np.maximum(shares, floor)), row, cap)
    return noisy_mixing(correlation, schema, structure, attributes, curator, budget.mixing)
