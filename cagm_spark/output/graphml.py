"""A sample as one GraphML file, made on the driver."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cagm_spark.errors import CagmError

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame

GRAPHML_MAX_EDGES = 5_000_000
_BATCH_CELLS = 1 << 19  # keeps a batch's text far below Arrow's limit of 2 GB

_XML_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}
_XML_ESCAPES |= {"\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
_GRAPHML_TYPES = {"bool": "boolean", "int64": "long", "float": "float", "double": "double"}
_GRAPHML_TYPES |= dict.fromkeys(("int8", "int16", "int32"), "int")


def graphml(edge_rows: DataFrame, vertex_rows: DataFrame, directed: bool) -> bytes:
    from cagm_spark.runtime.spark.blocks import to_driver

    edges = to_driver(edge_rows.limit(GRAPHML_MAX_EDGES + 1))
    if len(edges) > GRAPHML_MAX_EDGES:
        raise CagmError(
            f"GraphML is written on one machine, for up to {GRAPHML_MAX_EDGES:,} edges: "
            "sample the same model again as Parquet or CSV"
        )
    vertices = to_driver(vertex_rows)
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>\n',
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n',
        *_keys("node", "d", vertices, 1),
        *_keys("edge", "e", edges, 2),
        f'<graph edgedefault="{"directed" if directed else "undirected"}">\n',
        *_elements("node", "d", vertices, ("id",)),
        *_elements("edge", "e", edges, ("source", "target")),
        "</graph>\n</graphml>\n",
    ]
    return b"".join(line.encode() for line in lines)


def _keys(tag: str, prefix: str, rows: pa.Table, first: int) -> Iterator[str]:
    """Declare the columns from `first` on. GraphML has no dates, so those are ISO 8601 text."""
    import pyarrow as pa

    titles = _xml(pa.array(rows.column_names)).to_pylist()
    for at in range(first, rows.num_columns):
        kind = _GRAPHML_TYPES.get(str(rows.schema.types[at]), "string")
        yield f'<key id="{prefix}{at}" for="{tag}" attr.name="{titles[at]}" attr.type="{kind}"/>\n'


def _elements(tag: str, prefix: str, rows: pa.Table, ids: tuple[str, ...]) -> Iterator[str]:
    """One element a row, in order of the leading columns, which are the XML attributes `ids`."""
    import pyarrow.compute as pc

    def line(*pieces: object) -> pa.Array:
        return pc.binary_join_element_wise(*pieces, "")

    rows = rows.rename_columns([str(at) for at in range(rows.num_columns)])
    rows = rows.sort_by([(str(at), "ascending") for at in range(len(ids))])
    for batch in rows.to_batches(max(1, _BATCH_CELLS // rows.num_columns)):
        columns = list(map(_xml, batch.columns))
        start = [line(f' {name}="', columns[at], '"') for at, name in enumerate(ids)]
        data = [
            line(f'<data key="{prefix}{at}">', columns[at], "</data>").fill_null("")
            for at in range(len(ids), len(columns))
        ]
        end = [">", *data, f"</{tag}>\n"] if data else ["/>\n"]
        yield "".join(line(f"<{tag}", *start, *end).to_pylist())


def _xml(values: pa.Array) -> pa.Array:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_list(values.type):
        values = pc.binary_join(values, ";")
    if pa.types.is_timestamp(values.type):
        zone = values.type.tz and "UTC"
        text = values.cast(pa.timestamp("us", zone)).cast(pa.string())
        return pc.replace_substring(text, " ", "T")
    if values.type not in (pa.string(), pa.large_string()):
        return values.cast(pa.string())
    values = values.cast(pa.string())
    banned = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
    if len(bad := values.filter(pc.match_substring_regex(values, banned))):
        raise CagmError(
            f"{bad[0].as_py()[:60]!r} holds a character that XML forbids: "
            "sample the same model again as Parquet or CSV"
        )
    for mark, escape in _XML_ESCAPES.items():
        values = pc.replace_substring(values, mark, escape)
    return values
