"""What an executor does: build a shard, or match the edges between shards."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from cagm_spark.graph.tiles import split_by
from cagm_spark.runtime.spark.blocks import Block, Item, concatenate
from cagm_spark.sample import edge_set, swaps
from cagm_spark.sample.brokers import brokered
from cagm_spark.sample.calibration import calibrated
from cagm_spark.sample.cliques import Planted
from cagm_spark.sample.matching import Matching
from cagm_spark.sample.mixing import Mixing
from cagm_spark.sample.parameters import SamplerParameters
from cagm_spark.sample.part import Part
from cagm_spark.sample.primitives import running_within
from cagm_spark.sample.rewire import Rewiring, corners
from cagm_spark.sample.triangle_plan import dealt

VERTEX_FIELDS = ("index", "id", "block", "community", "degree", "vector")


def _take(vertices: Block, at: np.ndarray) -> Block:
    return {
        name: vertices[name].take(at)
        if isinstance(vertices[name], pa.Array)
        else vertices[name][at]
        for name in VERTEX_FIELDS
    }


def _runs(values: np.ndarray) -> np.ndarray:
    """Number the runs of equal values from 0."""
    return np.cumsum(np.diff(values, prepend=values[:1]) != 0)


def _part(vertices: Block, stubs: np.ndarray, quotas: np.ndarray) -> Part:
    """The part, with its blocks numbered from 0 in the order in which they come."""
    block = _runs(vertices["block"])
    names, first = np.unique(vertices["block"], return_index=True)
    quotas = np.column_stack([block[first][np.searchsorted(names, quotas[:, :2])], quotas[:, 2]])
    first.sort()
    community, degree = vertices["community"][first], vertices["degree"]
    locality = vertices.get("locality", np.zeros(len(block), np.float32))
    return Part(block, community, degree, stubs, quotas, locality)


def _mixing(vertices: Block, part: Part, p: SamplerParameters, rng: np.random.Generator) -> Mixing:
    mixing = Mixing(p.mixing, vertices["community"], vertices["degree"], vertices["vector"])
    mixing.localise(part.random_edges(rng))
    return mixing


def localised_mixing(
    shard: Block, p: SamplerParameters, rng: np.random.Generator
) -> tuple[Part, Mixing]:
    part = _part(shard, shard["stubs"], shard["quotas"])
    return part, _mixing(shard, part, p, rng)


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
    """How many other small components to keep. A graph with islands has about half as many."""
    return int(np.sum(1 / (shard["degree"][shard["isolated"]] + 1))) // 2


def _with_brokers(shard: Block, p: SamplerParameters) -> Block:
    if p.measured_stubs:
        return shard
    stubs = brokered(shard["stubs"], shard["block"], shard["planned"], shard["isolated"])
    return shard | {"stubs": stubs}


def pilot(key: int, shard: Block, p: SamplerParameters) -> Block:
    """The fields of the `Calibration` that this shard arrives at."""
    rng, shard = p.rng(9, key), _with_brokers(shard, p)
    return calibrated(shard, *localised_mixing(shard, p, rng), p, rng).calibration._asdict()


def build_shard(key: int, shard: Block, p: SamplerParameters) -> Iterator[Item]:
    """The finished shard under its own key, and stubs under the keys of cross-shard tasks."""
    rng, size, shard = p.rng(2, key), int(shard["quotas"][:, 2].sum()), _with_brokers(shard, p)
    part, mixing = localised_mixing(shard, p, rng)
    matching = calibrated(shard, part, mixing, p, rng, p.calibration_for(key)).matching
    if p.mixing.correlation:
        # Cliques are few and dense, so trading attributes among them goes a long way.
        cliques = Rewiring(matching.cliques, part.block, part.degree, mixing, rng)
        cliques.improve(p.work(size) / 2, np.inf, [swaps.TRADE])
        cliques.bring_together()
    matching.mix(mixing, p.sweeps)
    matching.bring_together(mixing, rng)
    edges = matching.edges()
    graph = Rewiring(edges, part.block, part.degree, mixing, rng, shard["isolated"])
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
    """Match the stubs that shards have sent. `parts` has the quotas, then each shard's stubs."""
    rng, vertices = p.rng(3, key), concatenate(parts[1:])
    stubs = vertices["stubs"].sum(1, dtype=np.int32)
    stubs = np.stack([0 * stubs, stubs])
    # A repair may move an end within its community, but only in the same shard: any other pair of
    # shards may be another task's.
    sender = np.repeat(np.arange(1, len(parts)), [len(sent["block"]) for sent in parts[1:]])
    reach = _runs(sender << 32 | vertices["community"])
    part = _part(vertices | {"community": reach}, stubs, parts[0]["quotas"])
    table = edge_set.new_table(int(part.quotas[:, 2].sum()))
    matching = Matching(
        part, Planted(np.zeros((0, 2), np.int32), stubs, part.quotas, table, part.locality), rng
    )
    matching.mix(mixing := _mixing(vertices, part, p, rng), p.sweeps)
    matching.bring_together(mixing, rng)
    return {"index": vertices["index"], "id": vertices["id"], "edges": matching.edges()}
