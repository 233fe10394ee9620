"""Attribute vectors: the most random vertex table that has the model's sums.

The penalties for missing a sum start soft and stiffen with each sweep, down to the slack that the
model gives it. docs/attributes.md explains the method.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cagm_spark.graph.chunks import chunks, mapped
from cagm_spark.graph.ordering import order_within
from cagm_spark.model.attributes import clipping, pairs_among, variables, weight_bins
from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.model import Attributes, Model, Structure
from cagm_spark.model.schema import Schema
from cagm_spark.runtime.spark.blocks import Block
from cagm_spark.sample.annealing import Layout, Rows, Sums, sweep
from cagm_spark.sample.hubs import hub_degree, hub_tilt
from cagm_spark.sample.primitives import new_state

SWEEPS = 24
SOFTNESS = (1.0, 1e-4)  # in the first and the last sweep, as a share of a sum's own variance
FIRM = 0.05  # the least slack of a count of one bit, which makes it exact where it can be
LOOSE = 0.25  # the least slack of any other sum; less would freeze the table before it fits
PILOT_BITS, PILOT_ROWS = 1 << 21, (1 << 12, 1 << 15)  # the size of a table that gets every sweep
PART_ROWS = 1 << 18  # a larger table is drawn in random parts, each with its share of the sums

Run = Callable[[Callable[[Block], Block], Iterable[Block]], Iterable[Block]]
"""As `map`, wherever it does the work."""


class Table(NamedTuple):
    """What a task needs of the model. It does not grow with the vertices."""

    schema: Schema
    attributes: Attributes
    size: int
    hub_degree: float
    hub_tilt: np.ndarray | None


def _layout(table: Table) -> Layout:
    a, flag = table.attributes, flag_bits(table.schema)
    width, weights = len(flag), np.arange(flag.sum() + 1)
    first = np.r_[np.unique(variables(table.schema), return_index=True)[1], width]
    with np.errstate(divide="ignore"):
        prior = (np.log(a.shares) - np.log1p(-a.shares * flag)).astype(np.float32)
    cells = a.pairs.cells.astype(np.int64) if a.pairs else np.zeros((0, 2), np.int64)
    bit, partner = np.r_[cells, cells[:, ::-1]].T
    order = np.lexsort((partner, bit))
    return Layout(
        first,
        flag.astype(np.uint8),
        prior,
        np.zeros_like(prior) if table.hub_tilt is None else table.hub_tilt,
        np.searchsorted(bit[order], np.arange(width + 1)),
        partner[order].astype(np.int32),
        (order % max(len(cells), 1)).astype(np.int32),
        clipping(weights, a.degree_link.most_ones if a.degree_link else width),
        clipping(pairs_among(weights), a.pairs.most_pairs if a.pairs else 0),
        width + weight_bins(len(weights) - 1),
    )


def _vertices(s: Structure, some: np.ndarray) -> Block:
    degree = np.add(s.intra[some], s.inter[some], dtype=np.int64)
    return {"community": s.community[some], "degree": degree}


def _rows(table: Table, vertices: Block) -> Rows:
    """Empty rows for these vertices. Log-odds are taken to be linear in the log of the degree."""
    a, degree = table.attributes, np.asarray(vertices["degree"])
    floors = np.zeros(1) if a.ones is None or a.class_floors is None else a.class_floors
    score = a.degree_link.score.take(degree, mode="clip") if a.degree_link else 0.0 * degree
    size = np.log1p(degree)
    size -= size.mean()
    lean = size * score.var() / max(np.mean(size * score), 1e-12)
    return Rows(
        np.zeros((len(degree), 8 * table.schema.words), np.uint8),
        vertices["community"].astype(np.int32),
        np.searchsorted(floors[1:], degree, "right").astype(np.int32),
        score,
        lean,
        np.maximum(degree / table.hub_degree - 1, 0).astype(np.float32),
    )


def _targets(table: Table, layout: Layout, rows: Rows) -> tuple[Sums, Sums, Sums]:
    """For a table of these rows: each sum's target, about its variance, and its slack."""
    a, n = table.attributes, len(rows.octets)
    part, flags = n / table.size, int(layout.flag.sum())
    counts = np.bincount(rows.community, minlength=len(a.shares))[:, None] * a.shares
    total, spread = counts.sum(0), counts * (1 - a.shares)
    each = total * (1 - total / n)
    community = counts, spread, FIRM + 2 * (counts % 1) * (1 - counts % 1)
    if a.unmeasured is not None:  # so that pairs can carry them along with the others
        community[2][:, a.unmeasured] = np.inf
    sizes = np.bincount(rows.degree_bin, minlength=1 if a.ones is None else len(a.ones))[:, None]
    above = np.zeros((len(sizes), flags))
    if a.ones is not None:
        above[:, : a.ones.shape[1] - 1] = np.clip(1 - np.cumsum(a.ones, axis=1)[:, :-1], 0, 1)
    heavier = sizes * above, sizes * above * (1 - above), np.inf if a.ones is None else LOOSE
    pair = (np.zeros(0),) * 3
    if a.pairs:
        counts = part * a.pairs.counts
        chance = np.maximum(each[a.pairs.cells].prod(axis=1) / n, np.abs(counts) / 4)
        pair = counts, chance, part * a.pairs.slack + LOOSE
    nothing = np.zeros(layout.weight_sum[-1] + 1)
    degree = nothing, nothing, nothing + np.inf
    if link := a.degree_link:
        chance = np.r_[each, np.full(len(nothing) - len(each), n / 8)] * rows.score.var()
        degree = part * link.sums, chance, part * link.slack + LOOSE
    kinds: tuple[Any, ...] = community, (total, each, FIRM), heavier, pair, degree
    target, variance, slack = (Sums(*column) for column in zip(*kinds, strict=True))
    return target, variance, slack


def _anneal(table: Table, rows: Rows, state: np.ndarray, copies: float = 0.0) -> None:
    """Fill empty rows, or give one sweep to rows that hold so many `copies` of a smaller table."""
    layout = _layout(table)
    target, variance, slack = _targets(table, layout, rows)
    gap = Sums(*(np.array(sums, float) for sums in target))
    scratch = np.zeros(len(layout.flag), np.uint8), np.zeros((4, len(gap.degree))), state
    free = Sums(*(np.zeros(sums.shape) for sums in gap))
    sweep(rows, layout, gap, free, 0, *scratch)
    if not copies:
        sweep(rows, layout, gap, free, 1, *scratch)
    for softness in SOFTNESS[1:] if copies else np.geomspace(*SOFTNESS, SWEEPS):
        # Gaps were copied with the rows, so they pull as they did only if the slack grows too.
        loose = [np.sqrt(copies) * FIRM, *[copies * LOOSE] * 4]
        kinds = zip(variance, slack, loose, strict=True)
        stiff = Sums(*(1 / (softness * (v + 10) + s + more) for v, s, more in kinds))
        sweep(rows, layout, gap, stiff, 1, *scratch)


def _redrawn(table: Table, pilot: int, part: Block) -> Block:
    rows = _rows(table, part)
    rows.octets[:] = part["vector"].astype("<u8").view(np.uint8)
    _anneal(table, rows, part["state"], len(rows.octets) / pilot)
    return {"vector": rows.octets.view("<u8")}


@dataclass(frozen=True)
class Draft:
    """Vectors of which some `parts` are still copies of a smaller table's."""

    structure: Structure
    vectors: np.ndarray
    redraw: Callable[[Block], Block]
    parts: list[tuple[np.ndarray, np.ndarray]]
    """Each one's vertices and the state of its generator."""

    def finished(self, run: Run = map) -> np.ndarray:
        """Packed vectors, one a vertex. An exclusive column has exactly one bit set."""
        given = (
            _vertices(self.structure, some) | {"vector": self.vectors[some], "state": state}
            for some, state in self.parts
        )
        for at, found in enumerate(run(self.redraw, given) if self.parts else ()):
            self.vectors[self.parts[at][0]] = found["vector"]
        self.parts.clear()
        return self.vectors


def draft_attributes(model: Model, rng: np.random.Generator) -> Draft:
    n, width, s = len(model.ids), model.schema.width, model.structure
    a, tilt = model.attributes, hub_tilt(model)
    if a.block_shares is not None and s.block is not None:  # then each block stands as a community
        s, a = replace(s, community=s.block), replace(a, shares=a.block_shares, block_shares=None)
        tilt = None
    table = Table(model.schema, a, n, hub_degree(model), tilt)
    out = np.zeros((n, model.schema.words), np.uint64)
    size = int(np.clip(PILOT_BITS // max(width, 1), *PILOT_ROWS))
    draft = Draft(s, out, partial(_redrawn, table, size), [])
    if not (n and width):
        return draft
    rng.shuffle(order := np.arange(n, dtype=np.int32))
    if n <= 4 * size:
        _anneal(table, rows := _rows(table, _vertices(s, order)), new_state(rng))
        out[order] = rows.octets.view("<u8")
        return draft
    # Anneal an even sample of the vertices, and start the others from their nearest in it.
    step = np.int64(len(s.degree_counts))
    kind = np.min_scalar_type(s.community_count * step).type
    keys = mapped(
        lambda c, x, y: c.astype(np.int64) * step + x + y, kind, s.community, s.intra, s.inter
    )[order]
    ranked, shuffle = order[order_within(keys)], rng.permutation(size)
    pilot = _rows(table, _vertices(s, ranked[(2 * shuffle + 1) * n // (2 * size)]))
    _anneal(table, pilot, new_state(rng))
    nearest = pilot.octets.view("<u8")[np.argsort(shuffle)]
    for at in chunks(n):
        out[ranked[at]] = nearest[np.arange(at.start, at.stop) * size // n]
    draft.parts.extend((some, new_state(rng)) for some in np.array_split(order, -(-n // PART_ROWS)))
    return draft


def sample_attributes(model: Model, rng: np.random.Generator) -> np.ndarray:
    """The same vectors, without Spark."""
    return draft_attributes(model, rng).finished()
