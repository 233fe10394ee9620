"""Scores of ordered variables, and how they go together across an edge."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cagm_spark.model.fields import require
from cagm_spark.model.shape import check_correlations

SCORE_UNIT = 127
MOST_CROSSED = 6  # scores that may be paired with each other: every pair is counted at every move


@dataclass(frozen=True, eq=False)
class Scores:
    """For each of a few variables, a whole number within ±SCORE_UNIT for each of its values."""

    bits: np.ndarray
    """Rows of a bit, the variable that it belongs to, and the score that it gives."""
    absent: np.ndarray
    """Each variable's score where none of those bits is set."""

    def of(self, vectors: np.ndarray) -> np.ndarray:
        """(vertices, variables), from packed attributes."""
        found = np.tile(self.absent.astype(np.int8), (len(vectors), 1))
        for bit, variable, score in self.bits.tolist():
            held = vectors[:, bit // 64] >> np.uint64(bit % 64) & np.uint64(1)
            found[held > 0, variable] = score
        return found

    @property
    def limits(self) -> np.ndarray:
        """(variables, 2): the least and the greatest score."""
        each = (np.r_[x, self.bits[self.bits[:, 1] == k, 2]] for k, x in enumerate(self.absent))
        return np.array([(values.min(), values.max()) for values in each], int).reshape(-1, 2)

    def check(self, model: Any) -> None:
        bits, ends = self.bits, (model.schema.width, len(self.absent))
        require(bits.shape[1:] == (3,) and bits.dtype.kind == "i", "scores that are not of bits")
        require(np.all((bits[:, :2] >= 0) & (bits[:, :2] < ends)), "a scored bit out of range")
        require(np.all(np.abs(self.limits) <= SCORE_UNIT), "a score out of range")


@dataclass(frozen=True, eq=False)
class ScoreMixing:
    """Whether friends have neighbouring values of a number, or related values of two columns."""

    scores: Scores
    pairs: np.ndarray
    """Rows of two variables, which may be the same."""
    products: np.ndarray
    """For each pair, the weighted mean over edges of one's score at one end times the other's at
    the other end, in units of SCORE_UNIT². Edges weigh as they do for the bits."""
    errors: np.ndarray
    """The standard error of each."""

    def check(self, model: Any) -> None:
        pairs, count = self.pairs, len(self.scores.absent)
        require(pairs.shape[1:] == (2,) and pairs.dtype.kind == "i", "pairs that are not scores")
        require(np.all((pairs >= 0) & (pairs < count)), "a pair of scores out of range")
        check_correlations(self.products, self.errors, len(pairs))
