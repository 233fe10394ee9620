"""The loss meter passes the real fit, and fails it if a sensitivity is halved or a charge dropped.

The first cannot fail by chance. The others rest on worst cases that are built in, not drawn.
"""

import copy
import json
from fractions import Fraction

import numpy as np
import pytest

from cagm_spark.commands.audit import metering
from cagm_spark.commands.audit.specimen import specimen
from cagm_spark.confidential.fit.cagm import estimate
from cagm_spark.config.options import FitOptions
from cagm_spark.model.format import to_files
from cagm_spark.model.model import Model
from cagm_spark.privacy import curator
from cagm_spark.privacy.accountant import Accountant
from cagm_spark.privacy.checks.meter import Recorder, Replayer
from cagm_spark.privacy.query import LadderQuery, Sensitivity
from tests.privacy.discovery import query_classes


@pytest.fixture(scope="module")
def metered():
    """Each real fit, with the neighbours of its graph."""
    return metering.fits(1.0)


def failures(readings):
    return {reading.mechanism for reading in readings if not reading.passed}


def test_no_mechanism_passes_its_charge(metered):
    for recorder, neighbours in metered:
        readings = metering.read_meter(recorder, neighbours)
        assert failures(readings) == set()
        assert max(reading.loss / reading.charged for reading in readings if reading.charged) > 0.99


def test_every_query_of_the_default_method_is_metered(metered):
    asked = {type(call.query) for recorder, _ in metered for call in recorder.calls}
    ours = {kind for kind in query_classes() if ".baselines." not in kind.__module__}
    assert {kind.__name__ for kind in ours - asked} == set()
    queries = (call.query for recorder, _ in metered for call in recorder.calls)
    assert any(query.census.hubs for query in queries if query.name == "local clustering")


def test_the_whole_fit_on_a_neighbour_makes_the_same_model_within_epsilon():
    """This is why putting the recorded questions again is as good as fitting again."""
    rng, options = np.random.default_rng(0), FitOptions(3)
    sample = specimen(rng)

    def published(graph, asked):
        parts = estimate(graph, options, None, asked)
        return to_files(Model(graph.source.ids, parts.schema, "cagm", *parts[1:], {}))

    recorder = Recorder(sample.graph(), 3)
    files = published(recorder.graph, recorder)
    assert json.loads(files["model.json"])["method"] == "cagm"
    for relation, neighbour in list(sample.neighbours(rng, 2))[::12]:
        replayer = Replayer(neighbour.graph(), Fraction(3), recorder.calls)
        assert published(neighbour.graph(), replayer) == files
        charged = recorder.charged(relation)
        assert all(abs(loss) <= charged[name] + 1e-9 for name, loss in replayer.realised.items())
        assert any(replayer.realised.values())
        assert abs(sum(replayer.realised.values())) <= 3


def asked_again(recorder, call, query):
    """A recording of one call alone, made with `query`."""
    fresh = Recorder(recorder.graph, recorder.epsilon)
    result = getattr(fresh, call.method)(query, *call.arguments)
    if call.method == "propagation":
        with result as stages:
            for name, arguments in call.stages:
                race = getattr(stages, name)(*arguments)
                waiting = len(arguments[2]) if name == "race" else 0
                while waiting:
                    prior = np.full((arguments[2].max() + 1, arguments[1]), -3.0)
                    waiting -= len(race.epoch(prior, 8, waiting).vertex)
    return fresh


def halved(query, relation):
    """The same query, but for one claim. A ladder's claim is the bound that it reports."""
    claims = {"edge": query.sensitivity.edge, "attribute": query.sensitivity.attribute}
    claims[relation] = Fraction(int(claims[relation]), 2)
    members = {"sensitivity": Sensitivity(**claims)}
    if isinstance(query, LadderQuery):
        members = {"__call__": lambda _, graph: query(graph) // [1, 2]}
    wrong = copy.copy(query)
    if hasattr(query, "tolerance"):  # within which a score would now and then not move at all
        object.__setattr__(wrong, "tolerance", 0)
    object.__setattr__(wrong, "__class__", type("Halved", (type(query),), members))
    return wrong


@pytest.mark.parametrize("relation", ["edge", "attribute"])
def test_halving_any_one_sensitivity_fails_it(metered, relation):
    claimed, caught = set(), set()
    for recorder, neighbours in metered:
        near = [each for each in neighbours if each[0] == relation]
        for call in recorder.calls:
            if getattr(call.query.sensitivity, relation) and call.query.name not in caught:
                claimed.add(call.query.name)
                wrong = asked_again(recorder, call, halved(call.query, relation))
                caught |= failures(metering.read_meter(wrong, near))
    assert len(claimed) > 3 and claimed == caught


def test_dropping_any_one_charge_fails_it(metered, monkeypatch):
    monkeypatch.setattr(Accountant, "charge", lambda *_: None)
    names, caught = set(), set()
    for recorder, neighbours in metered:
        for call in recorder.calls:
            if call.query.name not in caught:
                names.add(call.query.name)
                caught |= failures(
                    metering.read_meter(asked_again(recorder, call, call.query), neighbours)
                )
    assert len(names) > 10 and names == caught


def test_a_curator_that_runs_above_its_charge_fails_it(monkeypatch):
    monkeypatch.setattr(curator, "usable", lambda epsilon: epsilon * Fraction(11, 10))
    rng = np.random.default_rng(0)
    sample = specimen(rng)
    readings = metering.read_meter(
        metering.record(sample.graph(), 1.0), metering.neighbours_of(sample, rng)
    )
    assert "communities" in failures(readings)
