"""Cut a model into shards that are built alone.

A shard is a set of related communities with all the edges among them, so it sees its own triangles.
Only a community too large for one shard is split. The edges between shards are matched afterwards,
each pair of shards by one task. The cuts follow from the model, never from the number of executors.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cagm_spark.graph.chunks import chunks, mapped, sums_by
from cagm_spark.graph.ordering import cut_evenly, members_by, order_by, order_within
from cagm_spark.graph.tiles import merge_cells, split_by
from cagm_spark.model.model import Model, Structure
from cagm_spark.model.shape import SMALL_DEGREE, beyond_cliques
from cagm_spark.runtime.spark.blocks import Block, Item
from cagm_spark.sample import islands, quotas
from cagm_spark.sample.mixing import Mixing, settled
from cagm_spark.sample.parameters import SamplerParameters
from cagm_spark.sample.part import Part
from cagm_spark.sample.primitives import running_within
from cagm_spark.sample.rewire import totals
from cagm_spark.sample.triangle_plan import pairs_of, plan_triangles

SHARD_STUBS = 3_000_000
PILOT_SHARE, MOST_PILOTS = 1 / 6, 4  # of the shards; fewer than two pilots would not pay
LEAST_LOCAL = 0.15  # a weaker ring would not show, and would only slow the matching
LINKS_TRIED = 8  # for each community, when related ones are grouped
LOCAL_DEGREE = 48  # half the edges are local at this degree, of a vertex or of a typical neighbour
LOCAL_SHARE = (0, 0.08, 0.25, 0.5), (0, 1, 1, 0)
"""By mean clustering, the share of a small vertex's edges that are local."""


@dataclass(frozen=True)
class Plan:
    count: int
    shards: Iterator[Item]
    """Keyed from 0, the largest first. The tasks for cross-shard edges take the next keys."""
    cross: list[Item]
    """The quotas of each of those tasks."""
    parameters: SamplerParameters
    pilots: Iterator[Item]
    """Some of the shards again, evenly spaced, to be calibrated for the others."""


def targets(s: Structure) -> np.ndarray:
    """The triangles and the sum of local clustering to reach; NaN where there is no target."""
    return np.array([s.triangles, s.clustering], float) * [1, len(s.community)]


def ordered_blocks(s: Structure) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each vertex's block, renumbered in order of community; the blocks' communities; the pairs."""
    label, pairs = (s.community, s.pairs) if s.block is None else (s.block, s.block_pairs)
    community = np.full(max(x.max(initial=0) for x in (label, *pairs.T[:2])) + 1, -1)
    community[label] = s.community
    order = np.argsort(community, kind="stable")[np.count_nonzero(community < 0) :]
    number = np.full(len(community), -1, np.int32)
    number[order] = np.arange(len(order))
    pairs = pairs.astype(np.int64)
    for side in pairs.T[:2]:
        side[:] = number[side]
    return number[label], community[order], pairs.compress(np.minimum(*pairs.T[:2]) >= 0, 0)


def _supply(s: Structure, block: np.ndarray, count: int) -> np.ndarray:
    return np.concatenate([sums_by(block, x, count) for x in (s.intra, s.inter)]).astype(int)


def _grouped(pairs: np.ndarray, volume: np.ndarray) -> np.ndarray:
    """A shard for each community: the most closely related merge first, and the rest are packed."""
    if volume.sum() <= SHARD_STUBS:
        return np.zeros(len(volume), np.int64)
    a, b, edges = quotas.merged(pairs[pairs[:, 0] != pairs[:, 1]]).T
    closest = np.argsort(-edges / np.sqrt(volume[a] * volume[b] + 1), kind="stable")
    parent, size = list(range(len(volume))), volume.tolist()

    def root(c: int) -> int:
        while parent[c] != c:
            parent[c] = c = parent[parent[c]]
        return c

    for row in closest[: LINKS_TRIED * len(volume)].tolist():
        x, y = root(a[row]), root(b[row])
        if x != y and size[x] + size[y] <= SHARD_STUBS:
            parent[y], size[x] = x, size[x] + size[y]
    group = np.array([root(c) for c in range(len(volume))])
    shard, filled, count = np.zeros(len(volume), np.int64), 0, 0
    for c in sorted(np.unique(group).tolist(), key=lambda c: -size[c]):
        if filled and filled + size[c] > SHARD_STUBS:
            filled, count = 0, count + 1
        shard[c], filled = count, filled + size[c]
    return shard[group]


def _stubs(
    s: Structure,
    block: np.ndarray,
    planned: np.ndarray,
    isolated: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Intra and inter degrees. In a noisy model, small clustered vertices pool theirs by block.

    There each has its block's average share of inter edges, as no noisy count can tell them apart.
    But a vertex whose neighbours all know each other has them in one place, at home or away.
    Where such vertices are much of the graph, pooling would cut it into pieces.
    """
    stubs = np.array([s.intra, s.inter], np.int32)

    def in_a_clique(intra: np.ndarray, inter: np.ndarray, planned: np.ndarray) -> np.ndarray:
        small = intra + inter <= SMALL_DEGREE
        return small & (rng.random(len(planned)) * pairs_of(intra + inter) < planned)

    if s.vertex_triangles is None:
        at = np.flatnonzero(mapped(in_a_clique, bool, *stubs, planned) & ~isolated)
        at = at[rng.random(len(at)) < beyond_cliques(stubs[:, at].sum() / max(stubs.sum(), 1))]
        at = at[order_within(block[at], rng.random(len(at)))]
        degree, own = stubs[:, at].sum(0), block[at]
        away = np.clip(np.bincount(own, stubs[1, at])[own] - running_within(own, degree), 0, degree)
        stubs[:, at] = degree - away, away
    return stubs


def _locality(s: Structure, numbers: np.ndarray) -> np.ndarray:
    """By degree, the chance that a vertex's edges follow the ring, given how many have each.

    A clustered graph without hubs has far more structure than noisy blocks can hold, and the ring
    stands in for it. A graph that is mostly cliques has enough in them, and an exact model's
    communities are the graph's own.
    """
    degree = np.arange(len(numbers), dtype=float)
    neighbour = numbers @ degree**2 / max(2 * s.edge_count, 1)
    strength = np.interp(s.clustering or 0, *LOCAL_SHARE) * (s.vertex_triangles is None)
    strength /= 1 + (neighbour / LOCAL_DEGREE) ** 4
    strength *= strength > LEAST_LOCAL
    return (strength / (1 + (degree / LOCAL_DEGREE) ** 3)).astype(np.float32)


def _shuffled(block: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The vertices in order of block, and at random within each."""
    order = order_by(block)
    for members in members_by(block, order):
        rng.shuffle(members)
    return order


def _split(
    s: Structure, degree: np.ndarray, planned: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each vertex's block, once cut along shards; the blocks' communities, shards and quotas."""
    block, community, pairs = ordered_blocks(s)
    volume = sums_by(s.community, degree)
    cuts = np.ceil(np.maximum(volume, 1) / SHARD_STUBS).astype(np.int64)
    if s.block is None or cuts.max() == 1:
        pairs = quotas.reconciled(pairs, _supply(s, block, len(community)), community, rng)
    shard = _grouped(np.column_stack([community[pairs[:, :2]], pairs[:, 2]]), volume)
    if cuts.max() == 1:
        return block, community, shard[community], pairs
    parts = cuts[community]
    block = cut_evenly(block, _shuffled(block, rng), degree, parts)
    # Each part keeps the edges that its cliques will take, and that share of the others for joins.
    in_cliques = sums_by(s.community, np.minimum(np.sqrt(3 * planned), s.intra, dtype=np.float32))
    kept = (in_cliques / np.maximum(sums_by(s.community, s.intra), 1))[community]
    kept += kept * (1 - kept)
    volume = sums_by(block, degree, parts.sum()).astype(np.int64)
    pairs = quotas.among_parts(pairs, parts, volume, community, kept, rng).astype(np.int32)
    number = running_within(np.repeat(np.arange(len(parts)), parts), np.ones(parts.sum(), int))
    community = np.repeat(community, parts)
    further = shard.max() + (np.cumsum(cuts - 1) - (cuts - 1))[community] + number
    pairs = quotas.reconciled(pairs, _supply(s, block, len(community)), community, rng)
    return block, community, np.where(number > 0, further, shard[community]), pairs


def _sends(cross: np.ndarray, task: np.ndarray, community: np.ndarray) -> np.ndarray:
    """Rows of a block, the kind of its stubs, a task, and how many stubs go there."""
    size = int(task.max(initial=0)) + 1

    def key(side: int, rows: np.ndarray, task: np.ndarray) -> np.ndarray:
        return quotas.classes(rows, community)[:, side] * size + task

    sides = (
        merge_cells(mapped(partial(key, k), np.int64, cross, task), cross[:, 2]) for k in (0, 1)
    )
    keys, counts = merge_cells(*map(np.concatenate, zip(*sides, strict=True)))
    rows = np.empty((len(keys), 4), np.int32)
    for at in chunks(len(keys)):
        kind, block = np.divmod(keys[at] // size, len(community))
        rows[at] = np.column_stack([block, kind, keys[at] % size, counts[at]])
    return rows


def _by_size(shard: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The shards, numbered by falling size, so that no core is left with a large one at the end."""
    shard = np.unique(shard, return_inverse=True)[1]
    low, high = shard[pairs[:, 0]], shard[pairs[:, 1]]
    size = np.bincount(low, pairs[:, 2] * (low == high), shard.max() + 1)
    return np.argsort(np.argsort(-size, kind="stable"))[shard]


def plan(model: Model, drawn: Callable[[], np.ndarray], parameters: SamplerParameters) -> Plan:
    """`drawn` waits for the attribute vectors, which only the last steps need."""
    s, rng = model.structure, parameters.rng(1)
    degree = np.add(s.intra, s.inter, dtype=np.int32)
    planned, locality = plan_triangles(s, degree, rng), _locality(s, sums_by(degree))
    s = islands.cut_off(s, isolated := islands.chosen(s, degree, rng))
    islands.replan(planned, degree, isolated, rng)
    block, community, shard, pairs = _split(s, degree, planned, rng)
    shard, stubs = _by_size(shard, pairs), _stubs(s, block, planned, isolated, rng)
    order = _shuffled(block, rng)
    block.sort()  # like the stubs, in that order from here on
    for kind in (0, 1):
        stubs[kind] = stubs[kind][order]
    count = int(shard.max()) + 1
    whole = Part(block, community, degree, stubs, pairs, locality[:0])
    some, ends = np.unique(order[whole.random_edges(rng)], return_inverse=True)
    start = whole.block_start
    del whole

    low, high = shard[pairs[:, :2]].T
    inner, cross = pairs.compress(low == high, 0), pairs.compress(low != high, 0)
    del pairs
    cross_tasks = -(-2 * int(cross[:, 2].sum()) // SHARD_STUBS)
    low, high = (end(low, high)[low != high] for end in (np.minimum, np.maximum))
    task = count + np.where((low + high) % 2, low, high) % max(cross_tasks, 1)
    sends = _sends(cross, task, community)
    inner_rows, send_rows = (dict(split_by(shard[rows[:, 0]])) for rows in (inner, sends))
    scale, none = targets(s) / np.maximum(totals(planned, degree), 1e-9), np.zeros(0, np.int64)
    vectors = drawn()
    mixing = Mixing(parameters.mixing, s.community[some], degree[some], vectors[some])
    parameters = replace(parameters, mixing=settled(mixing, ends.reshape(-1, 2), count > 1))
    columns = {"vector": vectors, "community": s.community, "degree": degree, "isolated": isolated}

    def shards(keys: Container[int]) -> Iterator[Item]:
        for key, own in (each for each in split_by(shard) if each[0] in keys):
            places = np.concatenate([np.arange(start[each], start[each + 1]) for each in own])
            if not len(places):
                continue
            at = order[places]
            made: Block = {name: values.take(at, 0) for name, values in columns.items()}
            made["community"] = made["community"].astype(np.int32)
            made["planned"] = np.minimum(planned[at], pairs_of(made["degree"]), dtype=np.float32)
            made |= {"index": at, "id": model.ids.take(at), "locality": locality[made["degree"]]}
            made |= {"block": block[places], "stubs": stubs.take(places, 1)}
            made["quotas"] = inner[inner_rows.get(key, none)]
            made["send"] = sends[send_rows.get(key, none)]
            yield key, 0, made | {"goal": totals(made["planned"], made["degree"]) * scale}

    lists = [(key, 0, {"quotas": cross.take(rows, 0)}) for key, rows in split_by(task)]
    pilots = min(int(count * PILOT_SHARE / 2) * 2, MOST_PILOTS)
    spaced = [(2 * each + 1) * count // (2 * pilots) for each in range(pilots)]
    return Plan(count, shards(range(count)), lists, parameters, shards(spaced))
