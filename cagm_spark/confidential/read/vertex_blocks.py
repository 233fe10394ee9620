"""Blocks of the vertex table: encoded where they are, and put in order on the driver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cagm_spark.confidential.read.attributes import infer_flag, tidy
from cagm_spark.confidential.read.encode import encode
from cagm_spark.confidential.read.ids import clean_ids
from cagm_spark.confidential.read.numbers import Spelling
from cagm_spark.confidential.read.rows.faults import shown
from cagm_spark.confidential.read.rows.table import column_of
from cagm_spark.confidential.read.rows.text import unguarded
from cagm_spark.errors import CagmError
from cagm_spark.graph.ordering import placed
from cagm_spark.model.schema import Column, pack, unpack, words_for


@dataclass(frozen=True)
class Piece:
    """One block of the table, encoded. Blocks may disagree on which columns are flags."""

    ids: pa.Array
    packed: bytes
    spellings: dict[int, set[str]]
    """For each column that has bits in `packed`, in their order."""
    numbers: dict[str, np.ndarray]
    misfits: dict[str, np.ndarray]


@dataclass(frozen=True)
class Encoder:
    columns: tuple[Column | None, ...]
    """One for each column after the id; None where a flag may be inferred."""
    from_text: bool
    guarded: bool
    spelling: Spelling

    def __call__(self, block: pa.Table) -> Piece:
        if self.guarded:
            block = unguarded(block)
        ids = clean_ids(block, 0, "the row {} has no id; fill it in or remove it", self.from_text)
        most = sum(column.width if column else 1 for column in self.columns)
        planes = np.zeros((8 * words_for(most), len(block)), np.uint8)
        spellings: dict[int, set[str]] = {}
        numbers, misfits, width = {}, {}, 0
        for at, column in enumerate(self.columns):
            values = column_of(block, at + 1)
            if column:
                cells, spellings[at] = tidy(column, values, self.spelling), set()
                bits, misfits[column.name], numbers[column.name] = encode(column, cells)
            elif found := infer_flag(values):
                bits = found[0].fill_null(False).to_numpy(zero_copy_only=False)[None, :]
                spellings[at] = found[1]
            else:
                continue
            for bit in bits:
                planes[width // 8] |= bit.view(np.uint8) * np.uint8(1 << width % 8)
                width += 1
        packed = planes[: 8 * words_for(width)].T.tobytes()
        return Piece(ids, pa.compress(packed, "zstd", asbytes=True), spellings, numbers, misfits)


def assemble(
    ids: pa.Array, pieces: list[Piece], widths: list[int], kept: list[int], name: str
) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    """The distinct ids in order, their attributes, and each row's vertex."""
    if pa.types.is_integer(ids.type):
        order = np.argsort(ids.to_numpy())
    else:
        order = pc.sort_indices(ids).to_numpy()
    ordered = ids.take(order)
    first = np.ones(len(ids), bool)
    first[1:] = pc.not_equal(ordered[1:], ordered[:-1]).to_numpy(zero_copy_only=False)
    index = placed(order, np.cumsum(first, dtype=np.int32) - 1)
    distinct = ordered if first.all() else ordered.filter(first)
    del order, ordered

    def rows(piece: Piece) -> np.ndarray:
        own = [at for at in piece.spellings for _ in range(widths[at])]
        size = len(piece.ids) * words_for(len(own)) * 8
        data = pa.decompress(piece.packed, size, "zstd")
        packed = np.frombuffer(data, "<u8").reshape(-1, words_for(len(own)))
        if list(piece.spellings) == kept:
            return packed
        return pack(unpack(packed, len(own))[:, np.isin(own, kept)])

    attributes = np.zeros((len(distinct), words_for(sum(widths[at] for at in kept))), np.uint64)
    places = np.split(index, np.cumsum([len(piece.ids) for piece in pieces])[:-1])
    filled = [(piece, at) for piece, at in zip(pieces, places, strict=False) if at.size]
    for piece, at in filled:
        attributes[at] = rows(piece)
    for piece, at in filled if len(distinct) < len(ids) else ():
        if (differs := (attributes[at] != rows(piece)).any(axis=1)).any():
            raise _twice(name, distinct[at[differs.argmax()]])
    return distinct, attributes, index


def vertex_numbers(
    column: Column, pieces: list[Piece], ids: pa.Array, index: np.ndarray, name: str
) -> np.ndarray:
    """Rows of one vertex that fall in the same declared bin give it the least of their values."""
    given = np.concatenate([np.empty(0), *(piece.numbers.pop(column.name) for piece in pieces)])
    numbers = np.empty(len(ids))
    numbers[index] = given
    if len(ids) < len(index):
        np.fmin.at(numbers, index, given)
        if column.ranged and (differs := numbers[index] < given).any():
            raise _twice(name, ids[index[differs.argmax()]])
    return numbers


def _twice(name: str, vertex: pa.Scalar) -> CagmError:
    return CagmError(
        f"{name}: vertex {shown(vertex.as_py())} is listed twice with different attributes; "
        "keep one row"
    )
