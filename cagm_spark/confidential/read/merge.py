"""The rows of one edge or arc become one code a column. Their order never matters."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cagm_spark.confidential.read.encode import UNLISTED, codes_of, misfits
from cagm_spark.confidential.read.input_graph import InputGraph
from cagm_spark.confidential.read.misfits import check_misfits
from cagm_spark.errors import CagmError
from cagm_spark.model.schema import Column
from cagm_spark.runtime.spark.blocks import Block

LARGEST_TERM = 1e100  # beyond any declared range, and too small for a sum to overflow


@dataclass(frozen=True)
class Rules:
    mutual: bool
    directed: bool
    columns: tuple[Column, ...]
    merges: tuple[str, ...]


def firsts(values: np.ndarray) -> np.ndarray:
    return np.r_[True, values[1:] != values[:-1]][: len(values)]


def edge_codes(
    keys: np.ndarray, values: Block, pairs: np.ndarray, rules: Rules
) -> tuple[np.ndarray, np.ndarray, list[tuple[int, int]]]:
    """The codes of `pairs`, each column's misfits, and columns with a pair whose rows disagree."""
    order = np.argsort(keys)
    order = order[np.isin(keys[order], pairs)] if rules.mutual else order
    starts = np.flatnonzero(firsts(keys[order]))
    ways = 1 + rules.directed
    pair, way = np.divmod(keys[order[starts]], ways)
    kind = np.min_scalar_type(max(len(column.values) for column in rules.columns))
    codes, place = np.zeros((len(pairs), ways, len(rules.columns)), kind), pairs.searchsorted(pair)
    counts, disputes = np.zeros((len(rules.columns), 3), int), []
    for at, (column, rule) in enumerate(zip(rules.columns, rules.merges, strict=True)):
        own = np.ones(len(order)) if rule == "count" else values[f"x{at}"][order]
        codes[place, way, at], disputed, result = merged(column, rule, own, starts)
        counts[at] = misfits(column, result if column.kind == "number" else own)
        disputes += [(at, int(each)) for each in pair[disputed][:1]]
    return codes, counts, disputes


def edge_misfits(graph: InputGraph, tallies: list[Block]) -> dict[str, np.ndarray]:
    columns = graph.edge_schema.columns
    for block in (block for block in tallies if "disputed" in block):
        one, other = block["ends"].to_pylist()
        raise CagmError(
            f"{graph.edges_name}: the rows between {one!r} and {other!r} disagree on "
            f"{columns[block['disputed'][0]].name!r}; keep one row, or declare how they merge, "
            'with merge = "sum", "least" or "greatest"'
            + ("" if graph.directed else ", or pass --directed keep if they are opposite arcs")
        )
    counts = sum((block.get("misfits", 0) for block in tallies), np.zeros((len(columns), 3), int))
    for column, own in zip(columns, counts, strict=True):
        check_misfits(column, own, graph.edges_name)
    return {column.name: own for column, own in zip(columns, counts, strict=True)}


def merged(
    column: Column, rule: str, values: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each run of `values` from `starts`: its code, whether its rows disagree, its value."""
    sizes, disputed = np.diff(starts, append=len(values)), np.zeros(len(starts), bool)
    if column.kind != "number":
        values = np.where(values == UNLISTED, column.other, values)
    if rule == "count":
        result = sizes.astype(float)
    elif rule == "sum":
        result = _sums(column, values, starts, sizes)
    else:  # fmin and fmax pass over missing values
        result = (np.fmax if rule == "greatest" else np.fmin).reduceat(values, starts)
    if not rule:
        least = np.repeat(result, sizes)
        disputed = np.logical_or.reduceat((values != least) & ~np.isnan(least), starts)
    return codes_of(column, result), disputed, result


def _sums(column: Column, values: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Sums that fall in the bin of the exact decimal sum: 0.1 and 0.7 make 0.8."""
    terms = np.nan_to_num(values).clip(-LARGEST_TERM, LARGEST_TERM)
    sums, size = np.add.reduceat(terms, starts), np.add.reduceat(np.abs(terms), starts)
    whole = np.logical_and.reduceat(terms == np.floor(terms), starts) & (size < 2**53)
    error = np.where(whole | (sizes == 1), 0, 2 * sizes * size * np.finfo(float).eps)
    for run in np.flatnonzero(codes_of(column, sums - error) != codes_of(column, sums + error)):
        own = terms[starts[run] : starts[run] + sizes[run]].tolist()
        sums[run] = float(sum(Fraction(repr(term)) for term in own))
    return np.where(np.logical_and.reduceat(np.isnan(values), starts), np.nan, sums)
