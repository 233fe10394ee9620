"""Gibbs sampling of a whole vertex table, under penalties for missing a model's sums.

Each sum has a gap, its target less its value in the table, and costs stiffness × gap² / 2. A
vertex is taken out of the sums, draws each of its variables given the others, and is put back.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cagm_spark.runtime.jit import helper, lean_kernel
from cagm_spark.sample.primitives import below

GRAIN = 1 << 52


class Sums(NamedTuple):
    """One array for each kind of sum, holding gaps, stiffnesses or the like."""

    community: np.ndarray
    """(communities, bits)"""
    total: np.ndarray
    heavier: np.ndarray
    """(degree bins, flags): the vertices with more than so many flags."""
    pair: np.ndarray
    degree: np.ndarray


class Layout(NamedTuple):
    first: np.ndarray
    """Each variable's first bit, and then the number of bits."""
    flag: np.ndarray
    prior: np.ndarray
    """(communities, bits): log-odds for a flag, and the log of the share otherwise."""
    hub_tilt: np.ndarray
    """(communities, bits): what is added to that for each unit of `Rows.hub`."""
    starts: np.ndarray
    partner: np.ndarray
    cell: np.ndarray
    """Entries starts[b] to starts[b + 1] hold the bits that b is paired with, and their cells."""
    bit_weight: np.ndarray
    pair_weight: np.ndarray
    weight_sum: np.ndarray
    """By Hamming weight: what a flag counts, what a pair of flags counts, and its sum by degree."""


class Rows(NamedTuple):
    octets: np.ndarray
    community: np.ndarray
    degree_bin: np.ndarray
    score: np.ndarray
    lean: np.ndarray
    """What the vertex adds to the sums by degree, and how strongly their gaps pull on it."""
    hub: np.ndarray
    """How far the degree passes the least of a hub, in multiples of that; 0 if it does not."""


@helper
def _tally(v: int, sign: int, on: np.ndarray, rows: Rows, layout: Layout, gap: Sums) -> int:
    """Add `sign` times the vertex to the gaps. Returns its Hamming weight."""
    weight, score, community = 0, sign * rows.score[v], rows.community[v]
    for bit in range(len(on)):
        weight += on[bit] & layout.flag[bit]
    for k in range(weight):
        gap.heavier[rows.degree_bin[v], k] += sign
    gap.degree[layout.weight_sum[weight]] += score
    for bit in range(len(on)):
        if on[bit]:
            gap.community[community, bit] += sign
            gap.total[bit] += sign
            gap.degree[bit] += score * (layout.bit_weight[weight] if layout.flag[bit] else 1.0)
            for at in range(layout.starts[bit], layout.starts[bit + 1]):
                other = layout.partner[at]
                if other > bit:
                    break
                both = layout.flag[bit] & layout.flag[other]
                amount = layout.pair_weight[weight] if both else 1.0
                gap.pair[layout.cell[at]] += sign * on[other] * amount
    return weight


@helper
def _pull(bit: int, sign: int, pull: np.ndarray, layout: Layout, gap: Sums, stiff: Sums) -> None:
    """Let a bit pull on its partners: row 1 between two flags, and row 0 otherwise."""
    for at in range(layout.starts[bit], layout.starts[bit + 1]):
        other, cell = layout.partner[at], layout.cell[at]
        force = (gap.pair[cell] - 0.5) * stiff.pair[cell]
        pull[layout.flag[bit] & layout.flag[other], other] += sign * force


@lean_kernel
def sweep(
    rows: Rows,
    layout: Layout,
    gap: Sums,
    stiff: Sums,
    mode: int,
    on: np.ndarray,
    pull: np.ndarray,
    state: np.ndarray,
) -> None:
    """Mode 0 only takes the rows off the gaps, and mode 1 draws them again.

    `on`, uint8 (bits), and `pull`, float (4, bits + weight bins), are scratch space.
    """
    for v in range(len(rows.octets)):
        for bit in range(len(on)):
            on[bit] = rows.octets[v, bit >> 3] >> (bit & 7) & 1
        weight = _tally(v, 2 * mode - 1, on, rows, layout, gap)
        if not mode:
            continue
        c, degree_bin, half, lean = (
            rows.community[v],
            rows.degree_bin[v],
            rows.score[v] / 2,
            rows.lean[v],
        )
        for k in range(len(gap.degree)):
            pull[0, k] = pull[1, k] = 0.0
            pull[2, k] = lean * (gap.degree[k] - half) * stiff.degree[k]
        by_pairs = by_degree = 0.0  # the pull on all the vertex's flags, before clipping
        for bit in range(len(on)):
            pull[0, bit] += (
                layout.prior[c, bit]
                + layout.hub_tilt[c, bit] * rows.hub[v]
                + (gap.community[c, bit] - 0.5) * stiff.community[c, bit]
                + (gap.total[bit] - 0.5) * stiff.total[bit]
            )
            if on[bit]:
                by_pairs += pull[1, bit]
                by_degree += pull[2, bit] * layout.flag[bit]
                _pull(bit, 1, pull, layout, gap, stiff)
        for variable in range(len(layout.first) - 1):
            first, last = layout.first[variable], layout.first[variable + 1]
            chance, old, new = (below(state, GRAIN) + 0.5) / GRAIN, -1, -1
            if layout.flag[first]:
                if on[first]:
                    old, weight = first, weight - 1
                    by_pairs, by_degree = by_pairs - pull[1, first], by_degree - pull[2, first]
                pairs, degree = by_pairs + pull[1, first], by_degree + pull[2, first]
                odds = (
                    pull[0, first]
                    + (gap.heavier[degree_bin, weight] - 0.5) * stiff.heavier[degree_bin, weight]
                    + layout.pair_weight[weight + 1] * pairs
                    - layout.pair_weight[weight] * by_pairs
                    + layout.bit_weight[weight + 1] * degree
                    - layout.bit_weight[weight] * by_degree
                    + pull[2, layout.weight_sum[weight + 1]]
                    - pull[2, layout.weight_sum[weight]]
                )
                hopeless = odds < -3 and chance > 0.05  # spares most of the exponentials
                if not hopeless and chance * (1 + math.exp(-odds)) < 1:
                    new, weight, by_pairs, by_degree = first, weight + 1, pairs, degree
            else:
                most, total = -np.inf, 0.0
                for bit in range(first, last):
                    most = max(most, pull[0, bit] + pull[2, bit])
                    old = bit if on[bit] else old
                for bit in range(first, last):
                    total += math.exp(pull[0, bit] + pull[2, bit] - most)
                    pull[3, bit] = total
                new = first
                while new < last - 1 and pull[3, new] < chance * total:
                    new += 1
            if new != old:
                for bit, sign in ((old, -1), (new, 1)):
                    if bit >= 0:
                        on[bit] = sign > 0
                        rows.octets[v, bit >> 3] ^= 1 << (bit & 7)
                        _pull(bit, sign, pull, layout, gap, stiff)
        _tally(v, -1, on, rows, layout, gap)
