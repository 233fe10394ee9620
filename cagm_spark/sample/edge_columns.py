"""Draw the edges' attributes.

A column's class is drawn with a chance in proportion to a product of factors: one for the arc's
context, one for each parent column, and for the second arc of a mutual pair one for the first.
Iterative proportional fitting sets the factors, on a trial population with the sample's contexts.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cagm_spark.graph.ordering import order_within
from cagm_spark.model.arcs import CONTEXT_COUNT, CONTEXTS, EdgeAttributes, EdgeColumn, parents
from cagm_spark.model.schema import Column
from cagm_spark.runtime.jit import kernel
from cagm_spark.sample.primitives import round_to_total

TRIAL_PAIRS = 200_000  # enough to give any share to about 0.001
FITTING_STEPS, RAKING_STEPS = 25, 50
TINY = 1e-9
REVERSED = np.arange(CONTEXT_COUNT).reshape(CONTEXTS).swapaxes(2, 3).ravel()
RETURNED = np.indices(CONTEXTS)[1].ravel() == 1

Factors = list[np.ndarray]
Chooser = Callable[[int, int, list[np.ndarray]], Factors]
"""Takes a column, 0 for first arcs or 1 for second ones, and what those arcs depend on."""


@kernel
def _pick(rows: np.ndarray, factors: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each arc, a class by the product of the rows of `factors` that it names."""
    size = factors.shape[1]
    chosen, weights = np.zeros(len(points), np.uint8), np.empty(size)
    for arc in range(len(points)):
        weights[:] = 1
        for term in range(len(rows)):
            row = rows[term, arc]
            for k in range(size):
                weights[k] *= factors[row, k]
        point, running = points[arc] * weights.sum(), 0.0
        for k in range(size - 1):
            running += weights[k]
            chosen[arc] += running <= point
    return chosen


def _stratified(count: int, rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced points in random order, which leave less to chance than independent ones."""
    return (rng.permutation(count) + rng.random()) / count


def _classes(
    count: int, context: np.ndarray, choose: Chooser, rng: np.random.Generator
) -> list[np.ndarray]:
    """For each of `count` columns: the class of every pair's first arc, then of the second arcs."""
    mutual = RETURNED[context]
    drawn: tuple[list[np.ndarray], list[np.ndarray]] = [], []
    for at in range(count):
        for way, own in enumerate((context, REVERSED[context[mutual]])):
            given = [drawn[way][parent] for parent in parents(at)]
            given = [own, *([drawn[0][at][mutual]] if way else []), *given]
            factors = choose(at, way, given)
            starts = np.cumsum([0, *map(len, factors[:-1])], dtype=np.int32)
            rows = np.array(given, np.int32) + starts[:, None]
            drawn[way].append(_pick(rows, np.concatenate(factors), _stratified(len(own), rng)))
    return [np.concatenate(each) for each in zip(*drawn, strict=True)]


def _raked(table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The table with these margins and the same odds ratios."""
    table = table + TINY * (1 + table.sum())
    for _ in range(RAKING_STEPS):
        table *= (columns + TINY) / table.sum(0)
        table *= ((rows + TINY) / table.sum(1))[:, None]
    return table


def _fitted(tables: list[np.ndarray], given: list[np.ndarray]) -> Factors:
    """Factors under which the arcs have the first table's shares, and the others' odds ratios."""
    shape = [len(table) for table in tables]
    cells, numbers = np.unique(np.ravel_multi_index(given, shape), return_counts=True)
    rows = np.unravel_index(cells, shape)
    totals = [np.bincount(own, minlength=size) for own, size in zip(given, shape, strict=True)]
    factors = [tables[0] / tables[0].sum(1, keepdims=True), *map(np.ones_like, tables[1:])]
    margin, weights = totals[0] @ factors[0], factors[0][rows[0]]
    wanted = [_raked(table, own, margin) for table, own in zip(tables, totals, strict=True)]
    for _ in range(FITTING_STEPS * (len(tables) > 1)):
        for at in reversed(range(len(tables))):
            weights *= (numbers / weights.sum(1))[:, None]
            have = np.column_stack([np.bincount(rows[at], each, shape[at]) for each in weights.T])
            step = (wanted[at] + TINY) / (have + TINY)
            factors[at] *= step
            weights *= step[rows[at]]
    return [each / each.max(1, keepdims=True) for each in factors]


def _codes(own: EdgeColumn, classes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A value or bin for each arc: those of its class, dealt out in proportion."""
    order, count = np.argsort(own.classes, kind="stable"), len(own.by_reverse)
    weights = own.counts + TINY
    each = np.bincount(classes, minlength=count) / np.bincount(own.classes, weights, count)
    codes = np.empty(len(classes), np.int32)
    dealt = np.repeat(order, round_to_total((weights * each[own.classes])[order], rng))
    codes[order_within(classes, rng.random(len(classes)))] = dealt
    return codes


def is_spread(column: Column, numbers: str) -> bool:
    return column.kind == "number" and (column.ranged or numbers == "spread")


def _values(column: Column, codes: np.ndarray, numbers: str, rng: np.random.Generator) -> pa.Array:
    if is_spread(column, numbers):
        edges = np.array([*column.values, np.nan], float)
        return column.typed(edges[codes] + rng.random(len(codes)) * np.diff(edges)[codes])
    if column.kind == "flag":
        return column.decode(codes[:, None] == 1)
    labels = (*column.values[:-1], None) if column.kind == "number" else column.values
    if column.dated:
        return column.typed(np.array(labels, float)).take(codes)
    return pa.array(labels, column.arrow_type).take(codes)


@dataclass(frozen=True)
class ColumnSampler:
    model: EdgeAttributes
    factors: dict[tuple[int, int], Factors]
    numbers: str

    @classmethod
    def fitted(
        cls, model: EdgeAttributes, pairs: np.ndarray, numbers: str, rng: np.random.Generator
    ) -> ColumnSampler:
        """`pairs` counts the sample's pairs by the context of their first arc."""
        pairs = round_to_total(pairs * (TRIAL_PAIRS / max(pairs.sum(), 1)), rng)
        arcs, factors = pairs + (pairs * RETURNED)[REVERSED], {}

        def choose(at: int, way: int, given: list[np.ndarray]) -> Factors:
            own = model.columns[at]
            sizes = np.bincount(own.classes, own.counts, len(own.by_reverse))
            by_context = _raked(own.by_context, arcs, sizes / sizes.sum() * arcs.sum())
            tables = [by_context, *[own.by_reverse] * way, *own.by_parent]
            factors[at, way] = _fitted(tables, given)
            return factors[at, way]

        _classes(len(model.columns), np.repeat(np.arange(CONTEXT_COUNT), pairs), choose, rng)
        return cls(model, factors, numbers)

    def draw(self, context: np.ndarray, rng: np.random.Generator) -> dict[str, pa.Array]:
        """Each column, for every pair's first arc and then for the mutual pairs' second arcs."""
        model = self.model
        classes = _classes(
            len(model.columns), context, lambda at, way, _: self.factors[at, way], rng
        )
        return {
            column.name: _values(column, _codes(own, drawn, rng), self.numbers, rng)
            for column, own, drawn in zip(model.schema.columns, model.columns, classes, strict=True)
        }
