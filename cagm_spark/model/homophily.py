"""The part of a model that ties edges to attributes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cagm_spark.model.fields import require
from cagm_spark.model.scores import ScoreMixing
from cagm_spark.model.shape import check_correlations


@dataclass(frozen=True, eq=False)
class Correlation:
    """How alike the ends of an edge are."""

    histograms: np.ndarray
    """(rows, COSINE_BINS): shares of the edges, by the cosine similarity of their ends."""

    row: np.ndarray
    """The histogram for each community's own edges and, last, for the edges between communities."""

    degree_cap: int = 0
    """An edge counts min(1, cap / the larger degree of its ends). 0: every edge counts 1."""

    assortativity: np.ndarray | None = None
    """For each bit, the weighted mean over edges of (x - c)(y - c) / (c (1 - c)), where x and y are
    the bit at the two ends and c is its entry in `centres`. None if unmeasured."""

    assortativity_error: np.ndarray | None = None
    """The standard error of each, or 1 for a bit that was left out."""

    centres: np.ndarray | None = None

    mixing_cap: int = 0
    """There an edge weighs cap / (cap + the larger degree of its ends). 0: every edge weighs 1."""

    hamming_bound: int = 0
    """And a vertex's bits count min(1, this / its Hamming weight). 0: they count 1."""

    by_score: ScoreMixing | None = None

    def check(self, model: Any) -> None:
        check_correlations(self.assortativity, self.assortativity_error, model.schema.width)
        shapes = {np.asarray(each).shape for each in (self.centres, self.assortativity)}
        require(self.by_score is None or self.centres is not None, "scores without bits")
        require(len(shapes) == 1, "centres do not match")
        require(self.centres is None or np.all(np.abs(self.centres - 0.5) <= 0.5), "a bad centre")
        require(min(self.degree_cap, self.mixing_cap, self.hamming_bound) >= 0, "a negative bound")
