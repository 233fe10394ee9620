import json
from dataclasses import asdict
from datetime import date, datetime, timezone
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cagm_spark.confidential.read.load import read_graph
from cagm_spark.confidential.read.numbers import Spelling
from cagm_spark.confidential.read.suggest import suggest_config
from cagm_spark.config.input import ReadOptions
from cagm_spark.errors import CagmError
from cagm_spark.model.schema import Schema

NAN = float("nan")
YEARS = {"kind": "date", "range": [date(1970, 1, 1), "1971-01-01"]}


def read(local, cells, **declared):
    rows = "".join(f"{at},{cell}\n" for at, cell in enumerate(cells))
    graph = local.graph("src,dst\n", "id,x\n" + rows, attributes={"x": declared})
    assert Schema.from_json(json.loads(json.dumps(graph.schema.to_json()))) == graph.schema
    return graph.schema.columns[0], graph.numbers["x"]


def test_a_range_clips_and_the_declaration_alone_gives_the_type(local):
    column, numbers = read(local, ["-3", "2.5", "NA", "inf"], kind="number", range=[0, 10])
    np.testing.assert_array_equal(numbers, [-3, 2.5, NAN, np.inf])
    assert (column.values, column.ranged, column.whole) == ((0, 10), True, True)
    assert column.typed(numbers).to_pylist() == [0, 2, None, 10]
    column, numbers = read(local, ["1", "2"], kind="number", bins=[0.0, 5, 10])
    assert (column.ranged, column.whole, column.typed(numbers).type) == (False, False, pa.float64())


@pytest.mark.parametrize(
    ("declared", "warned"),
    [({"range": [0, 1]}, True), ({"range": [0.0, 1.0]}, False), ({"bins": [0, 1]}, False)],
)
def test_fractions_in_a_range_of_whole_numbers_are_warned_of(local, caplog, declared, warned):
    read(local, ["0.25", "0.5", "1"], kind="number", **declared)
    assert ("[0.0, 1.0]" in caplog.text) == warned


def test_a_range_of_dates_holds_the_timestamps_of_its_last_day(local):
    moments = pa.array([datetime(1971, 1, 1, 23, 59, 59), datetime(1971, 1, 2)], pa.timestamp("s"))
    pq.write_table(pa.table({"id": [1, 2], "x": moments}), path := local.folder / "v.parquet")
    options = ReadOptions(attributes={"x": YEARS})
    graph = read_graph(None, local.write("e.csv", "src,dst\n"), str(path), options)
    assert graph.misfits["x"].tolist() == [2, 0, 1]


def test_iso_text_is_read_as_days_or_seconds(local):
    cells = ["1970-01-03", "1970-01-02 00:01:00.5", "1970-01-02T01:00+02:00", "", "1969-01-01"]
    column, days = read(local, cells, **YEARS)
    np.testing.assert_array_equal(days, [2, 1, 0, NAN, -365])
    assert column.typed(days).to_pylist()[0] == date(1970, 1, 3)
    assert column.bit_names[0] == "x=1970-01-01 to 1971-01-01"
    column, seconds = read(local, cells, kind="date", bins=["1970-01-01T00:00:00Z", "1971-01-01"])
    np.testing.assert_array_equal(seconds, [172_800, 86_460, 82_800, NAN, -365 * 86_400])
    assert column.typed(seconds)[1].as_py() == datetime(1970, 1, 2, 0, 1, tzinfo=timezone.utc)
    json.dumps(asdict(ReadOptions(attributes={"x": YEARS})))


@pytest.mark.parametrize(
    ("values", "declared", "spread", "numbers"),
    [
        (pa.array([3], pa.int16()), {"kind": "number", "bins": [0.5, 9]}, pa.int16(), [3]),
        (pa.array([0.5], pa.float32()), {"kind": "number", "range": [0, 9]}, pa.float32(), [0.5]),
        (pa.array([5], pa.date32()), YEARS, pa.date32(), [5]),
        (pa.array([5500], pa.timestamp("ms")), YEARS, pa.timestamp("us", "UTC"), [5]),
    ],
)
def test_a_typed_column_keeps_its_type(local, values, declared, spread, numbers):
    pq.write_table(pa.table({"id": [1], "x": values}), path := local.folder / "v.parquet")
    options = ReadOptions(attributes={"x": declared})
    graph = read_graph(None, local.write("e.csv", "src,dst\n"), str(path), options)
    assert graph.numbers["x"].tolist() == numbers
    assert graph.schema.columns[0].typed(graph.numbers["x"]).type == spread


def test_the_digits_that_one_value_gives_a_decimal_column_stay_out_of_the_schema(local):
    def schema(pay):
        table = pa.table({"id": [1, 2], "x": [Decimal("950.00"), Decimal(pay)]})
        pq.write_table(table, path := local.folder / f"{pay}.parquet")
        options = ReadOptions(attributes={"x": {"kind": "number", "range": [0, 5000]}})
        return read_graph(None, local.write("e.csv", "src,dst\n"), str(path), options).schema

    assert len({schema(pay) for pay in ("900.00", "1250000.00", "4800.125")}) == 1


@pytest.mark.parametrize(
    ("cell", "declared", "message"),
    [
        ("1970-02-30", YEARS, "line 3.*not a date"),
        ("01/02/1970", YEARS, "line 3.*--date-order"),
        ("NA", {**YEARS, "nullable": False}, "line 3.*missing in column 'x'"),
        ("", {"kind": "category", "values": ["a"], "nullable": False}, "missing in column 'x'"),
        ("5", {"kind": "category", "values": [4], "nullable": False}, "not listed.*other = "),
        ("1970-01-01\n0,1970-01-09", YEARS, "listed twice"),
        ("", {"kind": "date", "range": [1, 2]}, "range must list two dates"),
        ("", {"kind": "number", "range": [1, 2], "bins": [1, 2]}, "not both"),
    ],
)
def test_refusals(local, cell, declared, message):
    with pytest.raises(CagmError, match=message):
        read(local, ["1970-01-01", cell, "1970-01-01"], **declared)


@pytest.mark.parametrize(
    "cell",
    ["1970/02/03", "1970-2-3", "3.2.1970", "03 Feb 1970", '"February 3, 1970"', "3-FEB-1970"],
)
def test_dates_that_leave_no_doubt(local, cell):
    assert read(local, [cell], kind="number", bins=[date(1970, 1, 1), date(1971, 1, 1)])[1] == 33


@pytest.mark.parametrize(
    ("delimiter", "cells", "decimal", "numbers"),
    [
        (";", ["1,5", "2,250", "1.234,5", "1 000"], None, [1.5, 2.25, 1234.5, 1000]),
        (",", ["52,000.5", "43,000", "1.500", "12,34,567"], None, [52000.5, 43000, 1.5, 1234567]),
        ("\t", ["1,5", "1'234.5", "\u22122"], None, [1.5, 1234.5, -2]),
        (",", ["1,500", "1.500"], "comma", [1.5, 1500]),
        (";", ["1,500", "1.500"], "point", [1500, 1.5]),
        (";", ["1,5", "1.500"], None, "--decimal"),
        (";", ["43,000"], None, "--decimal"),
        (",", ["1,5", "43,000"], None, "--decimal"),
        ("\t", ["1,5", "43,000"], None, "--decimal"),
        (";", ["1.5"], "comma", "not a number like 1234,5"),
    ],
)
def test_number_spellings(local, delimiter, cells, decimal, numbers):
    text = f"id{delimiter}x\n" + "".join(f'{n}{delimiter}"{c}"\n' for n, c in enumerate(cells))
    options = {"attributes": {"x": {"kind": "number", "range": [-9, 1e9]}}, "decimal": decimal}
    if isinstance(numbers, str):
        with pytest.raises(CagmError, match=numbers):
            local.graph("src,dst\n", text, **options)
    else:
        assert local.graph("src,dst\n", text, **options).numbers["x"].tolist() == numbers


def test_the_draft_spreads_numbers_and_declares_dates(local):
    rows = "".join(f"{n},{1990 + n % 9}-03-04,{n * 1.5}\n" for n in range(99))
    draft = suggest_config(None, local.write("v.csv", "id,born,pay\n" + rows), ReadOptions())
    assert '\nnumbers = "spread"' in draft
    assert 'kind = "date"\nrange = [1990-01-01, 1998-12-31]' in draft
    assert "bins = [0.0, " in draft


def test_an_amount_that_is_mostly_zero_is_drafted_as_a_number(local):
    rows = "".join(f"{n},{n * 1.37 if n < 30 else 0.0:.2f}\n" for n in range(900))
    draft = suggest_config(None, local.write("v.csv", "id,fee\n" + rows), ReadOptions())
    assert 'kind = "number"\nbins = [0.0, 10.0, 20.0, 30.0, 40.0]' in draft


@pytest.mark.parametrize(("order", "day", "month"), [("day-first", 1, 2), ("month-first", 2, 1)])
def test_a_stated_order_reads_dates_that_end_with_the_year(local, order, day, month):
    cells = "01/02/1970", "1/2/1970 9:30", "1-2-1970", "1.2.1970", f"1970-{month}-{day}"
    read = Spelling(date_order=order).dates(pa.array([*cells, "1 Feb 1970"]), "x").to_pylist()
    assert [each.date() for each in read] == [date(1970, month, day)] * 5 + [date(1970, 2, 1)]
    table = "id,x\n0,1/2/1970\n1,1/2/1970\n"
    graph = local.graph("src,dst\n", table, attributes={"x": YEARS}, date_order=order)
    assert graph.numbers["x"][0] == (date(1970, month, day) - date(1970, 1, 1)).days
