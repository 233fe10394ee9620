"""Ask how fragmented the graph is: how many small cliques have no edge to anything else."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from cagm_spark.confidential.queries.structure import LARGEST_ISLAND, Islands
from cagm_spark.graph.chunks import sums_by
from cagm_spark.privacy.curator import Curator

FIRST_LOOK, SECOND_LOOK = Fraction(1, 200), Fraction(1, 40)  # of ε
SIZES = np.arange(2, LARGEST_ISLAND + 1)
CLEAR = SIZES + 4  # in Laplace scales; a false count does the more harm, the larger its cliques
WORTH_A_PASS = 0.1  # the islands that the degrees would allow, for each vertex
FRAGMENTED, HIDDEN = 0.1, 0.02
"""The second look is taken if islands were seen to hold the first share of the vertices, and those
lost in the noise could hold the second."""


def _least(epsilon: Fraction) -> np.ndarray:
    """By size, the count that stands out from the noise."""
    return CLEAR * float(Islands.sensitivity.scale(epsilon))


def noisy_islands(
    curator: Curator, degree: np.ndarray, spare: Callable[[np.ndarray], Fraction]
) -> tuple[int, ...]:
    """By size from 2. It is asked only if there are small vertices enough for an answer to show.

    `spare` gives, for the degrees, the ε that the other queries would leave for the communities.
    """
    n, possible = len(degree), sums_by(degree, size=LARGEST_ISLAND)[SIZES - 1] // SIZES

    def look(epsilon: Fraction) -> np.ndarray:
        noisy = curator.counts(Islands(), epsilon)
        return np.minimum(noisy, possible) * (noisy > _least(epsilon))

    least = _least(first := curator.epsilon * FIRST_LOOK)
    if possible.sum() < WORTH_A_PASS * n or np.all(possible < 2 * least):
        return (0,)
    seen = look(first)
    hidden = np.minimum(least, possible) * (seen == 0)
    second = curator.epsilon * SECOND_LOOK
    if seen @ SIZES > FRAGMENTED * n and hidden @ SIZES > HIDDEN * n and second < spare(degree) / 4:
        seen = look(second)
    return tuple(seen.tolist())
