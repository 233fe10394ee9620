"""Ask where numbers and dates lie: bins for those without, and densities within the bins."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from cagm_spark.confidential.fit.asking import Answers, measure
from cagm_spark.confidential.queries.attributes import NumberHistograms
from cagm_spark.model.density import Density
from cagm_spark.model.schema import Column, Schema
from cagm_spark.postprocess.numbers import Tree, fine_density, fine_points

LEVELS = 5  # of the tree of intervals
BINS = (3, 16)  # the fewest and the most to choose
MOST_CELLS = 256  # of a density
CELL_SIGNAL = 4  # a cell of a density is expected to hold so many deviations of its noise


def _histograms(
    answers: Answers, query: NumberHistograms, epsilon: Fraction
) -> tuple[list[np.ndarray], float]:
    noisy, variance = measure(answers, query, epsilon)
    return np.split(noisy, np.cumsum([len(points) - 1 for points in query.points])[:-1]), variance


def _unbinned(column: Column) -> bool:
    return column.ranged and column.width == 2


def most_bits(schema: Schema) -> int:
    """The width that the schema may have once its bins are chosen."""
    return sum(BINS[1] + 1 if _unbinned(c) else c.width for c in schema.columns)


def choose_bins(
    schema: Schema, n: int, answers: Answers, epsilon: Fraction
) -> tuple[Schema, Fraction]:
    """The schema with bins for each column that has only a range, and what of `epsilon` it took."""
    trees = {c.name: Tree.root(c, n) for c in schema.columns if _unbinned(c)}
    each, spent = epsilon / LEVELS, Fraction(0)
    if not trees:
        return schema, spent
    # A bin should hold about the noise of a level, and a table of two columns have full cells.
    signal = n * float(each) / (2 * math.sqrt(2) * len(trees))
    bins = int(np.clip(min(2 * math.sqrt(signal) + 2, math.sqrt(n) / 3), *BINS))
    for level in range(1, LEVELS + 1):
        cuts = {name: tree.cuts(bins) for name, tree in trees.items()}
        cuts = {name: at for name, at in cuts.items() if len(at) > len(trees[name].points)}
        if not cuts:
            break
        query = NumberHistograms(
            tuple(cuts), tuple(cuts.values()), f"choice of bins, level {level}"
        )
        histograms, variance = _histograms(answers, query, each)
        spent += each
        for name, noisy in zip(cuts, histograms, strict=True):
            trees[name] = trees[name].refined(cuts[name], noisy, math.sqrt(variance))
    columns = (trees[c.name].binned(bins) if c.name in trees else c for c in schema.columns)
    return Schema(tuple(columns)), spent


def densities(
    schema: Schema, totals: np.ndarray, answers: Answers, epsilon: Fraction
) -> tuple[Density, ...]:
    """`totals` estimates the vertices with each bit."""
    numbers = [(column, totals[span][:-1]) for column, span in schema.spans()]
    numbers = [(column, counts) for column, counts in numbers if column.kind == "number"]
    if not numbers:
        return ()
    deviation = 2 * math.sqrt(2) * len(numbers) / float(epsilon)
    coarse, points = [], []
    for column, counts in numbers:
        coarse.append(Density.of_bins(column, counts + min(deviation, 1) / 2))
        cells = np.clip(counts.sum() / (CELL_SIGNAL * max(deviation, 1)), 2, MOST_CELLS)
        points.append(fine_points(column, coarse[-1], cells))
    query = NumberHistograms(tuple(column.name for column, _ in numbers), tuple(points))
    histograms, variance = _histograms(answers, query, epsilon)
    parts = zip(coarse, points, histograms, strict=True)
    return tuple(fine_density(*part, variance) for part in parts)
