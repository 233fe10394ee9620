"""What an executor does: build a shard, or match the edges between shards."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from cagm_spark.graph.tiles import split_by
from cagm_spark.runtime.spark.blocks import Block, Item, concatenate
from cagm_spark.sample import edge_set, swaps
from cagm_spark.sample.cliques import Planted, plant
from cagm_spark.sample.matching import Matching
from cagm_spark.sample.mixing import Mixing
from cagm_spark.sample.parameters import SamplerParameters
from cagm_spark.sample.part import Part
from cagm_spark.sample.primitives import running_within
from cagm_spark.sample.rewire import Rewiring, corners, totals
from cagm_spark.sample.triangle_plan import dealt, pairs_of, replanned

VERTEX_FIELDS = ("index", "id", "block", "community", "degree", "vector")
TRIALS = {True: 3, False: 7}  # the most builds that calibrate, by whether the graph is small
SWEEPS = {True: 12, False: 1.5}  # offers of a trade to each stub, likewise
TOO_FEW, TOO_MANY = (0.025, 0.05), (0.1, 0.05)
"""A large graph's rewiring can mend so much of a trial's triangles and clustering."""
SURPLUS = 0.01  # trials aim high, since it breaks triangles more easily than it makes them
WITHIN_REACH = 1.2, 1.04  # a class that misses its plan by more, at first or later, cannot meet it
CALIBRATED = 0.02  # no trial follows one whose degree classes are this near their plan
LARGEST_BOOST, LARGEST_TILT = 4, 0.5


def _take(vertices: Block, at: np.ndarray) -> Block:
    return {
        name: vertices[name].take(at)
        if isinstance(vertices[name], pa.Array)
        else vertices[name][at]
        for name in VERTEX_FIELDS
    }


def _part(vertices: Block, stubs: np.ndarray, quotas: np.ndarray) -> Part:
    """The part, with its blocks numbered from 0."""
    names, first, block = np.unique(vertices["block"], return_index=True, return_inverse=True)
    quotas = np.column_stack([np.searchsorted(names, quotas[:, :2]), quotas[:, 2]])
    community, degree = vertices["community"][first], vertices["degree"]
    locality = vertices.get("locality", np.zeros(len(block), np.float32))
    return Part(block, community, degree, stubs, quotas, locality)


def _mixing(vertices: Block, part: Part, p: SamplerParameters, rng: np.random.Generator) -> Mixing:
    mixing = Mixing(p.mixing, vertices["community"], vertices["degree"], vertices["vector"])
    if p.mixing.chance is not None:
        mixing.localise(part.random_edges(rng))
    return mixing


def localised_mixing(
    shard: Block, p: SamplerParameters, rng: np.random.Generator
) -> tuple[Part, Mixing]:
    part = _part(shard, shard["stubs"], shard["quotas"])
    return part, _mixing(shard, part, p, rng)


def _calibrated(
    shard: Block, part: Part, mixing: Mixing, p: SamplerParameters, rng: np.random.Generator
) -> Planted:
    """Cliques such that, with the triangles that chance adds, each degree class meets its plan.

    A large graph has little rewiring to fall back on. There the classes that can meet their plan
    make up for the others, and the best trial is kept.
    """
    degree, planned, n = part.degree, shard["planned"].astype(float), len(part.degree)
    size = (2 * np.log2(np.maximum(degree, 1))).astype(np.int64)
    by_degree = Mixing(p.mixing.of_degrees(), shard["community"], degree, shard["vector"])
    by_degree.wanted = mixing.wanted[: len(by_degree.wanted)]
    measured, goal = by_degree.targets.errors < 1, shard["goal"] * [1 + SURPLUS, 1]
    boost, luck, tilt = np.ones(size.max(initial=0) + 1), rng.random(n), 0.0
    best, least = None, np.inf

    def planted() -> Planted:
        triangles = np.floor(np.minimum(planned * boost[size], pairs_of(degree)) + luck)
        return plant(part, triangles, shard["isolated"], rng, tilt, p.firm_quotas)

    for turn in range(TRIALS[p.small] if planned.any() else 0):
        made = planted()
        trial = Matching(part, made._replace(table=made.table.copy()), rng)
        trial.mix(by_degree, SWEEPS[p.small] / 4)
        unmet = (by_degree.wanted - by_degree.correlations(trial.edges()))[measured].sum()
        tilt = float(np.clip(tilt + unmet, -LARGEST_TILT, LARGEST_TILT))
        built = corners(trial.edges(), n)
        ratio = (np.bincount(size, planned) + 3) / (np.bincount(size, built) + 3)
        boost = np.minimum(boost * ratio.clip(1 / 4, 2), LARGEST_BOOST)
        miss = np.abs(ratio - 1)[size] * planned
        if np.all(totals(miss, degree) <= CALIBRATED * totals(planned, degree)):
            return planted() if p.small else made
        if not p.small and np.all(goal > 0):
            excess = totals(built, degree) / goal - 1
            error = np.maximum(excess / TOO_MANY, -excess / TOO_FEW).max()
            if turn and error < least:
                best, least = made, error
            if least <= 1:
                break
            expected = np.where(ratio[size] < WITHIN_REACH[turn > 0], planned, built)
            planned = replanned(planned, expected, degree, goal)
    return best or planted()


def _sent(key: int, shard: Block, matching: Matching) -> Iterator[Item]:
    """The stubs that the shard owes to each task for cross-shard edges."""
    block, kind, task, counts = shard["send"].T
    names = np.unique(shard["block"])
    own = kind * len(names) + np.searchsorted(names, block)
    vertex, spare = matching.spare
    row = np.repeat(np.arange(len(own)), counts)
    stubs = vertex[np.searchsorted(spare, own)[row] + running_within(own[row], np.ones_like(row))]
    for target, rows in split_by(task[row]):
        at, place = np.unique(stubs[rows], return_inverse=True)
        table = np.bincount(2 * place + kind[row[rows]], minlength=2 * len(at)).reshape(-1, 2)
        yield target, key + 1, _take(shard, at) | {"stubs": table.astype(np.int32)}


def spared(shard: Block) -> int:
    """How many small components to keep. Where there are isolated edges, larger ones come too."""
    return int(shard["isolated"].sum()) * 3 // 4


def build_shard(key: int, shard: Block, p: SamplerParameters) -> Iterator[Item]:
    """The finished shard under its own key, and stubs under the keys of cross-shard tasks."""
    rng, size = p.rng(2, key), int(shard["quotas"][:, 2].sum())
    part, mixing = localised_mixing(shard, p, rng)
    planted = _calibrated(shard, part, mixing, p, rng)
    if p.mixing.correlation:
        # Cliques are few and dense, so trading attributes among them goes a long way.
        cliques = Rewiring(planted.edges, part.block, part.degree, mixing, rng)
        cliques.improve(p.work(size) / 2, np.inf, [swaps.TRADE])
    matching = Matching(part, planted, rng)
    matching.mix(mixing, SWEEPS[p.small])
    edges = matching.edges()
    graph = Rewiring(edges, part.block, part.degree, mixing, rng)
    graph.aim(shard["goal"], triangles := corners(edges, len(part.block)))
    if p.small and not np.isnan(shard["goal"][0]):
        graph.shape(dealt(shard["planned"], triangles, part.degree, rng), p.refinement(size))
    graph.finish(2 * p.work(size), p.refinement(size), spared(shard), [swaps.MIX, swaps.TRADE])

    shard = shard | {"vector": mixing.tallies.vector}
    done = {name: shard[name] for name in (*VERTEX_FIELDS, "isolated", "stubs", "quotas")}
    reached = np.nan_to_num(shard["goal"]) - graph.gap
    yield key, 0, done | {"edges": graph.edges(), "reached": reached}
    yield from _sent(key, shard, matching)


def build_cross(key: int, parts: list[Block], p: SamplerParameters) -> Block:
    """Match the stubs that shards have sent. `parts` starts with the quotas."""
    rng, sent = p.rng(3, key), concatenate(parts[1:])
    order = np.argsort(sent["block"], kind="stable")
    vertices, stubs = _take(sent, order), sent["stubs"][order].sum(1, dtype=np.int32)
    # With each block as its own community, no repair can move an edge into another task's pairs.
    stubs = np.stack([0 * stubs, stubs])
    part = _part(vertices | {"community": vertices["block"]}, stubs, parts[0]["quotas"])
    table = edge_set.new_table(int(part.quotas[:, 2].sum()))
    matching = Matching(
        part, Planted(np.zeros((0, 2), np.int32), stubs, part.quotas, table, part.locality), rng
    )
    matching.mix(_mixing(vertices, part, p, rng), SWEEPS[p.small])
    return {"index": vertices["index"], "id": vertices["id"], "edges": matching.edges()}
