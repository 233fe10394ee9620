"""An output path that the executors do not share with the driver."""

import json
import shutil
from pathlib import Path

import pytest
from pyspark.sql import DataFrameWriter

from cagm_spark import CagmError
from cagm_spark.output import arrival, local_parquet
from cagm_spark.runtime.storage.base import LocalStorage

V1 = Path(__file__).parents[1] / "fixtures/v1"


@pytest.fixture
def unshared(spark, monkeypatch):
    """Spark's commit succeeds, and one task's file stays on another machine."""
    write = DataFrameWriter.parquet

    def parquet(self, path):
        write(self, path)
        max(Path(path).glob("part-*"), key=lambda part: part.stat().st_size).unlink()

    monkeypatch.setattr(DataFrameWriter, "parquet", parquet)


def test_it_is_refused_before_anything_is_spent(unshared, cagm, town, tmp_path, monkeypatch):
    monkeypatch.setattr(arrival, "all_in_one_process", lambda spark: False)
    flags = ["--output", tmp_path / "out", "--ledger", tmp_path / "ledger.json", "--budget", 2]
    result = cagm("release", *town.flags, "--epsilon", 2, *flags)
    assert result.returncode == 2 and "does not arrive" in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_sample_that_lacks_rows_is_not_marked_finished(unshared, cagm, tmp_path, monkeypatch):
    monkeypatch.setattr(local_parquet, "all_in_one_process", lambda spark: False)
    result = cagm("sample", "--model", V1 / "out/model", "--output", tmp_path)
    assert result.returncode == 2 and "is not finished" in result.stderr
    assert json.loads((tmp_path / "sample-0/sample.json").read_text())["index"] == 0
    assert not (tmp_path / "sample-0/_SUCCESS").exists()


def test_rows_of_csv_are_counted_though_they_span_lines(spark, tmp_path):
    rows = spark.range(4, numPartitions=2).selectExpr("concat(id, '\\n\"x') AS id")
    folder = tmp_path / "rows[1]"
    rows.write.csv(str(folder), header=True, escape='"')
    arrival.need_rows(rows, LocalStorage(), str(folder), "csv", None)
    next(folder.glob("part-*")).unlink()
    with pytest.raises(CagmError, match="holds 2 of the 4 rows"):
        arrival.need_rows(rows, LocalStorage(), str(folder), "csv", 4)
    shutil.rmtree(folder)
    with pytest.raises(CagmError, match="holds 0 of the 4 rows"):
        arrival.need_rows(rows, LocalStorage(), str(folder), "csv", 4)
