import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cagm_spark.errors import CagmError
from cagm_spark.model import fields
from cagm_spark.model.format import from_files, to_files
from tests.vertex_tables import sampled

FIXTURE = Path(__file__).parents[1] / "fixtures" / "model-v1"


@pytest.fixture
def files():
    return {path.name: path.read_bytes() for path in FIXTURE.iterdir()}


def load(files):
    def read(name):
        if name not in files:
            raise FileNotFoundError(name)
        return files[name]

    return from_files(read, "here")


def test_version_1_opens_whole_and_survives_a_round_trip(files):
    for model in (load(files), load(to_files(load(files)))):
        s, a, c = model.structure, model.attributes, model.correlation
        assert model.ids.to_pylist() == ["007", "ann", "bo", "cy"]
        assert (model.private, model.privacy["epsilon"], model.method) == (True, 2, "cagm")
        assert model.schema.bit_names == ("pet=cat", "pet=dog", "smokes")
        assert np.c_[s.community, s.intra, s.inter].tolist() == [
            [1, 1, 1],
            [1, 1, 1],
            [2, 1, 2],
            [2, 1, 0],
        ]
        assert s.pairs.tolist() == [[1, 2, 2]]
        assert (s.triangles, s.intra_triangles, s.clustering, s.lone_edges) == (1, 0, 0.5, 0)
        assert a.shares.tolist() == [[0, 0, 0], [1, 0, 0.5], [0.5, 0.5, 0]]
        assert (a.ones.tolist(), a.class_floors.tolist()) == ([[0.75, 0.25]], [1])
        assert (c.histograms.argmax(1).tolist(), c.row.tolist(), c.degree_cap) == (
            [0, 1],
            [0, 0, 0, 1],
            3,
        )


@pytest.mark.parametrize("kind", ["int8", "int32", "int64", "uint32", "uint64"])
def test_ids_at_the_ends_of_their_type_come_back_here_and_in_spark(files, kind, spark, tmp_path):
    ids = [np.iinfo(kind).min, 1, 2, np.iinfo(kind).max]
    written = to_files(replace(load(files), ids=pa.array(ids, kind)))
    assert load(written).ids.equals(pa.array(ids, kind))
    (path := tmp_path / "vertices.parquet").write_bytes(written[path.name])
    assert [row.id for row in spark.read.parquet(str(path)).collect()] == ids


@pytest.mark.parametrize(
    "name", ["model.json", "vertices.parquet", "pairs.parquet", "shares.parquet"]
)
def test_damage_is_named(files, name):
    whole = files.pop(name)
    for broken in ({}, {name: whole[:-9]}, {name: whole.replace(b"1", b"0")}, {name: b"[]"}):
        with pytest.raises(CagmError, match="here: the model is damaged"):
            load(files | broken)


def test_a_newer_version_asks_for_an_upgrade(files):
    manifest = json.loads(files["model.json"]) | {"format_version": 3}
    with pytest.raises(CagmError, match=r"version 3.*upgrade"):
        load(files | {"model.json": json.dumps(manifest).encode()})


def test_a_model_that_contradicts_itself_is_refused(files):
    model = load(files)
    model.structure.community[0] = 9
    with pytest.raises(CagmError, match="community out of range"):
        load(to_files(model))


@pytest.mark.parametrize("name", ["model.json", "vertices.parquet", "arrays.parquet"])
def test_damage_to_version_2_is_named(files, name):
    test_damage_is_named(to_files(load(files)), name)


def test_a_field_of_each_vertex_is_a_column_and_no_array_is_in_json(files):
    model = load(files)
    blocks = {"block": np.int32([0, 1, 2, 2]), "block_pairs": np.array([[0, 1, 987654]])}
    stored = to_files(replace(model, structure=replace(model.structure, **blocks)))
    columns = pq.read_table(pa.BufferReader(stored["vertices.parquet"])).column_names
    assert columns[:5] == ["id", "community", "intra_degree", "inter_degree", "block"]
    assert b"987654" not in stored["model.json"]
    for name, array in blocks.items():
        again = getattr(load(stored).structure, name)
        assert (again.tolist(), again.dtype) == (array.tolist(), array.dtype)
        assert again.flags.writeable


def test_loading_calls_the_check_of_a_nested_part(files, monkeypatch):
    shape = type(load(files).structure.shape)
    monkeypatch.setattr(shape, "check", lambda *_: fields.require(False, "bent"), raising=False)
    with pytest.raises(CagmError, match=r"damaged \(bent"):
        load(files)


@dataclass(frozen=True)
class Leaf:
    pair: tuple[int, str]
    table: np.ndarray | None = None


@dataclass(frozen=True)
class Tree:
    leaves: tuple[Leaf, ...]
    weight: float = 0.5


def test_any_dataclass_survives_and_an_absent_field_takes_its_default():
    arrays = {}
    tree = Tree((Leaf((np.int64(1), "a")), Leaf((2, "b"), np.eye(2))), 3)
    data = fields.to_json(tree, "tree", lambda path, array: arrays.update({path: array}) or path)
    data = json.loads(json.dumps(data))
    again = fields.from_json(data, Tree, arrays.get)
    assert (again.leaves[0], again.weight) == (Leaf((1, "a")), 3)
    assert again.leaves[1].table is arrays["tree.leaves.1.table"]
    assert fields.from_json({"leaves": []}, Tree, arrays.get) == Tree(())
    with pytest.raises(ValueError, match="out of place"):
        fields.from_json({"leaves": [], "weight": "heavy"}, Tree, arrays.get)


def test_version_2_opens_whole_and_samples():
    model = load({path.name: path.read_bytes() for path in FIXTURE.with_name("model-v2").iterdir()})
    s, a = model.structure, model.attributes
    assert (s.block.tolist(), s.intra.tolist()) == ([1, 1, 2, 3, 3, 0], [1, 2, 3, 1, 1, 0])
    assert a.pairs.cells.tolist() == [[0, 3], [1, 3], [2, 3]]
    assert a.pairs.counts.tolist() == [0, 3, 0]
    assert a.degree_link.score[[0, -1]].tolist() == [-1, 1]
    assert a.densities[0].points.tolist() == [0, 20, 21, 40, 70, 73, 100]
    table = {name: values.to_pylist() for name, values in sampled(model).items()}
    assert table == {"age": [0, 0, 40, 40, 40, 40], "smokes": [0, 0, 1, 1, 1, 0]}


def test_version_1_samples(files):
    table = sampled(load(files))
    assert sorted(table["pet"].to_pylist()) == ["cat", "cat", "cat", "dog"]
    assert sorted(table["smokes"].to_pylist()[:2]) == [0, 1]
