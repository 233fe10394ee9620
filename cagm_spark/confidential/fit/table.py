"""The outline of the vertex table, by which its queries are planned."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cagm_spark.confidential.queries.attributes import moved_bits
from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.schema import Schema
from cagm_spark.postprocess.hamming import clipping_bound


@dataclass(frozen=True)
class Table:
    """What is public, or already noisy, about the vertex table."""

    schema: Schema
    n: int
    by_weight: np.ndarray
    """The vertices with each Hamming weight. All count as full if that was not measured."""

    @property
    def flags(self) -> int:
        return len(self.by_weight) - 1

    def most_ones(self, cells: float, epsilon: Fraction) -> tuple[int, np.ndarray]:
        """The clipping bound for so many equal counts, and the share of each bit that it keeps."""
        bound, kept = clipping_bound(
            np.arange(self.flags + 1),
            self.by_weight,
            cells,
            lambda most: moved_bits(self.schema, most),
            epsilon,
        )
        return bound, np.where(flag_bits(self.schema), kept, 1.0)
