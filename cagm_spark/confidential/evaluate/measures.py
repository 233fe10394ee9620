"""Distances and agreement scores, as functions of arrays."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.special import entr

CORE_QUANTILES = np.linspace(0, 1, 1001)


def absolute_error(original: float | None, synthetic: float | None) -> float | None:
    return None if original is None or synthetic is None else abs(synthetic - original)


def relative_error(original: float | None, synthetic: float | None) -> float | None:
    """None where either is unknown, or the original is zero and the synthetic value is not."""
    if original is None or synthetic is None:
        return None
    if original == 0:
        return 0.0 if synthetic == 0 else None
    return abs(synthetic / original - 1)


def hellinger(first: np.ndarray, second: np.ndarray) -> float:
    """The distance between two histograms. An empty one is at distance 1 from any other."""
    if not (first.any() and second.any()):
        return float(first.any() != second.any())
    length = max(len(first), len(second))
    p, q = (np.pad(counts, (0, length - len(counts))) / counts.sum() for counts in (first, second))
    return float(np.sqrt(((np.sqrt(p) - np.sqrt(q)) ** 2).sum() / 2))


def total_variation(first: np.ndarray, second: np.ndarray) -> float:
    """The share of one histogram that must move to make it the other, of the same length."""
    if not (first.any() and second.any()):
        return float(first.any() != second.any())
    return float(np.abs(first / first.sum() - second / second.sum()).sum() / 2)


def vector_distances(first: np.ndarray, second: np.ndarray, groups: np.ndarray) -> list[float]:
    """For groups 0, 1, ..., the distance between the distributions of whole attribute rows."""
    rows = np.concatenate([first, second])
    keys = rows[:, 0] if rows.shape[1] == 1 else rows.view(f"V{rows[0].nbytes}").ravel()
    kinds = np.unique(keys, return_inverse=True)[1].reshape(2, -1)
    return [
        hellinger(*(np.bincount(side[groups == group]) for side in kinds))
        for group in range(groups.max() + 1)
    ]


def membership(labels: np.ndarray) -> scipy.sparse.csr_array:
    """A partition as a (vertices, communities) table."""
    columns = np.unique(labels, return_inverse=True)[1]
    return scipy.sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), columns)))


def average_f1(
    first: np.ndarray | scipy.sparse.csr_array, second: np.ndarray | scipy.sparse.csr_array
) -> float:
    """Each community's F1 against its best match, averaged from both sides.

    The arguments are (vertices, communities) tables, so communities may overlap.
    """
    if not (first.shape[1] and second.shape[1]):
        return float(first.shape[1] == second.shape[1])
    a, b = (scipy.sparse.csr_array(table, dtype=float) for table in (first, second))
    scores = (a.T @ b).tocoo()
    scores.data *= 2 / (a.sum(axis=0)[scores.row] + b.sum(axis=0)[scores.col])
    return float(scores.max(axis=0).mean() + scores.max(axis=1).mean()) / 2


def normalised_mutual_information(first: np.ndarray, second: np.ndarray) -> float:
    """Mutual information over the mean of the two entropies (Danon et al. 2005)."""
    joint = membership(first).T @ membership(second) / len(first)
    apart = entr(joint.sum(axis=0)).sum() + entr(joint.sum(axis=1)).sum()
    return float(2 * (apart - entr(joint.data).sum()) / apart) if apart > 1e-12 else 1.0


def adjusted_rand_index(first: np.ndarray, second: np.ndarray) -> float:
    """How often two partitions agree on a pair: 0 by chance, 1 always (Hubert and Arabie 1985)."""
    joint = membership(first).T @ membership(second)
    sizes = joint.data, joint.sum(axis=0), joint.sum(axis=1), np.array([float(len(first))])
    both, one, other, pairs = ((each * (each - 1)).sum() for each in sizes)
    chance = one * other / max(pairs, 1)
    room = (one + other) / 2 - chance
    return float((both - chance) / room) if room > 1e-9 else 1.0


def clustering_by_degree(
    degrees: np.ndarray, clustering: np.ndarray, bins: int = 32
) -> tuple[np.ndarray, np.ndarray]:
    """The vertices and their mean local clustering, in degree bins 0 to 1, 2 to 3, 4 to 7, ..."""
    place = np.frexp(np.maximum(degrees, 1))[1] - 1
    counts = np.bincount(place, minlength=bins)
    return counts, np.bincount(place, clustering, bins) / np.maximum(counts, 1)


def relative_l1(
    original: np.ndarray, synthetic: np.ndarray, weights: np.ndarray | int = 1
) -> float | None:
    error, total = (float((x * weights).sum()) for x in (np.abs(original - synthetic), original))
    return relative_error(total, total + error)


def core_error(original: np.ndarray | None, synthetic: np.ndarray | None) -> float | None:
    if original is None or synthetic is None:
        return None
    return relative_l1(*(np.quantile(cores, CORE_QUANTILES) for cores in (original, synthetic)))


def local_clustering(degrees: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    return triangles / np.maximum(degrees * (degrees - 1.0) / 2, 1)


def assortativity(degree_products: float, degrees: np.ndarray) -> float | None:
    """The correlation of degrees across edges, from Σ d(u)·d(v). None if they never vary."""
    d = degrees[degrees > 0].astype(float)
    if not len(d) or d.min() == d.max():
        return None
    mean = (d**2).sum() / d.sum()
    variance = (d * (d - mean) ** 2).sum() / d.sum()
    return float((2 * degree_products / d.sum() - mean**2) / variance)
