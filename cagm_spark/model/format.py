"""The model as files: JSON and Parquet, with no pickle. docs/model-format.md describes them.

Every field of the model's parts is stored. A new field needs only a default, for the models that
lack it. Loading calls the method `check(model)` of any part that has one.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, get_type_hints

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cagm_spark.config.options import METHODS
from cagm_spark.errors import CagmError
from cagm_spark.model import fields
from cagm_spark.model.cosine import COSINE_BINS
from cagm_spark.model.fields import require
from cagm_spark.model.model import Attributes, Correlation, Model, Structure
from cagm_spark.model.schema import Schema

FORMAT = "cagm-model"
VERSION = 2
MANIFEST = "model.json"
VERTICES, ARRAYS = "vertices.parquet", "arrays.parquet"
_HEADER = ("ids", "schema", "method", "privacy")
_PARTS = {name: kind for name, kind in get_type_hints(Model).items() if name not in _HEADER}
_COLUMNS = {"intra": "intra_degree", "inter": "inter_degree", "vertex_triangles": "triangles"}
"""The columns of vertices.parquet that are not named as their fields are."""

Tables = Callable[[str], pa.Table]


def _parquet(columns: dict[str, Any]) -> bytes:
    """Whole numbers are packed as differences, which leaves almost nothing of sorted ids."""
    table, sink = pa.table(columns), pa.BufferOutputStream()
    whole = (field.name for field in table.schema if pa.types.is_integer(field.type))
    packed = dict.fromkeys(whole, "DELTA_BINARY_PACKED")
    pq.write_table(
        table, sink, use_dictionary=False, write_statistics=list(packed), column_encoding=packed
    )
    return sink.getvalue().to_pybytes()


def _digest(content: bytes | dict[str, Any]) -> str:
    data = content if isinstance(content, bytes) else json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()


def to_files(model: Model) -> dict[str, bytes]:
    tables: dict[str, dict[str, Any]] = {VERTICES: {"id": model.ids}, ARRAYS: {}}

    def put(path: str, array: np.ndarray) -> dict[str, Any]:
        part, _, name = path.partition(".")
        if part == "structure" and "." not in name and array.shape == (len(model.ids),):
            file, column, values = VERTICES, _COLUMNS.get(name, name), pa.array(array)
        else:
            values = pa.LargeListArray.from_arrays([0, array.size], pa.array(array.ravel()))
            file, column = ARRAYS, path
        tables[file][column] = values
        return {"file": file, "column": column, "shape": list(array.shape)}

    parts = {name: fields.to_json(getattr(model, name), name, put) for name in _PARTS}
    files = {name: _parquet(columns) for name, columns in tables.items()}
    manifest = {
        "format": FORMAT,
        "format_version": VERSION,
        "method": model.method,
        "privacy": model.privacy,
        "schema": model.schema.to_json(),
        **parts,
        "files": {name: _digest(data) for name, data in files.items()},
    }
    manifest["checksum"] = _digest(manifest)
    return files | {MANIFEST: json.dumps(manifest, indent=1).encode()}


def _check(model: Model) -> Model:
    """Kernels index by these arrays unchecked, so a model must not contradict itself."""
    s, a, c = model.structure, model.attributes, model.correlation
    count, n = len(a.shares), len(model.ids)
    require(model.method in METHODS, "unknown method")
    require(isinstance(model.privacy["private"], bool), "no privacy statement")
    require(np.all((s.community >= 0) & (s.community < count)), "a community out of range")
    require(np.all((s.intra >= 0) & (s.inter >= 0) & (s.degree < n)), "a degree out of range")
    require(s.vertex_triangles is None or np.all(s.vertex_triangles >= 0), "negative triangles")
    require(min(s.islands) >= 0, "a negative count of islands")
    require(np.all(s.pairs >= 0) and np.all(s.pairs[:, :2] < count), "a pair out of range")
    if c is not None:
        require(c.histograms.shape[1:] == (COSINE_BINS,), "a histogram of the wrong length")
        require(len(c.row) > s.community_count, "a community without a histogram")
        require(np.all((c.row >= 0) & (c.row < len(c.histograms))), "a histogram out of range")
    for part in fields.parts(tuple(getattr(model, name) for name in _PARTS)):
        if hasattr(part, "check"):
            part.check(model)
    return model


def _joined(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()  # which copies


def _parts(manifest: dict[str, Any], table: Tables) -> dict[str, Any]:
    def get(place: dict[str, Any]) -> np.ndarray:
        values = _joined(table(place["file"])[place["column"]])
        if place["file"] == ARRAYS:
            values = values.flatten()
        return values.to_numpy(zero_copy_only=False, writable=True).reshape(place["shape"])

    stored = (name for name in _PARTS if name in manifest)
    return {name: fields.from_json(manifest[name], _PARTS[name], get) for name in stored}


def _parts_of_version_1(manifest: dict[str, Any], table: Tables, width: int) -> dict[str, Any]:
    def array(values: Any) -> np.ndarray | None:
        return None if values is None else np.array(values)

    per_vertex = table(VERTICES).columns[1:]
    community, intra, inter = (column.to_numpy().astype(np.int32) for column in per_vertex[:3])
    pairs = np.column_stack(table("pairs.parquet").columns).astype(np.int64)
    counts = ("triangles", "intra_triangles", "clustering", "lone_edges")
    structure = replace(
        Structure(community, intra, inter, pairs),
        vertex_triangles=per_vertex[3].to_numpy().astype(np.int64) if len(per_vertex) > 3 else None,
        **{name: manifest[name] for name in counts},
    )
    shares = table("shares.parquet")[0].to_numpy().copy().reshape(manifest["communities"], width)
    c = manifest["correlation"]
    return {
        "structure": structure,
        "attributes": Attributes(shares, array(manifest["ones"]), array(manifest["class_floors"])),
        "correlation": c and Correlation(np.array(c["histograms"]), np.array(c["row"]), c["cap"]),
    }


def _load(manifest: dict[str, Any], read: Callable[[str], bytes]) -> Model:
    require(manifest.pop("checksum") == _digest(manifest), f"{MANIFEST} fails its checksum")

    @cache
    def table(name: str) -> pa.Table:
        digest, data = manifest["files"][name], read(name)
        require(_digest(data) == digest, f"{name} fails its checksum")
        return pq.ParquetFile(pa.BufferReader(data)).read()

    schema, ids = Schema.from_json(manifest["schema"]), _joined(table(VERTICES)[0])
    if manifest["format_version"] == 1:
        parts = _parts_of_version_1(manifest, table, schema.width)
    else:
        parts = _parts(manifest, table)
    table.cache_clear()
    pa.default_memory_pool().release_unused()  # or Arrow keeps about as much again as the model
    return Model(ids, schema, manifest["method"], privacy=manifest["privacy"], **parts)


def from_files(read: Callable[[str], bytes], where: str) -> Model:
    """`read` gives a file's content by name; `where` names the folder in errors."""
    try:
        manifest = json.loads(read(MANIFEST))
        require(manifest["format"] == FORMAT, f"{MANIFEST} is not a cagm model")
        if manifest["format_version"] > VERSION:
            raise CagmError(
                f"{where}: the model has format version {manifest['format_version']}, and this "
                f"cagm-spark reads up to {VERSION}; upgrade cagm-spark"
            )
        return _check(_load(manifest, read))
    except (FileNotFoundError, ValueError, LookupError, TypeError, pa.ArrowException) as error:
        raise CagmError(
            f"{where}: the model is damaged ({error}); restore it from a copy, since fitting "
            "again spends the budget again"
        ) from error
