"""How the user's attribute columns map to bits, and back.

A schema is published with the model, so it holds only names, types and declared values.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

KINDS = ("flag", "category", "number", "multi")
Value = str | int | float | bool | None

_SCALARS = ("bool", "int8", "int16", "int32", "int64", "float", "double", "string")
_DATES = {"date": pa.date32(), "timestamp": pa.timestamp("us", "UTC")}
DAY = 86_400
COMMUNITY = "community"  # the column that a sample may have beside the user's own


@dataclass(frozen=True)
class Column:
    """One of the user's columns.

    `values` holds, by kind: for a flag, its false and its true value; for a category, one value
    a bit; for a number, the bin edges (one bit a bin, then one for missing); for a multi-valued
    column, one value a bit. A date is a number with the dtype "date" (days from 1970) or
    "timestamp" (seconds from 1970, in UTC).
    """

    name: str
    kind: str = "flag"
    values: tuple[Value, ...] = (0, 1)
    dtype: str = "int32"
    """The Arrow type of the decoded column, or "list" for a list of strings."""
    other: int = 0
    """In a category, the bit of an unlisted value."""
    missing: int = 0
    """In a category, the bit of a missing value."""
    separator: str = ";"
    """What parts the values of a multi-valued column in text."""
    nullable: bool = True
    """If false, no value is missing. A number keeps its bit for missing, which is never set."""
    ranged: bool = False
    """Whether a number was declared by its range alone, so that the fit chooses its bins."""
    spread_dtype: str = ""
    """The type of a number that is spread within its bin, if it is not `dtype`."""

    def __post_init__(self) -> None:
        count = len(self.values)
        dtypes = {"multi": ("list", "string"), "number": (*_SCALARS, *_DATES)}
        sound = (
            isinstance(self.name, str)
            and self.kind in KINDS
            and self.dtype in dtypes.get(self.kind, _SCALARS)
            and self.spread_dtype in ("", *_SCALARS)
            and isinstance(self.nullable, bool)
            and self.ranged in (False, self.kind == "number")
            and count >= (2 if self.kind in ("flag", "number") else 1)
            and (self.kind != "flag" or count == 2)
            and 0 <= self.other < count
            and 0 <= self.missing < count
        )
        if not sound:
            raise ValueError(f"attribute {self.name!r} is not a valid {self.kind!r} column")

    @property
    def width(self) -> int:
        return 1 if self.kind == "flag" else len(self.values)

    @property
    def exclusive(self) -> bool:
        """Whether exactly one of the column's bits is set on every vertex."""
        return self.kind in ("category", "number")

    @property
    def bit_names(self) -> tuple[str, ...]:
        if self.kind == "flag":
            return (self.name,)
        if self.kind == "number":
            edges = self.values
            if self.dated:
                moments = np.array(edges, float).astype(np.int64)
                edges = tuple(
                    moments.astype("M8[D]" if self.dtype == "date" else "M8[s]").astype(str)
                )
            labels = [f"{low} to {high}" for low, high in pairwise(edges)] + ["(missing)"]
        else:
            labels = ["(other)" if value is None else str(value) for value in self.values]
        return tuple(f"{self.name}={label}" for label in labels)

    @property
    def arrow_type(self) -> pa.DataType:
        if self.dated:
            return _DATES[self.dtype]
        return pa.list_(pa.string()) if self.dtype == "list" else pa.type_for_alias(self.dtype)

    @property
    def dated(self) -> bool:
        return self.dtype in _DATES

    @property
    def spread_type(self) -> pa.DataType:
        """The type of a number that is spread within its bin."""
        return pa.type_for_alias(self.spread_dtype) if self.spread_dtype else self.arrow_type

    @property
    def whole(self) -> bool:
        """Whether spread values are whole numbers, days or seconds."""
        return not pa.types.is_floating(self.spread_type)

    def typed(self, numbers: np.ndarray) -> pa.Array:
        """Spread values, float64 with NaN for missing, in `spread_type` and within the range.

        In a whole column a fraction is rounded down, which keeps it in its bin.
        """
        absent = np.isnan(numbers)
        low, high = np.array([self.values[0], self.values[-1]], float)
        numbers = np.where(absent, low, numbers)
        if not self.whole:
            return pa.array(numbers.clip(low, high), mask=absent).cast(self.spread_type, safe=False)
        top = min(np.floor(high), np.nextafter(2.0**63, 0))
        whole = np.floor(numbers).clip(np.ceil(low), top).astype(np.int64)
        if self.dtype == "date":
            return pa.array(whole.astype(np.int32), self.spread_type, mask=absent)
        ticks = whole * 10**6 if self.dtype == "timestamp" else whole
        return pa.array(ticks, mask=absent).cast(self.spread_type)

    def decode(self, bits: np.ndarray) -> pa.Array:
        """The column's values from its bits, bool (n, width). A bin becomes its lower edge."""
        if self.kind == "multi":
            offsets = np.concatenate([[0], np.cumsum(bits.sum(axis=1))]).astype(np.int32)
            items = pa.array([str(value) for value in self.values]).take(np.nonzero(bits)[1])
            lists = pa.ListArray.from_arrays(offsets, items)
            if self.dtype == "list":
                return lists
            import pyarrow.compute as pc

            return pc.binary_join(lists, self.separator)
        if self.kind == "flag":
            return pa.array(self.values, self.arrow_type).take(bits[:, 0].astype(np.int8))
        labels = (*self.values[:-1], None) if self.kind == "number" else self.values
        unset = self.width - 1 if self.kind == "number" else self.missing
        chosen = np.where(bits.any(axis=1), bits.argmax(axis=1), unset)
        if self.dated:
            return self.typed(np.array(labels, float)).take(chosen)
        return pa.array(labels, self.arrow_type).take(chosen)


@dataclass(frozen=True)
class Schema:
    """The attribute columns, which take consecutive bits in order."""

    columns: tuple[Column, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(self.columns))

    @classmethod
    def flags(cls, names: Iterable[str]) -> Schema:
        """A schema of 0/1 columns."""
        return cls(tuple(Column(name) for name in names))

    @property
    def width(self) -> int:
        return sum(column.width for column in self.columns)

    @property
    def words(self) -> int:
        return words_for(self.width)

    @property
    def bit_names(self) -> tuple[str, ...]:
        return tuple(name for column in self.columns for name in column.bit_names)

    def spans(self) -> Iterator[tuple[Column, slice]]:
        """Each column with the bits that it takes."""
        start = 0
        for column in self.columns:
            yield column, slice(start, start + column.width)
            start += column.width

    def to_json(self) -> list[dict[str, Any]]:
        """Plain lists and dicts, ready for `json.dumps`."""
        return [{**asdict(column), "values": list(column.values)} for column in self.columns]

    @classmethod
    def from_json(cls, data: Any) -> Schema:
        """The inverse of `to_json`. Raises ValueError for anything else."""
        try:
            schema = cls(tuple(Column(**{**c, "values": tuple(c["values"])}) for c in data))
            schema.decode(np.zeros((1, schema.words), np.uint64))
        except (TypeError, KeyError, OverflowError, pa.ArrowException) as error:
            raise ValueError(f"not an attribute schema: {error}") from error
        return schema

    def decode(self, attributes: np.ndarray) -> dict[str, pa.Array]:
        """The user's own columns from packed attributes, uint64 (n, words)."""
        octets = _octets(attributes)
        decoded = {}
        for column, span in self.spans():
            first, skip = divmod(span.start, 8)
            bits = np.unpackbits(octets[:, first : (span.stop + 7) // 8], axis=1, bitorder="little")
            decoded[column.name] = column.decode(bits[:, skip : skip + column.width].view(bool))
        return decoded


def words_for(width: int) -> int:
    return max(1, -(-width // 64))


def pack(bits: np.ndarray) -> np.ndarray:
    """bool (n, width) to uint64 (n, words). Bit b is `row[b // 64] >> (b % 64) & 1`."""
    count, width = bits.shape
    octets = np.zeros((count, 8 * words_for(width)), np.uint8)
    octets[:, : (width + 7) // 8] = np.packbits(np.asarray(bits, bool), axis=1, bitorder="little")
    return octets.view("<u8")


def unpack(packed: np.ndarray, width: int) -> np.ndarray:
    """uint64 (n, words) to bool (n, width)."""
    return np.unpackbits(_octets(packed), axis=1, count=width, bitorder="little").view(bool)


def _octets(packed: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(packed, dtype="<u8").view(np.uint8)
