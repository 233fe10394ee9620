"""Global rewiring, which sees the triangles that span shards: on the driver, or in the shards."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cagm_spark.model.structure import Structure
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.blocks import Block, Item
from cagm_spark.runtime.threads import in_threads
from cagm_spark.sample import swaps
from cagm_spark.sample.build import localised_mixing, spared
from cagm_spark.sample.calibration import TOO_FEW, TOO_MANY
from cagm_spark.sample.mixing import Mixing
from cagm_spark.sample.parameters import SamplerParameters
from cagm_spark.sample.rewire import Rewiring, corners, totals
from cagm_spark.sample.shards import ordered_blocks, targets
from cagm_spark.sample.shortfall import made_up

SHARD_ROUNDS = 3
TOLERANCE = np.array([0.007, 0.02])  # of a large graph, in triangles and in clustering
EASE = 0.5  # the part of what rewiring can mend that is asked of a shard, while others can help
SHORTFALL = 0.002  # the share of the edges that a large graph may lack
CHECKED_EDGES = 2_000_000  # the triangles that span shards are counted among about so many


class Outcome(NamedTuple):
    vectors: np.ndarray
    edge_count: int
    reached: np.ndarray
    """What the graph has of `targets`."""


def summary(built: Block) -> Block:
    """What the driver needs of a shard, or of a task's cross-shard edges."""
    names = ("index", "vector", "isolated", "reached") if "reached" in built else ()
    return {name: built[name] for name in names} | {"edges": built["index"].take(built["edges"])}


def _traded(parts: Iterable[Block], vectors: np.ndarray) -> np.ndarray:
    vectors = vectors.copy()
    for part in parts:
        if "vector" in part:
            vectors[part["index"]] = part["vector"]
    return vectors


def extract(part: Block, edge_count: int) -> Block:
    """A `summary` with only the edges whose ends have the same colour, by a hash."""
    colours, ends = max(1, -(-edge_count // CHECKED_EDGES)), part["edges"].astype(np.uint32)
    for odd in (0x9E3779B1, 0x85EBCA6B):
        ends *= np.uint32(odd)
        ends ^= ends >> np.uint32(15)
    some = part["edges"].compress(np.equal(*(ends % np.uint32(colours)).T), 0)
    return part | {"edges": some, "count": len(ends), "colours": colours}


def _totals(edges: list[np.ndarray], s: Structure) -> np.ndarray:
    """The `totals` of a few of the edges, in memory that does not grow with the vertices."""
    some, ends = np.unique(np.concatenate(edges), return_inverse=True)
    return totals(corners(ends.reshape(-1, 2), len(some)), s.intra[some] + s.inter[some])


def _estimated(parts: list[Block], s: Structure, vectors: np.ndarray) -> Outcome:
    """The outcome so far, from an `extract` of every task.

    Shards know their own triangles. The others are estimated by counting among the edges of one
    colour (Pagh and Tsourakakis 2012).
    """
    shards = [part for part in parts if "reached" in part]
    whole, inner = in_threads(lambda some: _totals([x["edges"] for x in some], s), [parts, shards])
    inside = np.sum([part["reached"] for part in shards], 0)
    reached = inside + (whole - inner) * int(parts[0]["colours"]) ** 2
    return Outcome(_traded(shards, vectors), int(sum(x["count"] for x in parts)), reached)


def _near_enough(outcome: Outcome, s: Structure) -> bool:
    return not np.any(np.abs(targets(s) - outcome.reached) > TOLERANCE * targets(s))


def finish_on_driver(
    parts: list[Block], s: Structure, vectors: np.ndarray, p: SamplerParameters
) -> tuple[np.ndarray, Outcome]:
    """The finished edges, from the summaries of all the tasks, whose edges it takes away."""
    short = sum(len(part["edges"]) for part in parts) < (1 - SHORTFALL) * s.edge_count
    if not (p.small or short):
        outcome = _estimated([extract(part, s.edge_count) for part in parts], s, vectors)
        if _near_enough(outcome, s):
            return np.concatenate([part.pop("edges") for part in parts]), outcome
    block, vectors = ordered_blocks(s)[0], _traded(parts, vectors)
    order, place = np.argsort(block, kind="stable").astype(np.int32), np.empty(len(block), np.int32)
    place[order] = np.arange(len(order))
    edges = np.concatenate([place[part.pop("edges")] for part in parts])
    if short or (p.small and len(edges) < s.edge_count):
        edges = made_up(edges, s.degree[order], p.rng(6))
    degree = np.bincount(edges.ravel(), minlength=len(order))
    mixing = Mixing(p.mixing, s.community[order], degree, vectors[order])
    triangles, isolated = corners(edges, len(order)), np.zeros(len(order), bool)
    for part in (part for part in parts if "isolated" in part):
        isolated[place[part["index"]]] = part["isolated"]
    graph = Rewiring(edges, block[order], degree, mixing, p.rng(4), isolated)
    graph.aim(targets(s), triangles)
    refinement = p.refinement(len(edges)) / 4  # the shards have had their share
    del edges
    graph.finish(p.last_work, refinement, sum(s.islands) // 2, [swaps.MIX])
    finished = order[graph.edges()]
    return finished, Outcome(vectors, len(finished), np.nan_to_num(targets(s)) - graph.gap)


def _corrected(
    key: int, shard: Block, factor: np.ndarray, turn: int, p: SamplerParameters
) -> Block:
    rng, edges = p.rng(5, turn, key), shard["edges"]
    part, mixing = localised_mixing(shard, p, rng)
    graph = Rewiring(edges, part.block, part.degree, mixing, rng, shard["isolated"])
    goal = shard["reached"] * factor
    graph.aim(goal, corners(edges, len(part.block)))
    graph.finish(2 * p.work(len(edges)), 0, spared(shard), [])
    return shard | {"edges": graph.edges(), "reached": np.nan_to_num(goal) - graph.gap}


def _shared_out(
    own: dict[int, np.ndarray], gap: np.ndarray, turn: int
) -> tuple[list[int], np.ndarray]:
    """As few evenly spaced shards as can easily close the gap, and the factor on their totals."""
    listed = list(own)
    for step in range(len(listed), 0, -1):
        keys = listed[(step // 2 + turn) % step :: step]
        change = gap / np.maximum(sum(own[key] for key in keys), 1e-9)
        if not np.any(np.maximum(change / TOO_FEW, -change / TOO_MANY) > EASE):
            break
    return keys, np.maximum(1 + change, 0)


def _correct(shards: DataFrame, factor: np.ndarray, turn: int, p: SamplerParameters) -> DataFrame:
    def task(key: int, parts: Iterator[Block]) -> Iterator[Item]:
        yield key, 0, _corrected(key, next(parts), factor, turn, p)

    return blocks.apply(shards, task)


def _extracts(key: int, parts: Iterator[Block], edge_count: int) -> Iterator[Item]:
    yield key, 0, extract(summary(next(parts)), edge_count)


def finish_on_shards(
    shards: DataFrame,
    extracts: DataFrame,
    s: Structure,
    vectors: np.ndarray,
    p: SamplerParameters,
    caches: ExitStack,
) -> tuple[DataFrame, Outcome]:
    """The finished shards. While the whole is off its targets, some of them share the gap."""
    parts = {key: part for key, _, part in blocks.gather(extracts)}
    wanted, outcome = targets(s), _estimated(list(parts.values()), s, vectors)
    for turn in range(SHARD_ROUNDS):
        if _near_enough(outcome, s):
            break
        own = {key: part["reached"] for key, part in parts.items() if "reached" in part}
        keys, factor = _shared_out(own, gap := wanted - outcome.reached, turn)
        chosen = F.col("key").isin(keys)
        fresh = _correct(shards.where(chosen), factor, turn, p)
        caches.callback(fresh.unpersist)
        shards = shards.where(~chosen).unionByName(fresh := blocks.cached(fresh))
        extracts = blocks.apply(fresh, partial(_extracts, edge_count=p.edge_count))
        parts |= {key: part for key, _, part in blocks.gather(extracts)}
        outcome = _estimated(list(parts.values()), s, outcome.vectors)
        if np.nansum(np.abs(wanted - outcome.reached) / np.maximum(np.abs(gap), 1e-9)) > 1.9:
            break  # out of reach
    return shards, outcome
