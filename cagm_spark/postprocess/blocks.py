"""From labels and joining times to blocks, and from blocks to the communities that users see."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from cagm_spark.graph.louvain import louvain
from cagm_spark.graph.tiles import narrow
from cagm_spark.postprocess.degrees import falling_order


def joining_order(time: np.ndarray, degree: np.ndarray) -> np.ndarray:
    """By joining time, and then by falling degree."""
    order = falling_order(degree)
    return order[np.argsort(narrow(time)[order], kind="stable")]


def time_blocks(label: np.ndarray, time: np.ndarray, degree: np.ndarray, count: int) -> np.ndarray:
    """Cut each label by joining time into blocks of equal volume, about `count` in all.

    A label spreads through one real community after another, and its late joiners had the least
    evidence, so vertices that joined together are more alike than the label as a whole.
    """
    order = joining_order(time, degree)
    order = order[np.argsort(narrow(label)[order], kind="stable")]  # a radix sort
    weight, own = degree[order], label[order]
    volume = np.bincount(own, weight)
    parts = np.maximum(np.rint(volume * count / volume.sum()), 1).astype(np.int64)
    within = (np.cumsum(weight) - weight / 2 - (np.cumsum(volume) - volume)[own]) / volume[own]
    cut = (np.cumsum(parts) - parts)[own] + (within * parts[own]).astype(np.int64)
    block = np.empty(len(label), np.int32)
    block[order] = np.cumsum(np.diff(cut, prepend=cut[0]) > 0)
    return block


def merge_blocks(stubs: np.ndarray) -> np.ndarray:
    """A community for each block, from 1 and by falling volume, by Louvain on the block graph."""
    weights = np.rint(stubs * ((1 << 30) / max(stubs.sum(), 1))).astype(np.int32)
    found = louvain(scipy.sparse.csr_array(weights))
    rank = np.argsort(np.argsort(-np.bincount(found, stubs.sum(1)), kind="stable"))
    return (rank[found] + 1).astype(np.int32)
