"""Private label propagation: the public side of the race, which sets its priors and its pace.

Nothing here bears on the guarantee, which holds for any priors and any stopping rule. The
constants were chosen for modularity kept, on the graphs of docs/datasets.md together. FEW_VOTES and
EPOCH_EDGES act only on large graphs. They were chosen on a hundred copies of Facebook, and checked
on copies of Twitter and of Wisconsin, where no other pace that was tried kept more modularity.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from cagm_spark.confidential.fit.communities.correction import corrected, correction_budget
from cagm_spark.confidential.fit.communities.schedule import schedule, size_penalty
from cagm_spark.confidential.queries.triangles import HubResponses
from cagm_spark.confidential.queries.votes import Votes
from cagm_spark.graph.chunks import sums_by
from cagm_spark.graph.ordering import falling_order, placed
from cagm_spark.postprocess.blocks import time_blocks
from cagm_spark.postprocess.degrees import NoisyDegrees
from cagm_spark.postprocess.seed_clustering import cluster_seeds
from cagm_spark.privacy.curator import Curator
from cagm_spark.runtime.machine import tidy
from cagm_spark.runtime.progress import Progress

if TYPE_CHECKING:
    from cagm_spark.privacy.race import Race

HUBS_FIRST = 2.5  # the power of a vertex's degree in its rate: hubs give the most votes
SIZE_PRIOR = -0.1  # the power of a label's volume in its rate
LAST_VOLUME = 0.2  # the penalty on a label's size fades out as this last share of the volume joins
EPOCHS, EPOCH_EDGES = 128, 2e9  # priors are renewed so often, or as often as these visits allow
SLOW_START = 2.5  # the joins so far grow as this power of the epoch, since early ones matter most
ROUND_VERTICES, ROUNDS = 10_000, (2, 32)  # an epoch aims at a round for each so many vertices
HEAD_START = 10.0  # the log-rate by which a stage starts slower if it has votes already
FEW_VOTES = 0.1  # a stage may hurry once its waiting volume is this share of the joined volume
EVIDENCE_A_LABEL = 8.0  # a later stage chooses among exp(ε × its votes / this) labels
HUBS = 128  # so many seeds' responses are handed on; among more, too few pairs are adjacent


@dataclass(frozen=True)
class Blocks:
    block: np.ndarray
    label: np.ndarray
    """The race's, by block, numbered from 0."""
    hubs: HubResponses | None
    """None where there were no seed vertices."""


def _hub_responses(largest: np.ndarray, answers: np.ndarray, flip: float) -> HubResponses:
    odds = round((1 - flip) / max(flip, 1e-9))
    return HubResponses(largest, answers[: math.comb(len(largest), 2)].copy(), odds)


def _classes(degree: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each vertex's half-octave of degree, and a column of the classes' mean degrees."""
    octave = np.rint(2 * np.log2(degree)).astype(np.int64)
    classes = (np.cumsum(np.bincount(octave) > 0) - 1)[octave]
    return classes, (np.bincount(classes, degree) / np.bincount(classes))[:, None]


def _stride(rate: np.ndarray, waiting: np.ndarray, rounds: int) -> float:
    """How far a large stage's log-rates may rise after an epoch that missed its quota.

    Once few votes are still to come, joins grow far more slowly than the rate and waiting gains
    little. Any sooner, haste costs modularity. A round that gathers all the hazard of the last
    epoch still takes vertices in their order, unless most would then join without any vote.
    """
    unvoted = rounds * waiting @ np.exp(np.minimum(rate, 0)).sum(1)
    return math.log(min(rounds, (waiting.sum() + 1) / (unvoted + 1)))


def _run(
    race: Race, degree: np.ndarray, volume: np.ndarray, first: int, last: int, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """The label and the round of each vertex of one stage. `volume` is the labels' so far."""
    n, size, total = len(degree), last - first, degree.sum(dtype=float)
    classes, typical = _classes(degree[first:last])
    epochs = np.clip(EPOCH_EDGES / total * 2, EPOCHS / 3, min(EPOCHS, math.sqrt(4 * n)))
    rounds = int(np.clip(size / ROUND_VERTICES, *ROUNDS))
    pace = -math.log(len(volume) * (typical[classes] ** HUBS_FIRST).sum() * rounds)
    pace -= HEAD_START * (first > 0)
    label, time, done, clock = np.zeros(size, np.int32), np.zeros(size, np.int32), 0, 0
    left = np.bincount(classes)
    while done < size:
        progress = ((first + done) / n) ** (1 / SLOW_START) + 1 / epochs
        quota = int(np.clip(n * progress**SLOW_START - first - done, 1, size - done))
        # Near the end no label can swallow another, and those who wait are smaller than they seem.
        fading = min((1 - volume.sum() / total) / LAST_VOLUME, 1) ** 2
        prior = HUBS_FIRST * np.log(typical) - np.minimum(fading * penalty * typical * volume, 1e4)
        prior += SIZE_PRIOR * np.log(0.2 + volume / (volume.mean() + 1))
        waiting = left > 0
        # Once every waiting vertex is held back by its prior, the clock need not wait for it.
        lag = min(prior[waiting].max(), 0)
        joins = race.epoch(prior + pace - lag, 2 * rounds, quota)
        label[joins.vertex], time[joins.vertex] = joins.label, clock + 1 + joins.round
        volume += np.bincount(joins.label, degree[first + joins.vertex], len(volume))
        left -= np.bincount(classes[joins.vertex], minlength=len(left))
        done, clock = done + len(joins.vertex), clock + joins.rounds
        step = np.clip(math.log(quota * joins.rounds / rounds / (len(joins.vertex) + 0.1)), -4, 3)
        settled = left @ typical[:, 0] < FEW_VOTES * volume.sum()
        if rounds == ROUNDS[1] and len(joins.vertex) < quota and settled:
            step = max(step, _stride(prior + pace - lag, left, 2 * rounds))
        pace += step
    return label, time


def private_blocks(
    curator: Curator,
    degrees: NoisyDegrees,
    count: int,
    epsilon: Fraction,
    meanwhile: Callable[[HubResponses | None], None],
) -> Blocks:
    """About `count` blocks, each a part of one label.

    `meanwhile` is called whenever a race begins, which leaves Spark free for other work.
    """
    correction = correction_budget(degrees.sequence, epsilon)
    epsilon -= correction
    plan, level = schedule(degrees.sequence, float(epsilon)), degrees.level
    penalty = size_penalty(degrees.sequence, float(epsilon), plan.labels)
    order, n = falling_order(level), len(level)  # the arrays below are in this order
    degree = np.maximum(degrees.posterior.mean, 1).astype(np.float32)[level[order]]
    total, labels = degree.sum(dtype=float), plan.labels
    label, time = np.zeros(n, np.min_scalar_type(-labels - count)), np.zeros(n, np.int32)
    progress = Progress("The search for communities")
    query, hubs = Votes(placed(order), plan.ends), None
    largest = order[: min(plan.seeds, HUBS)].copy()
    del order
    with curator.propagation(query, epsilon) as stages:
        for first, last in zip(plan.ends[:-1].tolist(), plan.ends[1:].tolist(), strict=True):
            known = slice(first)
            if last == plan.seeds:
                answers, sizes = stages.respond(), degrees.sequence[:last]
                label[:last], time[:last] = cluster_seeds(answers, stages.flip, sizes, labels)
                hubs = _hub_responses(largest, answers, stages.flip)
                continue
            # Vertices with votes to spare can tell the earlier stages' blocks apart.
            votes = float(np.median(degree[first:last])) * degree[known].sum(dtype=float) / total
            finer = math.exp(min(float(epsilon) * votes / EVIDENCE_A_LABEL, math.log(count / 2)))
            if first > plan.seeds and finer > 2 * labels:
                label[known] = time_blocks(label[known], time[known], degree[known], int(finer))
                labels = int(label.max()) + 1
            race = stages.race(label[known], labels, _classes(degree[first:last])[0])
            meanwhile(hubs)
            volume = sums_by(label[known], degree[known], labels)
            label[first:last], rounds = _run(race, degree, volume, first, last, penalty / total)
            time[first:last] = time.max() + rounds
            del race
            progress.reached(volume.sum() / total)
    order = placed(query.position)
    del stages, query
    tidy()
    if correction:
        label = corrected(curator, order, label, time, degree, correction)
    block = time_blocks(label, time, degree, count)
    of_block = np.zeros(block.max() + 1, np.int64)
    of_block[block] = label
    return Blocks(placed(order, block), np.unique(of_block, return_inverse=True)[1], hubs)
