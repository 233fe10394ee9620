"""Typed values to codes and bits. A row's result depends on that row and the schema alone."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cagm_spark.model.schema import DAY, Column

UNLISTED = -1
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def values_of(column: Column, cells: pa.Array) -> np.ndarray:
    """float64: a number itself, or else the value's index or UNLISTED. NaN is a missing value."""
    if column.kind == "number":
        numbers = as_numbers(cells)
        return np.floor(numbers / DAY) if column.dtype == "date" else numbers
    if column.kind == "flag" and cells.type == pa.bool_():
        return as_numbers(cells)
    labels = pa.array([None if value is None else str(value) for value in column.values], "string")
    places = pc.index_in(cells.cast(pa.string()), labels).fill_null(UNLISTED)
    return as_numbers(pc.if_else(cells.is_null(nan_is_null=True), None, places))


def as_numbers(cells: pa.Array) -> np.ndarray:
    """Dates and timestamps become whole seconds from 1970."""
    if pa.types.is_timestamp(cells.type):
        seconds = cells.cast(pa.int64()).fill_null(0).to_numpy() // _PER_SECOND[cells.type.unit]
        return np.where(cells.is_null().to_numpy(zero_copy_only=False), np.nan, seconds)
    if pa.types.is_date(cells.type):
        return as_numbers(cells.cast(pa.date32(), safe=False).cast(pa.int32())) * DAY
    if cells.type == pa.float32() or pa.types.is_decimal(cells.type):
        cells = cells.cast(pa.string())  # so that 0.1 stays on the edge of a bin that starts there
    return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def codes_of(column: Column, values: np.ndarray) -> np.ndarray:
    """Each value's index, or a number's bin. The bin after the last is for missing numbers."""
    if column.kind == "number":
        bins = np.searchsorted(np.array(column.values[1:-1], float), values, "right")
        return np.where(np.isnan(values), column.width - 1, bins)
    listed = np.where(values == UNLISTED, column.other, values)
    return np.where(np.isnan(values), column.missing, listed).astype(np.int64)


def misfits(column: Column, values: np.ndarray) -> np.ndarray:
    """How many values there are, how many are missing, and how many the declaration leaves out."""
    low, high = (column.values[0], column.values[-1]) if column.kind == "number" else (0, np.inf)
    outside = (values < float(low)) | (values > float(high))  # type: ignore[arg-type]
    if column.ranged and column.whole:
        outside |= values > np.floor(values)
    return np.array([len(values), np.isnan(values).sum(), outside.sum()])


def encode(column: Column, cells: pa.Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bits, bool (width, rows); `misfits`; and a number's values."""
    bits, none = np.zeros((column.width, len(cells)), bool), np.empty(0)
    if column.kind == "multi":
        lengths = pc.list_value_length(cells).fill_null(0).to_numpy()
        rows, places = np.repeat(np.arange(len(cells)), lengths), values_of(column, cells.flatten())
        bits[places[places >= 0].astype(int), rows[places >= 0]] = True
        empty = np.count_nonzero(lengths == 0)
        return bits, np.array([len(cells), empty, (~bits.any(axis=0)).sum() - empty]), none
    values = values_of(column, cells)
    if column.kind == "flag":
        return (values == 1)[None, :], misfits(column, values), none
    bits[codes_of(column, values), np.arange(len(cells))] = True
    return bits, misfits(column, values), values if column.kind == "number" else none
