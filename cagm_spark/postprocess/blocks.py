"""From labels and joining times to blocks, and from blocks to the communities that users see."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from cagm_spark.graph.chunks import mapped, sums_by
from cagm_spark.graph.louvain import louvain
from cagm_spark.graph.ordering import cut_evenly, order_within


def time_blocks(label: np.ndarray, time: np.ndarray, degree: np.ndarray, count: int) -> np.ndarray:
    """Cut each label by joining time into blocks of equal volume, about `count` in all.

    A label spreads through one real community after another, and its late joiners had the least
    evidence, so vertices that joined together are more alike than the label as a whole. Those of
    one round keep their order.
    """
    volume, rounds = sums_by(label, degree), np.int64(time.max(initial=0)) + 1
    parts = np.maximum(np.rint(volume * count / volume.sum()), 1).astype(np.int64)
    kind = np.min_scalar_type(len(volume) * rounds).type
    order = order_within(mapped(lambda a, b: a.astype(np.int64) * rounds + b, kind, label, time))
    block = cut_evenly(label, order, degree, parts)
    del order
    return (np.cumsum(sums_by(block) > 0, dtype=np.int32) - 1)[block]


def merge_blocks(stubs: np.ndarray) -> np.ndarray:
    """A community for each block, from 1 and by falling volume, by Louvain on the block graph."""
    weights = np.rint(stubs * ((1 << 30) / max(stubs.sum(), 1))).astype(np.int32)
    linked = weights > 0  # SciPy's own way from a dense table is slower
    columns = np.broadcast_to(np.arange(len(stubs), dtype=np.int32), linked.shape)[linked]
    starts = np.r_[0, np.cumsum(linked.sum(1))].astype(np.int32)
    found = louvain(scipy.sparse.csr_array((weights[linked], columns, starts), linked.shape))
    rank = np.argsort(np.argsort(-np.bincount(found, stubs.sum(1)), kind="stable"))
    return (rank[found] + 1).astype(np.int32)
