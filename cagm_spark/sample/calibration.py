"""Build a shard on trial until, with the triangles that chance adds, it meets its plan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cagm_spark.runtime.spark.blocks import Block
from cagm_spark.sample.cliques import plant
from cagm_spark.sample.matching import Matching
from cagm_spark.sample.mixing import Mixing
from cagm_spark.sample.parameters import Calibration, SamplerParameters
from cagm_spark.sample.part import Part
from cagm_spark.sample.rewire import corners, totals
from cagm_spark.sample.triangle_plan import DEGREE_CLASSES, degree_class, pairs_of, replanned

TRIALS = {True: 3, False: 7}  # the most builds that calibrate, by whether the graph is small
TOO_FEW, TOO_MANY = (0.025, 0.05), (0.1, 0.05)
"""A large graph's rewiring can mend so much of a trial's triangles and clustering."""
SURPLUS = 0.01  # trials aim high, since it breaks triangles more easily than it makes them
WITHIN_REACH = 1.2, 1.04  # a class that misses its plan by more, at first or later, cannot meet it
CALIBRATED = 0.02  # no trial follows one whose degree classes are this near their plan
LARGEST_BOOST, LARGEST_TILT = 4, 0.5
BOOST_STEPS = 6


class Calibrated(NamedTuple):
    matching: Matching
    calibration: Calibration
    """What a further trial would have used."""


def _boosted(
    boost: np.ndarray, ratio: np.ndarray, planned: np.ndarray, degree: np.ndarray
) -> np.ndarray:
    """The boost at which each degree class asks for `ratio` times as many triangles.

    A vertex that asks for all it can have takes no more, so the others must make up for it.
    """
    size, most = degree_class(degree), pairs_of(degree)

    def asked(boost: np.ndarray) -> np.ndarray:
        return np.bincount(size, np.minimum(planned * boost[size], most), DEGREE_CLASSES) + 1e-9

    wanted = asked(boost) * ratio
    for _ in range(BOOST_STEPS):
        boost = np.minimum(boost * wanted / asked(boost), LARGEST_BOOST)
    return boost


def calibrated(
    shard: Block,
    part: Part,
    mixing: Mixing,
    p: SamplerParameters,
    rng: np.random.Generator,
    start: Calibration | None = None,
) -> Calibrated:
    """The shard's edges, before they are mixed by attribute and rewired.

    A large graph has little rewiring to fall back on. There the degree classes that can meet their
    plan make up for the others, and the best trial is kept. A `start` stands for the first trial.
    """
    degree, size, luck = part.degree, degree_class(part.degree), rng.random(len(part.degree))
    by_degree = Mixing(p.mixing.of_degrees(), shard["community"], degree, shard["vector"])
    by_degree.wanted, by_degree.prior = mixing.wanted[: len(by_degree.wanted)], mixing.prior
    measured, goal = by_degree.targets.errors < 1, shard["goal"] * [1 + SURPLUS, 1]
    plan, boost, tilt = start or (np.ones(DEGREE_CLASSES), np.ones(DEGREE_CLASSES), 0.0)
    planned = np.minimum(shard["planned"] * plan[size], pairs_of(degree))
    best, least = None, np.inf

    def matched() -> Matching:
        triangles = np.floor(np.minimum(planned * boost[size], pairs_of(degree)) + luck)
        return Matching(
            part, plant(part, triangles, shard["isolated"], rng, tilt, p.firm_quotas), rng
        )

    def ratio_of(wanted: np.ndarray, found: np.ndarray) -> np.ndarray:
        above, below = (np.bincount(size, x, DEGREE_CLASSES) + 3 for x in (wanted, found))
        return above / below

    for turn in range(start is not None, TRIALS[p.small] if planned.any() else 0):
        trial = matched()
        trial.mix(by_degree, p.sweeps / 4)
        edges = trial.edges()
        unmet = (by_degree.wanted - by_degree.correlations(edges))[measured].sum()
        tilt = float(np.clip(tilt + unmet, -LARGEST_TILT, LARGEST_TILT))
        ratio = ratio_of(planned, built := corners(edges, len(degree)))
        boost = _boosted(boost, ratio.clip(1 / 4, 2), planned, degree)
        miss = np.abs(ratio - 1)[size] * planned
        if np.all(totals(miss, degree) <= CALIBRATED * totals(planned, degree)):
            best = None if p.small else trial
            break
        if not p.small and np.all(goal > 0):
            excess = totals(built, degree) / goal - 1
            error = np.maximum(excess / TOO_MANY, -excess / TOO_FEW).max()
            if turn and error < least:
                best, least = trial, error
            expected = np.where(ratio[size] < WITHIN_REACH[turn > 0], planned, built)
            planned = replanned(planned, expected, degree, goal)
            if least <= 1:
                break
    reached = Calibration(ratio_of(planned, shard["planned"]), boost, tilt)
    return Calibrated(best or matched(), reached)
