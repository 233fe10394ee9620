"""The public plan of label propagation, from ε and the noisy degrees alone."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cagm_spark.graph.chunks import sums_by
from cagm_spark.postprocess.seed_clustering import seed_count

STAGE_EDGES = 12_000_000  # among the vertices of one stage, if edges fell by degree alone
STAGE_VOTES = 40_000_000  # the driver holds these: a stage's edges, with those to earlier ones
STAGE_VOLUME = 60_000_000  # the most edge ends in a stage, and so the most votes on any graph
LEAST_EVIDENCE = 0.3  # below this ε × mean degree, the budget is better spent on other things
LABELS, BY_SIZE, BY_EVIDENCE = 0.38, 0.3, 0.4
"""A power law through the best label counts of nine public graphs. The optimum is flat."""
DECISIVE_VOTE, FEW_VOTES, MOST_DECISIVE = 2.0, 12.0, 3.0
"""From this ε on, one vote can pick a label, so a graph of smaller degrees can afford more."""
AMPLE_EPSILON, AMPLE_VOTES = 3.5, 60.0
"""Past both this ε and this ε × typical degree, further labels only cut real communities apart."""
RESOLUTION, RESOLUTION_A_LABEL = 1.8, 1 / 10
"""A label must beat the votes that its size alone would draw, so many times over."""


@dataclass(frozen=True)
class Schedule:
    labels: int
    seeds: int
    """So many of the largest vertices are clustered together, from randomised responses."""
    ends: np.ndarray
    """Where the stages end, by falling noisy degree. The seeds, if any, are the first stage."""


def _typical(degree: np.ndarray) -> float:
    numbers = sums_by(degree)[1:]
    return math.exp(numbers @ np.log1p(np.arange(len(numbers))) / numbers.sum())


def ample_epsilon(degree: np.ndarray) -> float:
    """Past it, a typical vertex is sure of its label already."""
    return max(AMPLE_EPSILON, AMPLE_VOTES / _typical(degree))


def useful_epsilon(degree: np.ndarray) -> float:
    """The ample ε, or that at which one vote singles out a vertex among all, if that is less."""
    return min(ample_epsilon(degree), math.log(np.count_nonzero(degree) + 1))


def size_penalty(degree: np.ndarray, epsilon: float, labels: int) -> float:
    """What a label's log-rate loses for each vote that its size alone would draw.

    Among many labels it takes more to keep one from swallowing the others. That need stops growing
    with ε once votes are both decisive and plenty, where more would only cut large communities up.
    """
    plenty = max(DECISIVE_VOTE, AMPLE_VOTES / 2 / _typical(degree))
    return max(RESOLUTION * epsilon, RESOLUTION_A_LABEL * labels * min(epsilon, plenty))


def label_count(degree: np.ndarray, epsilon: float) -> int:
    """More labels keep more communities apart, but a choice among them takes more votes.

    The count grows with the votes of a typical vertex, and with the effective number of vertices,
    which is small where a few hubs hold most of the edges.
    """
    if epsilon * degree.mean() < LEAST_EVIDENCE:
        return 1
    numbers, typical = sums_by(degree), _typical(degree)
    size = float(degree.sum()) ** 2 / (numbers @ np.arange(len(numbers)) ** 2.0)
    epsilon = min(epsilon, useful_epsilon(degree))
    decisive = math.sqrt(
        np.clip(min(epsilon / DECISIVE_VOTE, FEW_VOTES / typical), 1, MOST_DECISIVE)
    )
    return max(2, round(LABELS * size**BY_SIZE * (epsilon * typical) ** BY_EVIDENCE * decisive))


def _stage_volumes(total: float) -> Iterator[float]:
    """The edge ends up to each cut. The first v of them have about v² / (2 total) edges within."""
    most, reached = min(math.sqrt(2 * total * STAGE_EDGES), STAGE_VOLUME), 0.0
    while True:
        reached = min(reached + most, math.sqrt(reached**2 + 2 * total * STAGE_VOTES))
        if reached >= total - 1:
            return
        yield reached


def schedule(degree: np.ndarray, epsilon: float) -> Schedule:
    """`degree` is the noisy sequence, falling."""
    seeds, running = seed_count(degree, epsilon), np.cumsum(degree)
    cuts = np.searchsorted(running, np.fromiter(_stage_volumes(float(running[-1])), float))
    ends = np.unique(np.r_[0, seeds, cuts[cuts > seeds], len(degree)])
    return Schedule(label_count(degree, epsilon), seeds, ends)
