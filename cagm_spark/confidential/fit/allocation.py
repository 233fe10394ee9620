"""Parts of ε as exact fractions, and the first ones, which follow from the vertex count alone."""

from __future__ import annotations

from fractions import Fraction

DEGREES, DEGREES_IF_GIVEN = Fraction(6, 100), Fraction(40, 100)
"""Enough to tell hubs from the rest. With a public partition, there is far more to spare."""
DEGREE_SUMS = 0.005, 0.04  # the least and the most
DEGREE_SUMS_NEED = 150  # ε × vertices at which the edge count errs by about a hundredth


def share(epsilon: Fraction, low: float, high: float, needed: float = 0.0) -> Fraction:
    """`needed`, kept between two shares of ε, as an exact fraction."""
    return epsilon * Fraction(round(min(max(needed / epsilon, low), high) * 10_000), 10_000)


def degree_budgets(epsilon: Fraction, vertices: int, given: bool) -> tuple[Fraction, Fraction]:
    """For each vertex's degree, and for the clipped sums. `given` says that the partition is."""
    each = epsilon * (DEGREES_IF_GIVEN if given else DEGREES)
    return each, share(epsilon, *DEGREE_SUMS, DEGREE_SUMS_NEED / vertices)
