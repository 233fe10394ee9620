"""From declarations to the schema. It is given the columns' types, and never a value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
import pyarrow as pa

from cagm_spark.config.attributes import Attribute, EdgeAttribute
from cagm_spark.model.schema import DAY, Column, Value

EVEN_BINS, HALVINGS, UNIT_BINS = 32, 24, 10  # at most 101 bins, so that a code fits in a byte


def is_number(kind: pa.DataType | None) -> bool:
    return kind is not None and (pa.types.is_signed_integer(kind) or pa.types.is_floating(kind))


def suits(declared: Attribute, kind: pa.DataType) -> bool:
    """Whether a column of this type can be encoded as it is, with no text to parse."""
    if declared.kind == "number":
        return is_number(kind) or pa.types.is_decimal(kind)
    if declared.kind == "date":
        return pa.types.is_date(kind) or pa.types.is_timestamp(kind)
    if declared.kind == "multi":
        return pa.types.is_list(kind) and suits(Attribute("", "flag"), kind.value_type)
    return is_number(kind) or kind in (pa.string(), pa.bool_())


def declared_column(declared: Attribute, kind: pa.DataType | None) -> Column:
    """The schema's entry for a declaration. It looks at the column's type and at no value."""
    if declared.kind in ("number", "date"):
        return _number_column(declared, kind)
    return replace(_listed_column(declared, kind), nullable=declared.nullable)


def _listed_column(declared: Attribute, kind: pa.DataType | None) -> Column:
    name, values = declared.name, declared.values
    if declared.kind == "multi":
        listed = kind is not None and pa.types.is_list(kind)
        texts = tuple(str(value).strip() for value in values)
        dtype = "list" if listed else "string"
        return Column(name, "multi", texts, dtype, separator=declared.separator)
    if declared.kind == "flag":
        if kind == pa.bool_() or any(type(value) is bool for value in values):
            return Column(name, "flag", (False, True), "bool")
        values = _one_type(values or (0, 1), kind)
        plain = values == (0, 1) and kind is None
        return Column(name, "flag", values, "int32" if plain else _dtype(values, kind))

    labels: list[Value] = list(values)

    def place(label: Value) -> int:
        texts = [None if each is None else str(each) for each in labels]
        if (text := None if label is None else str(label)) not in texts:
            labels.append(label)
            texts.append(text)
        return texts.index(text)

    numbers = all(type(v) is int for v in values) and type(declared.missing) is not str
    default = None if numbers and kind != pa.string() else "other"
    if default and declared.other is None:
        default = next((v for v in values if str(v).lower() == "other"), default)
    other = place(default if declared.other is None else declared.other)
    missing = other if declared.missing is None else place(declared.missing)
    values = _one_type(labels, kind)
    return Column(name, "category", values, _dtype(values, kind), other, missing)


def _one_type(values: Sequence[Value], kind: pa.DataType | None) -> tuple[Value, ...]:
    if kind == pa.string() or any(type(value) is str for value in values):
        return tuple(None if value is None else str(value) for value in values)
    return tuple(values)


def _dtype(values: Sequence[Value], kind: pa.DataType | None) -> str:
    """The column's own type if it can hold the values."""
    return (
        "string" if any(type(value) is str for value in values) else _holding(tuple(values), kind)
    )


def _holding(values: tuple, kind: pa.DataType | None) -> str:
    """The column's own type if it is a number's and can hold the values, or else int64."""
    try:
        return str(pa.array(values, kind).type) if is_number(kind) else "int64"
    except (pa.ArrowException, OverflowError):
        return "int64"


def _number_column(declared: Attribute, kind: pa.DataType | None) -> Column:
    """The types follow from the declaration and from the type of a typed column."""
    edges = declared.bins or declared.range
    if declared.kind == "date":
        timed = any("T" in edge for edge in edges) or bool(kind and pa.types.is_timestamp(kind))
        moments = [edge if "T" in edge else f"{edge}T00:00:00+00:00" for edge in edges]
        seconds = [int(datetime.fromisoformat(moment).timestamp()) for moment in moments]
        seconds[-1] += (DAY - 1) * (bool(declared.range) and "T" not in edges[-1])  # the whole day
        edges = tuple(seconds if timed else (second // DAY for second in seconds))
        dtype = spread = "timestamp" if timed else "date"
    else:
        whole = all(type(edge) is int for edge in edges)
        edges = edges if whole else tuple(map(float, edges))
        dtype = spread = _holding(edges, kind) if whole else "double"
        if kind is not None and pa.types.is_decimal(kind):
            # Its digits are not kept, since pandas and Arrow count them from the values.
            spread = "double" if kind.scale > 0 else "int64"
        elif is_number(kind):
            spread = _holding((int(edges[0]), int(edges[-1])), kind)
    ranged = bool(declared.range)
    spread = "" if spread == dtype else spread
    return Column(
        declared.name,
        "number",
        edges,
        dtype,
        nullable=declared.nullable,
        ranged=ranged,
        spread_dtype=spread,
    )


def edge_column(declared: EdgeAttribute, kind: pa.DataType | None) -> Column:
    """A number that is declared by its range gets a fixed grid of bins, each open at the top.

    The grid is even, with further edges that halve the way to zero, where counts and sums crowd.
    The whole numbers nearest to zero get a bin each.
    """
    if declared.merge == "sum" and kind is not None and pa.types.is_integer(kind):
        kind = pa.int64()
    column = declared_column(declared, pa.int64() if declared.merge == "count" else kind)
    if declared.merge == "count":
        column = replace(column, nullable=False)
    if not column.ranged:
        return column
    low, high = np.array(column.values, float)
    low, high = (np.ceil(low), np.floor(high) + 1) if column.whole else (low, high)
    steps = (high - low) / 2.0 ** np.arange(1, 1 if column.dated else HALVINGS + 1)
    if column.whole and not column.dated:
        steps = np.r_[steps, 1 : UNIT_BINS + 1]
    origin = np.clip(0, low, high)
    grid = np.r_[np.linspace(low, high, EVEN_BINS + 1), origin + steps, origin - steps]
    grid = np.unique((np.floor(grid) if column.whole else grid).clip(low, high)).tolist()
    dtype = column.spread_dtype or column.dtype
    edges = tuple(map(int, grid) if column.whole else grid)
    return replace(column, values=edges, dtype=dtype, spread_dtype="")
