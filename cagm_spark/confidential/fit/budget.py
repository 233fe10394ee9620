"""How the default method allocates ε, from ε, the public sizes and the noisy degrees.

Each query gets what it needs for a small error, within limits set as parts of ε. Finding the
communities gets the rest of the edge budget. Once that is ample, the pair counts share it.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cagm_spark.confidential.fit.allocation import share
from cagm_spark.confidential.fit.attributes import edge_budget
from cagm_spark.confidential.fit.communities.schedule import ample_epsilon, label_count
from cagm_spark.confidential.fit.homophily import HomophilyBudget, homophily_budget
from cagm_spark.confidential.fit.shape import ShapeBudget, shape_budget
from cagm_spark.model.schema import Schema

PAIRS, PAIRS_NEED = (0.02, 0.05), 0.24  # buys blocks, whose number grows as its square root
SURPLUS_TO_PAIRS = 0.5  # of what the race has beyond an ample ε: finer blocks then keep more
SPARE_TO_PAIRS, SPARE_TO_SPLIT = Fraction(1, 10), Fraction(1, 2)
"""Where no communities are sought, their budget goes to these, and what is left to the shape."""


@dataclass(frozen=True)
class Budget:
    communities: Fraction
    pairs: Fraction
    split: Fraction
    """For intra and inter degrees, which are asked only where no communities are sought."""
    shape: ShapeBudget
    homophily: HomophilyBudget

    @property
    def spare(self) -> Fraction:
        """At most what is left once every other query has what it needs."""
        return self.communities + self.split


def split_budget(
    epsilon: Fraction, left: Fraction, degree: np.ndarray, given: bool, schema: Schema
) -> Budget:
    """Allocate all that is `left` under the edge relation."""
    shape = shape_budget(epsilon, degree, Fraction(0))
    homophily = homophily_budget(epsilon, degree, schema)
    pairs, attributes = share(epsilon, *PAIRS, PAIRS_NEED), edge_budget(epsilon, schema)
    rest = left - shape.edge - pairs - homophily.edge - attributes
    if not given and label_count(degree, float(rest)) > 1:
        surplus = share(rest, 0, 1, (float(rest) - ample_epsilon(degree)) * SURPLUS_TO_PAIRS)
        return Budget(rest - surplus, pairs + surplus, Fraction(0), shape, homophily)
    shape = shape_budget(epsilon, degree, rest * (1 - SPARE_TO_PAIRS - SPARE_TO_SPLIT))
    return Budget(
        Fraction(0), pairs + rest * SPARE_TO_PAIRS, rest * SPARE_TO_SPLIT, shape, homophily
    )
