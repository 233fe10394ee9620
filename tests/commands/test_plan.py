"""`cagm plan` starts no Spark, learns a known law, and refuses what is not a size."""

import csv
import json
import subprocess
import sys
from importlib import resources

import numpy as np
import pytest
from scipy.special import expit

from cagm_spark.commands.plan.forecast import ERROR, SHARE, Regression, forecast
from cagm_spark.commands.plan.sizing import groups
from cagm_spark.graph.groups import group_count


def planned(cagm, vertices, edges, epsilon):
    result = cagm("plan", "--vertices", vertices, "--edges", edges, "--epsilon", epsilon, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_it_needs_no_spark():
    code = (
        "import sys; from cagm_spark.cli import run_command; "
        "run_command(['plan', '--vertices', '2e6', '--edges', '30,000,000']); "
        "assert 'pyspark' not in sys.modules"
    )
    text = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "mean degree of 30.0" in text and "GiB for the driver" in text


def test_more_budget_and_more_edges_keep_more(cagm):
    sparse, dense = (planned(cagm, 20_000, edges, "0.5,2,8") for edges in (60_000, 400_000))
    for made in (sparse, dense):
        kept = [budget["modularity_kept"] for budget in made["budgets"]]
        assert kept[0]["likely"] < kept[1]["likely"] < kept[2]["likely"]
        assert all(0 <= k["low"] <= k["likely"] < k["high"] <= 1 for k in kept)
    for a, b in zip(sparse["budgets"], dense["budgets"], strict=True):
        assert a["modularity_kept"]["likely"] < b["modularity_kept"]["likely"]


def test_it_says_when_it_extrapolates_and_asks_more_of_larger_graphs(cagm):
    small, large = planned(cagm, 1e4, 1e5, "2,1000"), planned(cagm, 1e9, 1e10, "2")
    assert [b["extrapolated"] for b in small["budgets"] + large["budgets"]] == [False, True, True]
    assert all(large["gib"][name] > size for name, size in small["gib"].items())


@pytest.mark.parametrize("size", [(10, 20), (10**6, 10**8), (10**8, 10**9)])
def test_it_tiles_a_graph_as_a_fit_does(size):
    assert groups(*size) == group_count(*size, cores=0)


def test_the_worked_out_error_in_edges_agrees_with_the_measured_releases():
    table = resources.files("cagm_spark.commands.plan").joinpath("measured.csv").read_text()
    rows = list(csv.DictReader(table.splitlines()))
    sizes = ((int(row["vertices"]), int(row["edges"]), float(row["epsilon"])) for row in rows)
    _, likely, high = np.array([forecast(*each)[0]["rho_E"] for each in sizes]).T
    measured = np.array([float(row["rho_E"]) for row in rows])
    assert np.mean(measured <= high) > 0.85
    assert 0.5 < measured.sum() / likely.sum() < 2


@pytest.mark.parametrize("scale, law", [(SHARE, expit), (ERROR, np.exp)])
def test_its_ranges_cover_new_graphs_from_a_known_law(scale, law):
    rng, weights = np.random.default_rng(0), np.array([-1, 0.8])

    def releases(graphs):
        graph = np.arange(graphs).repeat(4)
        x = np.column_stack([np.ones(len(graph)), rng.normal(size=len(graph))])
        return x, law(x @ weights + rng.normal(0, 0.3, graphs)[graph]), graph

    regression = Regression.of(scale, *releases(60))
    x, y, _ = releases(500)
    low, _, high = np.array([regression.at(row) for row in x]).T
    assert regression.weights == pytest.approx(weights, abs=0.15)
    assert 0.8 < np.mean((low <= y) & (y <= high)) < 0.97


@pytest.mark.parametrize(
    "flag, value, cause",
    [
        ("--edges", "edges.csv", "reads no data"),
        ("--edges", "4951", "from 1 to 4,950"),
        ("--edges", "nan", "whole number"),
        ("--vertices", "1.5", "whole number"),
        ("--epsilon", "1;2", "such as 1,2,4"),
        ("--epsilon", "1,0", "positive"),
    ],
)
def test_bad_input_is_refused(cagm, flag, value, cause):
    flags = {"--vertices": "100", "--edges": "300", flag: value}
    result = cagm("plan", *(word for pair in flags.items() for word in pair))
    assert (result.returncode, result.stdout) == (2, "") and cause in result.stderr
