"""The vertex table: its ids in order, and its attributes as bits.

The ids' order and type follow from the ids alone. The schema follows from the declarations, the
columns' types and, for inferred flags only, the values; that inference is disclosed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from cagm_spark.confidential.read.attributes import inferred_column, may_be_flag
from cagm_spark.confidential.read.declared import declared_column
from cagm_spark.confidential.read.ids import id_kind, joined
from cagm_spark.confidential.read.misfits import check_misfits
from cagm_spark.confidential.read.numbers import Spelling
from cagm_spark.confidential.read.plausible import check_ids
from cagm_spark.confidential.read.rows import names
from cagm_spark.confidential.read.rows.faults import shown
from cagm_spark.confidential.read.rows.table import Table, plain_type
from cagm_spark.confidential.read.vertex_blocks import Encoder, assemble, vertex_numbers
from cagm_spark.config.input import ReadOptions
from cagm_spark.errors import CagmError
from cagm_spark.model.schema import Column, Schema
from cagm_spark.runtime.events import log


@dataclass(frozen=True)
class Vertices:
    ids: pa.Array
    attributes: np.ndarray
    schema: Schema
    assumed_public: tuple[str, ...] = ()
    dropped: dict[str, int] = field(default_factory=dict)
    numbers: dict[str, np.ndarray] = field(default_factory=dict)
    misfits: dict[str, np.ndarray] = field(default_factory=dict)
    unread: tuple[str, ...] = ()


def id_column(table: Table, wanted: str | None) -> int:
    if wanted is not None:
        return names.find(table.columns, wanted, table.name, "--id")[0]
    at = names.usual_id(table.columns) if table.named else 0
    if at is None and "__index_level_0__" in table.columns:  # pandas's index, which has no name
        index = table.columns.index("__index_level_0__")
        at = index if table.types[index] == pa.string() else None
    if at is None and (not table.ordered or not table.columns):
        raise CagmError(f"{table.name}: name the id among {names.listed(table.columns)} with --id")
    if at is None:
        at = int(len(table.columns) > 1 and table.columns[0] in ("", "Unnamed: 0"))
    if table.named and table.columns[at].lower() != "id":
        log.info("%s: the ids are in %s; --id names another", table.name, shown(table.columns[at]))
    return at


def read_vertices(
    table: Table, key: int, options: ReadOptions, schema: Schema | None, guarded: bool = False
) -> Vertices:
    """Read in one pass. `guarded` undoes the guard that CSV samples have against formulas."""
    kind = id_kind(table, key)
    types = [None if each is None else plain_type(each) for each in table.types]
    plan = _known(table, schema, guarded) if schema else _planned(table, key, types, options)
    picked, columns = list(plan), tuple(plan.values())
    spelling = Spelling(options.decimal, table.delimiter, options.date_order)
    encoder = Encoder(columns, table.id_type(key) is None, guarded, spelling)
    pieces = table.scan([key, *picked], encoder)

    kept: dict[int, Column] = {}
    for at, (place, column) in enumerate(plan.items()):
        if column is None and all(at in piece.spellings for piece in pieces):
            spellings = set().union(*(piece.spellings[at] for piece in pieces))
            column = inferred_column(table.columns[place], types[place], spellings)
        if column:
            kept[at] = column
    widths = [column.width if column else 1 for column in columns]
    ids = joined([piece.ids for piece in pieces], kind)
    found = Schema(tuple(kept.values()))
    ids, attributes, index = assemble(ids, pieces, widths, list(kept), table.name)
    numbers = {
        c.name: vertex_numbers(c, pieces, ids, index, table.name)
        for c in found.columns
        if c.kind == "number"
    }
    check_ids(ids, table.name, listed=True, from_text=table.id_type(key) is None)
    repeats = len(index) - len(ids)
    dropped = {"repeated vertex rows": repeats} if repeats else {}
    used = {key, *(picked[at] for at in kept)}
    unread = tuple(name for at, name in enumerate(table.columns) if at not in used and name)
    if schema:
        return Vertices(ids, attributes, found, (), dropped, numbers, unread=unread)

    misfits = {}
    for column in filter(None, columns):
        misfits[column.name] = sum((p.misfits[column.name] for p in pieces), np.zeros(3, int))
        check_misfits(column, misfits[column.name], table.name)
    ignored = {each.name.casefold() for each in options.attributes if each.kind == "ignore"}
    if left := [name for name in unread if name.casefold() not in ignored]:
        log.info(
            "%s: left out the columns %s, which are neither declared nor flags; "
            "`cagm inspect --suggest-config` drafts declarations",
            table.name,
            names.listed(left),
        )
    examined = [at for at, c in enumerate(columns) if not c and types[picked[at]] != pa.bool_()]
    inferred = [kept[at].name for at in examined if at in kept]
    public = _disclose(table.name, inferred) if examined else ()
    return Vertices(ids, attributes, found, public, dropped, numbers, misfits)


def _disclose(where: str, inferred: list[str]) -> tuple[str, ...]:
    if not inferred:
        return ("That no undeclared column of the vertex table is a flag.",)
    log.warning(
        "%s: the columns %s were inferred to be flags from their values, so that choice of columns "
        'is assumed public; to avoid this, declare them under [attributes] with kind = "flag"',
        where,
        names.listed(inferred, 6),
    )
    return (
        "The choice of attribute columns, which was inferred from their values: that these, and "
        "no other undeclared columns, hold only 0/1, true/false or yes/no, and in which spelling: "
        + ", ".join(inferred)
        + ".",
    )


def place_of(table: Table, name: str) -> int:
    found = names.match(table.columns, name)
    if len(found) != 1:
        fault = "more than one column" if found else "no column"
        raise CagmError(
            f"{table.name} has {fault} for the attribute {name!r}; "
            f"its columns are {names.listed(table.columns)}"
        )
    return found[0]


def _known(table: Table, schema: Schema, guarded: bool) -> dict[int, Column | None]:
    def spelt(name: str) -> str:
        return f"'{name}" if guarded and f"'{name}" in table.columns else name

    return {place_of(table, spelt(column.name)): column for column in schema.columns}


def _planned(
    table: Table, key: int, types: Sequence[pa.DataType | None], options: ReadOptions
) -> dict[int, Column | None]:
    """The declared columns, and None for each that may be a flag, by place in the table."""
    plan: dict[int, Column | None] = {}
    taken = {key}
    for declared in options.attributes:
        at = place_of(table, declared.name)
        if declared.kind != "ignore":
            if at in taken or declared.name.lower() == "id":
                raise CagmError(
                    f"{table.name}: attribute {declared.name!r} is the id, is named like it or is "
                    "declared twice; --id names the column of ids"
                )
            # JSON has no column types, and which rows hold arrays is confidential.
            listed = declared.kind == "multi" and not table.ordered
            plan[at] = declared_column(declared, pa.list_(pa.string()) if listed else types[at])
        taken.add(at)
    for at, name in enumerate(table.columns if options.infer_flags else ()):
        bookkeeping = name.lower() in ("", "id", "unnamed: 0", "__index_level_0__")
        if at not in taken and not bookkeeping and may_be_flag(types[at]):
            plan[at] = None
    width = sum(column.width if column else 1 for column in plan.values())
    if width > options.max_attributes:
        raise CagmError(
            f"{table.name} has up to {width:,} attribute bits, more than max_attributes "
            f"({options.max_attributes:,}); raise that setting, or declare the columns to keep "
            "and set infer_flags to false"
        )
    seen: set[str] = set()
    for at in plan:
        if (name := table.columns[at].casefold()) in seen:
            raise CagmError(f"{table.name} has two columns named {table.columns[at]!r}; rename one")
        seen.add(name)
    return dict(sorted(plan.items()))
