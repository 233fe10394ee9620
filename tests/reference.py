"""Every statistic by brute force on an adjacency matrix, and small graphs to try them on.

The sensitivity tests check these functions, and the Spark tests check Spark against them.
"""

import itertools
import math

import numpy as np
import pyarrow as pa

from cagm_spark.confidential.queries.attributes import FLAG_UNIT
from cagm_spark.confidential.queries.homophily import EDGE_UNIT
from cagm_spark.confidential.read.input_graph import InputGraph
from cagm_spark.graph.wedges import CLUSTERING_UNIT
from cagm_spark.model.schema import Schema, pack


def matrix(n, edges):
    a = np.zeros((n, n), np.int64)
    for u, v in edges:
        a[u, v] = a[v, u] = 1
    return a


def edge_list(a):
    return np.argwhere(np.triu(a, 1))


def random_graph(rng, n, density):
    a = np.triu(rng.random((n, n)) < density, 1).astype(np.int64)
    return a + a.T


def all_graphs(n):
    """Graph g has pair i if bit i of g is set, so g ^ (1 << i) is a neighbour."""
    pairs = list(itertools.combinations(range(n), 2))
    for g in range(1 << len(pairs)):
        yield matrix(n, [pair for i, pair in enumerate(pairs) if g >> i & 1])


def flipped(a, u, v):
    b = a.copy()
    b[u, v] = b[v, u] = 1 - a[u, v]
    return b


def input_graph(spark, a, bits=None, schema=None, rng=None, partitions=2, text=False):
    """`a` as Spark rows; with `rng`, shuffled and randomly reversed."""
    n = len(a)
    bits = np.zeros((n, 0), bool) if bits is None else np.asarray(bits, bool)
    edges = edge_list(a) if rng is None else rng.permuted(rng.permutation(edge_list(a)), axis=1)
    ids = [f"v{i:06}" if text else 3 * i - 5 for i in range(n)]
    kind = "string" if text else "bigint"
    rows = spark.createDataFrame([(ids[u], ids[v]) for u, v in edges], f"src {kind}, dst {kind}")
    schema = schema or Schema.flags(f"a{i}" for i in range(bits.shape[1]))
    ids = pa.array(ids, pa.string() if text else pa.int64())
    return InputGraph(rows.repartition(partitions), ids, pack(bits), schema)


def degree_profile(a, bounds):
    return np.array(
        [
            sum(min(max(d - lo, 0), hi - lo) for d in a.sum(1))
            for lo, hi in itertools.pairwise(bounds)
        ]
    )


def intra(a, community):
    return a * (community[:, None] == community[None, :])


def split_degrees(a, community):
    inside = intra(a, community).sum(1)
    return np.stack([inside, a.sum(1) - inside])


def pair_counts(a, community):
    counts = np.zeros((community.max() + 1,) * 2, np.int64)
    for ends in edge_list(a):
        counts[tuple(sorted(community[ends]))] += 1
    return counts


def triangles(a):
    return int(np.trace(a @ a @ a)) // 6


def most_common_neighbours(a):
    return int(np.triu(a @ a, 1).max(initial=0))


def ladder_bound(a, hubs):
    rest = sorted(a.sum(1), reverse=True)[hubs:]
    return max(most_common_neighbours(a), *rest[:1], 0)


def clustering(a, limit=1):
    weight = np.array([CLUSTERING_UNIT // max(math.comb(d, 2), 1) for d in a.sum(1)])
    return int(np.triu(np.minimum((a * weight) @ a, limit * CLUSTERING_UNIT) * a, 1).sum())


def cosine_bin(x, y):
    """In integers alone: the largest b with (b / 10)² <= cosine²."""
    shared, sizes = int((x & y).sum()), int(x.sum()) * int(y.sum())
    return math.isqrt(100 * shared**2 // sizes) if sizes else 0


def cosine_histograms(a, bits, community, row, cap):
    counts, degree = np.zeros((row.max() + 1, 11), np.int64), a.sum(1)
    for u, v in edge_list(a):
        weight = min(EDGE_UNIT, EDGE_UNIT * cap // max(degree[u], degree[v])) if cap else 1
        at = row[community[u]] if community[u] == community[v] else row[-1]
        counts[at, cosine_bin(bits[u], bits[v])] += weight
    return counts


def attribute_counts(bits, flags, community, most_ones):
    counts = np.zeros((community.max() + 1, bits.shape[1]), np.int64)
    for x, c in zip(bits, community, strict=True):
        weight = min(FLAG_UNIT, FLAG_UNIT * most_ones // max(x[flags].sum(), 1))
        counts[c] += x * np.where(flags, weight, FLAG_UNIT)
    return counts


def ones_histograms(bits, flags, classes, most_ones):
    counts = np.zeros((classes.max() + 1, most_ones + 1), np.int64)
    for x, c in zip(bits, classes, strict=True):
        counts[c, min(x[flags].sum(), most_ones)] += 1
    return counts


def islands(a):
    """By size from 2 to 8: sets whose members are joined to each other and to nothing else."""
    closed = [frozenset([u, *np.flatnonzero(a[u])]) for u in range(len(a))]
    found = {own for own in closed if all(closed[v] == own for v in own)}
    return [sum(len(own) == size for own in found) for size in range(2, 9)]
