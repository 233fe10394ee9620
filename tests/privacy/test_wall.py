"""Nothing reaches the output but through the noisy answers, and those are drawn once."""

import json
import logging
import re
import subprocess
import sys

import numpy as np
import pytest

from cagm_spark.commands.methods import fit_model, sample_graph
from cagm_spark.confidential.fit import build_model
from cagm_spark.confidential.fit.communities import schedule
from cagm_spark.confidential.read import simplify as building
from cagm_spark.config.options import FitOptions, SampleOptions
from cagm_spark.model.format import to_files
from cagm_spark.model.schema import Column, Schema
from cagm_spark.privacy.checks.meter import Recorder, Replayer
from tests import reference as ref

SCHEMA = Schema((Column("kind", "category", (1, 2, 3)), *Schema.flags("abcdef").columns))


class Tape:
    """Records the first fit. Later fits get its answers, if they ask the same questions."""

    def __init__(self, monkeypatch):
        self.curators = []
        monkeypatch.setattr(build_model, "Curator", self._curator)

    def _curator(self, graph, epsilon):
        if self.curators:
            self.curators.append(Replayer(graph, epsilon, self.curators[0].calls))
        else:
            self.curators.append(Recorder(graph, epsilon))
        return self.curators[-1]

    def used_up(self):
        first, last = self.curators[0], self.curators[-1]
        return (
            next(last._draws, None) is None and last.accountant.charges == first.accountant.charges
        )


def person_graph(spark, seed, n, density, lone=0):
    rng = np.random.default_rng(seed)
    a = ref.random_graph(rng, n, density)
    a[: 2 * lone] = a[:, : 2 * lone] = 0
    a += ref.matrix(n, np.arange(2 * lone).reshape(-1, 2))
    bits = np.c_[np.eye(3)[rng.integers(3, size=n)], rng.random((n, 6)) < density]
    return a, ref.input_graph(spark, a, bits, SCHEMA, rng, partitions=seed + 1)


def published(spark, graph, epsilon, communities):
    with building.tiled(graph) as tiles:
        model = fit_model(tiles, FitOptions(epsilon), communities)
    with sample_graph(spark, model, 5, SampleOptions()) as sample:
        rows = sample.edges.collect(), sample.vertices.collect(), sample.report
    return to_files(model), rows


@pytest.mark.parametrize("way", ["stages", "seeds", "given"])
def test_two_graphs_with_the_same_answers_publish_the_same(spark, monkeypatch, caplog, way):
    communities = np.arange(120) % 4 if way == "given" else None
    monkeypatch.setattr(schedule, "seed_count", lambda *_: 30 * (way == "seeds"))
    monkeypatch.setattr(schedule, "STAGE_VOLUME", 1000 if way == "stages" else 10**6)
    caplog.set_level(logging.INFO, "cagm_spark")
    tape = Tape(monkeypatch)
    first = published(spark, person_graph(spark, 0, 120, 0.5, lone=30)[1], 2000, communities)
    log = list(caplog.messages)
    caplog.clear()
    monkeypatch.setattr(building, "group_count", lambda *_: 2)
    second = published(spark, person_graph(spark, 1, 120, 0.05)[1], 2000, communities)
    assert tape.used_up()
    assert first == second
    stages = [name for call in tape.curators[0].calls for name, _ in call.stages]
    assert stages == {"stages": ["race"] * 2, "seeds": ["respond", "race"], "given": []}[way]
    assert log == caplog.messages
    statement = json.loads(first[0]["model.json"])["privacy"]
    names = {mechanism["name"] for mechanism in statement["mechanisms"]}
    assert {"degrees", "islands", "triangles", "cosine histograms"} <= names
    for column in ("edge_epsilon", "attribute_epsilon"):
        assert 1900 < sum(mechanism[column] for mechanism in statement["mechanisms"]) <= 2000
    assert all(
        ("scale" in m) == (m["noise"] == "discrete Laplace") for m in statement["mechanisms"]
    )


def test_recomputing_every_job_draws_no_more_noise(spark, monkeypatch):
    """With nothing cached, every job runs all the work before it again, as after lost executors."""
    tape, (_, graph) = Tape(monkeypatch), person_graph(spark, 2, 40, 0.3)

    def fitted():
        with building.tiled(graph) as tiles:
            return to_files(fit_model(tiles, FitOptions(5)))

    cached = fitted()
    monkeypatch.setattr(type(graph.edges), "persist", lambda frame, *_: frame)
    assert fitted() == cached
    assert tape.used_up()


def test_a_fit_leaves_nothing_cached_and_logs_no_exact_count(spark, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "cagm_spark")
    a, graph = person_graph(spark, 3, 150, 0.8)
    before = set(spark.sparkContext._jsc.getPersistentRDDs())
    with building.tiled(graph) as tiles:
        fit_model(tiles, FitOptions(1))
    assert set(spark.sparkContext._jsc.getPersistentRDDs()) <= before
    secrets = a.sum() // 2, ref.triangles(a), ref.most_common_neighbours(a), a.sum(1).max()
    assert caplog.messages
    assert not set(map(str, secrets)) & set(re.findall(r"\d+", " ".join(caplog.messages)))


def test_sampling_imports_nothing_that_reads_the_confidential_graph():
    samplers = "cagm_spark.sample.pipeline, cagm_spark.baselines.sample.generate"
    code = f"import sys, {samplers}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "cagm_spark.sample.swaps" in loaded
    forbidden = r"cagm_spark\.(baselines\.)?(confidential|privacy|postprocess)\b"
    assert [name for name in loaded if re.match(forbidden, name)] == []
