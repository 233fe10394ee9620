"""How clustering and neighbours depend on degree."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cagm_spark.model.fields import require

DEGREE_FEATURES = 2
SMALL_DEGREE = 10  # up to this, a clustered vertex tends to have all its edges in one clique


def degree_features(degree: np.ndarray, bound: int) -> np.ndarray:
    """(vertices, DEGREE_FEATURES): the degree, clipped at `bound`, and its logarithm.

    The first gives the usual assortativity, which hubs decide. The second speaks for the rest.
    """
    clipped = np.clip(degree, 1, max(bound, 1)).astype(float)
    return np.column_stack([clipped, np.log(clipped)])


def beyond_cliques(share: float) -> float:
    """From 1 down to 0 for a graph of small cliques, which decide its shape more than blocks do.

    `share` is the part of the stubs that its small clustered vertices hold.
    """
    return float(np.interp(share, (0.1, 0.2), (1, 0)))


@dataclass(frozen=True, eq=False)
class Shape:
    """Every field is optional: a model of version 1 has none."""

    clustering_curve: np.ndarray | None = None
    """Rows of a degree, rising, and the mean local clustering of vertices with that degree."""

    assortativity: np.ndarray | None = None
    """For each of `degree_features`, its correlation between the ends of an edge."""

    assortativity_error: np.ndarray | None = None
    """The standard error of each."""

    degree_bound: int = 0

    triangle_error: float = 0.0
    """The relative standard error of the triangle count, as the noisy degrees suggest it."""

    def check(self, model: Any) -> None:
        require(0 <= self.triangle_error <= 1, "a triangle error out of range")
        if (curve := self.clustering_curve) is not None:
            require(curve.ndim == 2 and curve.shape[1] == 2 and len(curve) > 0, "a bad curve")
            require(np.all(np.diff(curve[:, 0], prepend=0) > 0), "a curve's degrees out of order")
            require(np.all((curve[:, 1] >= 0) & (curve[:, 1] <= 1)), "clustering out of range")
        check_correlations(self.assortativity, self.assortativity_error, DEGREE_FEATURES)


def check_correlations(values: np.ndarray | None, errors: np.ndarray | None, count: int) -> None:
    if values is not None:
        shapes = np.shape(values), np.asarray(errors).shape
        require(shapes == ((count,), (count,)), "assortativities do not match")
        require(np.all(np.abs(values) <= 1), "an assortativity out of range")
        require(np.all(np.asarray(errors) >= 0), "a negative standard error")
