"""Ask for the degrees: each vertex's own, and their distribution."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cagm_spark.confidential.queries.structure import ClippedDegreeSums, Degrees
from cagm_spark.postprocess.degrees import NoisyDegrees, bin_bounds, body_sequence, laplace_variance
from cagm_spark.privacy.curator import Curator

HUBS = 32  # the most vertices that keep their own noisy degree; a smooth tail serves the others


@dataclass(frozen=True)
class RoughDegrees:
    """Each vertex's noisy degree, the hubs among them, and the bins in which to sum the others."""

    estimate: np.ndarray
    scale: float
    hubs: np.ndarray
    bounds: np.ndarray

    def refined(self, sums: np.ndarray, variance: float) -> NoisyDegrees:
        """`sums` are the noisy clipped sums of all the degrees, in `bounds`."""
        noisy, others = (
            sums - len(self.hubs) * np.diff(self.bounds),
            len(self.estimate) - len(self.hubs),
        )
        body = body_sequence(noisy, self.bounds, others, math.sqrt(variance))
        return NoisyDegrees.of(self.estimate, self.scale, np.r_[self.hubs, body].astype(np.int32))


def rough_degrees(curator: Curator, each: Fraction) -> RoughDegrees:
    estimate, scale = curator.counts(Degrees(), each), float(Degrees.sensitivity.scale(each))
    n = len(estimate)
    estimate = np.clip(estimate, -(1 << 30), 1 << 30, out=estimate).astype(np.int32)
    ordered = np.clip(np.sort(estimate)[::-1], 0, max(n - 1, 0))
    # A noisy degree stands for itself where noise alone would not reach so high.
    clear = ordered[ordered >= 2 * scale * math.log(n + 1)]
    hubs = clear if scale <= 0.5 else clear[:HUBS]
    rest = int(ordered[len(hubs)]) if len(hubs) < n else 0
    top = min(rest + math.ceil(2 * scale), n - 1, *hubs[-1:])
    return RoughDegrees(estimate, scale, hubs, bin_bounds(max(top, 0)))


def noisy_degrees(curator: Curator, each: Fraction, sums: Fraction) -> NoisyDegrees:
    """`each` and `sums` are the two queries' budgets."""
    rough = rough_degrees(curator, each)
    query = ClippedDegreeSums(rough.bounds)
    variance = laplace_variance(query.sensitivity.scale(sums))
    return rough.refined(curator.counts(query, sums), variance)
