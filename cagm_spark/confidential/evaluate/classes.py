"""Cuts each attribute into a few classes, which the original's values decide for both graphs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cagm_spark.confidential.evaluate.vertex_stats import VertexStats
from cagm_spark.model.schema import Column

MOST_VALUES = 12  # a category's rarer values are pooled, and a number with more is cut into fifths
FIFTHS = (0.2, 0.4, 0.6, 0.8)
FINITE = 1e300  # stands for infinity, between which no quantile can be interpolated
MISSING, OTHERS = "(missing)", "(all others)"

Rows = np.ndarray | slice


@dataclass(frozen=True, eq=False)
class Classes:
    """One attribute. Each value of a multi-valued column is a binary attribute of its own."""

    name: str
    labels: tuple[str, ...]
    of: Callable[[VertexStats, Rows], np.ndarray]
    """The class of each of these vertices of a graph, as uint8."""


def has_bit(attributes: np.ndarray, bit: int, rows: Rows = slice(None)) -> np.ndarray:
    return attributes[rows, bit // 64] & np.uint64(1 << bit % 64) > 0


def attribute_classes(original: VertexStats) -> Iterator[Classes]:
    for column, span in original.schema.spans():
        if column.kind == "flag":
            yield _binary(column.name, tuple(map(str, column.values)), span.start)
        elif column.kind == "multi":
            for bit, name in enumerate(column.bit_names, span.start):
                yield _binary(name, ("no", "yes"), bit)
        elif column.name in original.numbers:
            labels, cut = number_classes(column, original.numbers[column.name])
            yield _number(column.name, labels, cut)
        else:
            yield _category(column, span.start, original.attributes)


def value_labels(column: Column) -> list[str]:
    return [name[len(column.name) + 1 :] for name in column.bit_names]


def commonest(counts: np.ndarray) -> np.ndarray:
    """The places of up to MOST_VALUES largest counts above zero, in rising order."""
    top = np.argsort(-counts, kind="stable")[:MOST_VALUES]
    return np.sort(top[counts[top] > 0])


def number_classes(
    column: Column, values: np.ndarray
) -> tuple[tuple[str, ...], Callable[[np.ndarray], np.ndarray]]:
    """The labels of the classes that `values` set, and a function from numbers to classes."""
    present = values[~np.isnan(values)]
    distinct = np.unique(present)
    if len(distinct) > MOST_VALUES:
        cuts = np.unique(np.quantile(present.clip(-FINITE, FINITE), FIFTHS))
        shown = [_shown(column, cut) for cut in cuts]
        middle = [f"{low} to {high}" for low, high in pairwise(shown)]
        labels = [f"up to {shown[0]}", *middle, f"over {shown[-1]}"]

        def place(numbers: np.ndarray) -> np.ndarray:
            return np.searchsorted(cuts, numbers)
    else:
        labels = [*(_shown(column, value) for value in distinct), OTHERS]

        def place(numbers: np.ndarray) -> np.ndarray:
            listed = np.isin(numbers, distinct)
            return np.where(listed, np.searchsorted(distinct, numbers), len(distinct))

    def cut(numbers: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(numbers), len(labels), place(numbers)).astype(np.uint8)

    return (*labels, MISSING), cut


def _shown(column: Column, value: float) -> str:
    if column.dated:
        unit = "D" if column.dtype == "date" else "s"
        return str(np.int64(np.floor(value)).astype(f"M8[{unit}]"))
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e19 else f"{value:.5g}"


def _binary(name: str, labels: tuple[str, ...], bit: int) -> Classes:
    return Classes(
        name, labels, lambda graph, rows: has_bit(graph.attributes, bit, rows).view(np.uint8)
    )


def _number(name: str, labels: tuple[str, ...], cut: Callable[[np.ndarray], np.ndarray]) -> Classes:
    return Classes(name, labels, lambda graph, rows: cut(graph.numbers[name][rows]))


def _category(column: Column, first: int, attributes: np.ndarray) -> Classes:
    counts = [np.count_nonzero(has_bit(attributes, first + at)) for at in range(column.width)]
    kept, labels = commonest(np.array(counts)).tolist(), value_labels(column)

    def of(graph: VertexStats, rows: Rows) -> np.ndarray:
        codes = np.full_like(graph.degrees[rows], len(kept), np.uint8)
        for code, at in enumerate(kept):
            codes[has_bit(graph.attributes, first + at, rows)] = code
        return codes

    return Classes(column.name, (*(labels[at] for at in kept), OTHERS), of)
