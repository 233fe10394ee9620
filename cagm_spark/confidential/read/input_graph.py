"""What reading hands to the rest of the pipeline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from cagm_spark.model.schema import Schema

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

MOST_DROPPED = "%s: most edges were dropped, since their ends are not listed vertices"
TEXT_BYTES = 1 << 30  # well within the 2 GB that one array of Arrow's plain strings can hold


def join_ids(pieces: Sequence[pa.Array], kind: pa.DataType) -> pa.Array:
    """One array of this type, or of large strings if the text is too long for that."""
    if not pa.types.is_integer(kind):
        kind = pa.large_string() if sum(p.nbytes for p in pieces) > TEXT_BYTES else pa.string()
    return pa.concat_arrays([pa.array([], kind), *(piece.cast(kind) for piece in pieces)])


@dataclass(frozen=True)
class InputGraph:
    """The vertices on the driver, and the edge rows still in Spark."""

    edges: DataFrame
    """Columns src and dst, never null: bigint if `ids` holds integers, and string otherwise.
    Loops, repeats and ends that `ids` lacks are still there; `simplify` deals with them.
    Then x0, x1 and so on: the typed cells of each column of `edge_schema` but a count."""

    ids: pa.Array
    """The public vertex list, sorted and distinct, in the user's type (an integer type, string or
    large_string). A vertex's position in it is its index everywhere else."""

    attributes: np.ndarray
    """uint64, shape (vertices, schema.words). Bit b is `row[b // 64] >> (b % 64) & 1`."""

    schema: Schema
    edges_name: str = "the edges"
    vertices_name: str = "the vertex table"
    mutual: bool = False
    drop_unknown: bool = False

    assumed_public: tuple[str, ...] = ()
    """Sentences for privacy.json about what was taken from the data without noise. One edge or
    one vertex's attributes can change each, so any of them leaves the guarantee unproven."""

    dropped: dict[str, int] = field(default_factory=dict)
    """Rows that reading dropped, by reason. Exact, so only `inspect` may show them."""

    numbers: dict[str, np.ndarray] = field(default_factory=dict)
    """For each number or date column, its float64 value a vertex, even beyond the declared ends,
    and NaN where it is missing. As confidential as `attributes`."""

    misfits: dict[str, np.ndarray] = field(default_factory=dict)
    """For each declared column, its rows, missing values and unlisted values. Exact too."""

    unread: tuple[str, ...] = ()
    """In a sample, the columns of the vertex table that `schema` lacks."""

    directed: bool = False
    edge_schema: Schema = field(default_factory=Schema)
    merges: tuple[str, ...] = ()
    """For each column of `edge_schema`, the rule for the rows of one edge, or "" for none."""

    strict: bool = False
    remarks: dict[str, int] = field(default_factory=dict)
    """Exact counts behind the warnings of reading, for `inspect`."""

    row_count: int | None = None
    """The rows of `edges`, if reading has counted them."""

    @property
    def proven(self) -> bool:
        """Whether all that reading publishes is public, whatever the confidential values are."""
        return not self.assumed_public
