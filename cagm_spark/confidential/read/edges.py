"""The edge rows: checked once, then left in Spark."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cagm_spark.confidential.read.edge_columns import EdgeColumns, edge_columns
from cagm_spark.confidential.read.ids import (
    as_listed_integers,
    clean_ids,
    id_kind,
    joined,
)
from cagm_spark.confidential.read.input_graph import MOST_DROPPED
from cagm_spark.confidential.read.plausible import check_end_names, check_ids, unknown_end
from cagm_spark.confidential.read.rows import names
from cagm_spark.confidential.read.rows.faults import RowError, first_true, shown, spark_faults
from cagm_spark.confidential.read.rows.table import Table, plain_type
from cagm_spark.confidential.read.rows.text import unguarded
from cagm_spark.config.input import ReadOptions
from cagm_spark.errors import CagmError
from cagm_spark.model.schema import Schema
from cagm_spark.runtime.events import log

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

UNKNOWN = "edges to an id that is not an integer, as the listed vertices are"
_NO_END = "the row {} does not have both ends of an edge; complete it or remove it"


@dataclass(frozen=True)
class Edges:
    rows: DataFrame
    ids: pa.Array
    dropped: dict[str, int]
    schema: Schema
    merges: tuple[str, ...]
    remarks: dict[str, int]
    row_count: int | None


@dataclass(frozen=True)
class _Summary:
    integers: bool
    dropped: int
    ids: tuple[pa.Array, ...]
    zeros: int
    rows: int


@dataclass(frozen=True)
class _Ends:
    """Kernels over the two columns of ends, and the edge columns after them."""

    from_text: bool
    guarded: bool
    integers: bool
    """Whether the vertices are integers, so that any other end is unknown."""
    vertices_name: str
    drop_unknown: bool
    extra: EdgeColumns
    known: pa.Array | None = None
    list_ids: bool = False

    def _ends(self, block: pa.Table) -> list[pa.Array]:
        given = [clean_ids(block, at, _NO_END, self.from_text) for at in (0, 1)]
        ends = [as_listed_integers(end) for end in given] if self.integers else given
        for end, own in zip(ends, given, strict=True) if not self.drop_unknown else ():
            unknown = end.is_null()
            if self.known is not None:
                unknown = pc.invert(pc.is_in(end.cast(self.known.type), self.known))
            if (row := first_true(unknown)) is not None:
                raise RowError(row, unknown_end(own[row].as_py(), self.vertices_name, self.known))
        return ends

    def check(self, block: pa.Table) -> _Summary:
        block = unguarded(block) if self.guarded else block
        src, dst = self._ends(block)
        self.extra.cells(block)
        return _Summary(
            src.type == dst.type == pa.int64(),
            pc.or_(src.is_null(), dst.is_null()).true_count,
            (src.unique(), dst.unique()) if self.list_ids else (),
            self.extra.zeros(block),
            len(block),
        )

    def convert(self, block: pa.Table) -> pa.Table:
        kind = pa.int64() if self.integers else pa.string()
        block = unguarded(block) if self.guarded else block
        src, dst = (end.cast(kind) for end in self._ends(block))
        rows = pa.table({"src": src, "dst": dst, **self.extra.cells(block)})
        complete = not (src.null_count or dst.null_count)
        return rows if complete else rows.filter(pc.and_(src.is_valid(), dst.is_valid()))


def end_columns(table: Table, options: ReadOptions) -> list[int]:
    picked = _end_columns(table, options)
    if table.named:
        check_end_names([table.columns[at] for at in picked], table.name, bool(options.src))
    return picked


def _end_columns(table: Table, options: ReadOptions) -> list[int]:
    columns = table.columns
    if len(columns) < 2:
        raise CagmError(f"{table.name} needs two columns, the ends; it has {names.listed(columns)}")
    usual = (names.usual_ends(columns) or names.likely_ends(columns)) if table.named else None
    others = [*(usual or ()), *names.possible_ends(columns)]
    src, dst = (
        names.find(columns, wanted, table.name, flag) if wanted is not None else []
        for wanted, flag in ((options.src, "--src"), (options.dst, "--dst"))
    )
    if src or dst:
        if not (src and dst) and not usual and len(others) != 2:
            raise CagmError(f"{table.name}: give both --src and --dst")
        pairs = [[a, b] for a in src or others for b in dst or others[1:] + others[:1] if a != b]
        if not pairs:
            raise CagmError(f"{table.name}: --src and --dst name the same column")
        return pairs[0]
    if usual:
        return list(usual)
    # Beside an id, these could be a vertex's attributes, or a neighbour and a detail.
    doubtful = any(at not in others for at in names.match(columns, "id")) and not all(
        names.header_like(columns[at]) for at in others[:2]
    )
    if table.named and len(columns) > 8 and all(name.isdigit() for name in columns[1:]):
        raise CagmError(
            f"{table.name} has many numbered columns, like a matrix or edges in two rows; "
            "give one edge a row, or name the ends with --src and --dst"
        )
    if doubtful or len(others) < 2 or (len(others) > 2 and not table.ordered):
        raise CagmError(
            f"{table.name}: name the ends among {names.listed(columns)} with --src and --dst"
        )
    taken = [columns[at] for at in others[:2]] if table.named else []
    if name := next(filter(names.measure, taken), None):
        raise CagmError(
            f"{table.name}: the column {shown(name)} looks like a weight or a time, so an end is "
            "missing; add it, or name the ends with --src and --dst"
        )
    unpaired = any(map(names.one_end, taken))
    if len(columns) > 2 or unpaired:
        tell = log.warning if unpaired or (table.named and len(others) > 2) else log.info
        ends = " and ".join(shown(columns[at]) for at in others[:2])
        tell("%s: took %s as the ends; --src and --dst name others", table.name, ends)
    return others[:2]


def read_edges(
    spark: SparkSession,
    table: Table,
    picked: list[int],
    ids: pa.Array | None,
    vertices_name: str,
    options: ReadOptions,
    schema: Schema | None,
    guarded: bool = False,
) -> Edges:
    """The edges in the type of `ids`. Without `ids`, the vertices are the ends."""
    kinds = [id_kind(table, at) for at in picked]
    kind = ids.type if ids is not None else _common(kinds)
    integers = kind is not None and pa.types.is_integer(kind)
    from_text = table.types[picked[0]] is None
    extra = edge_columns(table, picked, options, schema, guarded)
    ends = _Ends(from_text, guarded, integers, vertices_name, options.drop_unknown, extra)
    plain = all(
        own is not None
        and (pa.types.is_integer(own) or (plain_type(own) == pa.string() and not integers))
        for own in (table.types[at] for at in picked)
    )
    picked = [*picked, *extra.places.values()]
    native = table.native(picked) if plain and extra.typed and kind is not None else None

    summaries: list[_Summary] = []
    if table.small or native is None:
        checker = replace(ends, list_ids=table.small and ids is None)
        if table.small and ids is not None and len(ids) <= 1 << 20:  # to name an unknown's line
            checker = replace(checker, known=ids.cast(pa.int64()) if integers else ids)
        summaries = table.scan([*picked, *extra.weight], checker.check)
    elif ids is not None:
        _refuse_missing_ends(native, table.name, integers)
    if ids is None and table.small:
        ids = joined([piece for each in summaries for piece in each.ids], kind).unique()
        kind = ids.type
    kind = kind or (pa.int64() if all(each.integers for each in summaries) else pa.string())

    integers = pa.types.is_integer(kind)
    sql = "bigint" if integers else "string"
    if native is None:
        convert = replace(ends, integers=integers).convert
        rows = table.frame(spark, picked, convert, f"src {sql}, dst {sql}{extra.sql}")
    else:
        cells = (f"c{place} AS x{at}" for place, at in enumerate(extra.places, 2))
        rows = native.selectExpr(f"CAST(c0 AS {sql}) AS src", f"CAST(c1 AS {sql}) AS dst", *cells)
    if ids is None:
        from cagm_spark.confidential.read.distinct import distinct_ends

        with spark_faults(table.name):
            ids = distinct_ends(rows, pa.int64() if integers else pa.string())
        blank = ids.null_count or (not integers and pc.any(pc.equal(ids, "")).as_py())
        if native is not None and blank:
            _refuse_missing_ends(native, table.name, integers)
        ids = joined([ids], kind if integers or None not in kinds else None)
        if pa.types.is_integer(ids.type) and not integers:  # decimals that all fit
            rows = rows.withColumns({end: rows[end].cast("bigint") for end in ("src", "dst")})
    if not vertices_name:
        ids = pa.array(np.sort(ids.to_numpy())) if pa.types.is_integer(ids.type) else ids.sort()
        plural = any(names.plural(table.columns[at]) for at in picked[:2])
        check_ids(ids, table.name, listed=False, from_text=from_text, plural=plural)
    dropped = sum(each.dropped for each in summaries)
    if 2 * dropped > sum(each.rows for each in summaries):
        log.warning(MOST_DROPPED, table.name)
    zeros = sum(each.zeros for each in summaries) if summaries else None
    remarks = extra.remark_on_zeros(table, zeros)
    count = sum(each.rows for each in summaries) - dropped if summaries else None
    unknown = {UNKNOWN: dropped} if dropped else {}
    return Edges(rows, ids, unknown, extra.schema, extra.merges, remarks, count)


def _common(kinds: list[pa.DataType | None]) -> pa.DataType | None:
    if pa.string() in kinds:
        return pa.string()
    return None if None in kinds else kinds[0] if kinds[0] == kinds[1] else pa.int64()


def _refuse_missing_ends(native: DataFrame, name: str, integers: bool) -> None:
    """With integers this reads next to nothing, since Parquet and ORC store counts of nulls."""
    absent = "c0 IS NULL OR c1 IS NULL"
    if not integers:
        absent += " OR CAST(c0 AS string) = '' OR CAST(c1 AS string) = ''"
    with spark_faults(name):
        for row in native.where(absent).take(1):
            values = shown(tuple("" if value is None else value for value in row[:2]))
            raise CagmError(f"{name}: {_NO_END.format(values)}")
