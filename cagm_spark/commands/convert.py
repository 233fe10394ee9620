"""A sample's two Arrow tables as a graph of NetworkX, igraph or PyTorch Geometric."""

from __future__ import annotations

import importlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cagm_spark.errors import CagmError
from cagm_spark.model.schema import COMMUNITY, Column

ENDS = ["src", "dst"]
_SECONDS_A_DAY = 86_400
_PYG = '"torch<2.16" torch-geometric'  # as the extra in pyproject.toml


def library(name: str) -> Any:
    """An optional dependency, or an error that says how to get it."""
    try:
        return importlib.import_module(name)
    except (ImportError, AttributeError) as error:  # the latter where two versions do not match
        wanted = _PYG if name.startswith("torch") else name
        raise CagmError(
            f"this needs {name}, which could not be imported ({error}): pip install {wanted}"
        ) from error


@dataclass(frozen=True)
class Tables:
    vertices: pa.Table
    edges: pa.Table
    directed: bool = False
    columns: Sequence[Column] = ()
    """The declarations of the vertex columns."""
    edge_columns: Sequence[Column] = ()

    def to_networkx(self) -> Any:
        networkx = library("networkx")
        graph = networkx.DiGraph() if self.directed else networkx.Graph()
        graph.add_nodes_from((row.pop("id"), row) for row in _rows(self.vertices))
        graph.add_edges_from((row.pop("src"), row.pop("dst"), row) for row in _rows(self.edges))
        return graph

    def to_igraph(self) -> Any:
        names = {"name": self.vertices["id"].cast(pa.string()).to_pylist()}
        return library("igraph").Graph(
            len(self.vertices),
            self._ends().T,
            directed=self.directed,
            vertex_attrs=names | self.vertices.to_pydict(),
            edge_attrs=self.edges.drop_columns(ENDS).to_pydict(),
        )

    def to_pyg(self) -> Any:
        torch, data = library("torch"), library("torch_geometric.data")
        return data.Data(
            **{
                name: torch.from_numpy(value) if isinstance(value, np.ndarray) else value
                for name, value in self.pyg_fields().items()
            }
        )

    def pyg_fields(self) -> dict[str, Any]:
        """The fields of PyTorch Geometric's Data, with NumPy arrays for its tensors."""
        ends, attributes = self._ends(), self.vertices.drop_columns(["id"])
        fields = {"num_nodes": len(self.vertices), "ids": self.vertices["id"].to_pylist()}
        if COMMUNITY in {*attributes.column_names} - {column.name for column in self.columns}:
            fields["community"] = attributes[COMMUNITY].to_numpy().astype(np.int64)
            attributes = attributes.drop_columns([COMMUNITY])
        if attributes.num_columns:
            fields["x_names"], fields["x"] = _matrix(attributes, self.columns)
        if self.edges.num_columns > len(ENDS):
            names, values = _matrix(self.edges.drop_columns(ENDS), self.edge_columns)
            fields["edge_attr_names"] = names
            fields["edge_attr"] = values if self.directed else np.vstack([values, values])
        return fields | {"edge_index": ends if self.directed else np.hstack([ends, ends[::-1]])}

    def _ends(self) -> np.ndarray:
        """(2, edges): rows of the vertex table."""
        ids = self.vertices["id"].combine_chunks()
        rows = [pc.index_in(self.edges[end].cast(ids.type), ids) for end in ENDS]
        if any(each.null_count for each in rows):
            raise CagmError("an edge names a vertex that the sample's vertices lack")
        return np.array([each.to_numpy() for each in rows], np.int64)


def _rows(table: pa.Table) -> Iterator[dict[str, Any]]:
    for batch in table.to_batches(1 << 16):
        yield from batch.to_pylist()


def _matrix(table: pa.Table, declared: Sequence[Column]) -> tuple[list[str], np.ndarray]:
    by_name = {column.name: column for column in declared}
    features = [
        feature
        for name in table.column_names
        for feature in _features(name, table[name].combine_chunks(), by_name.get(name))
    ]
    matrix = np.zeros((len(table), len(features)), np.float32)
    for at, (_, values) in enumerate(features):
        matrix[:, at] = values
    return [name for name, _ in features], matrix


def _features(
    name: str, values: pa.Array, column: Column | None
) -> Iterator[tuple[str, np.ndarray]]:
    """Named numeric features. A declared column gives the same ones in every sample."""
    if column and column.kind == "flag":
        yield name, _equal(values, column.values[1])
    elif column and column.kind == "multi":
        lists = values if column.dtype == "list" else pc.split_pattern(values, column.separator)
        members, rows = lists.flatten(), pc.list_parent_indices(lists).to_numpy()
        for label, value in zip(column.bit_names, column.values, strict=True):
            yield label, np.bincount(rows[_equal(members, value)], minlength=len(values)) > 0
    elif column and column.kind == "category":
        for label, value in zip(column.bit_names, column.values, strict=True):
            yield label, _equal(values, value)
    elif pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
        for value in values.drop_null().unique().sort().to_pylist():
            yield f"{name}={value}", _equal(values, value)
    else:
        if pa.types.is_temporal(values.type):
            seconds = values.cast(pa.timestamp("s"), safe=False).cast(pa.int64())
            values = pc.divide(seconds.cast(pa.float64()), _SECONDS_A_DAY)
        numbers = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        yield name, np.nan_to_num(numbers)
        yield f"{name}=(missing)", np.isnan(numbers)


def _equal(values: pa.Array, value: Any) -> np.ndarray:
    same = values.is_null() if value is None else pc.equal(values, value).fill_null(False)
    return same.to_numpy(zero_copy_only=False)
