"""Run the loss meter and the tests of the draws on the default method's real fit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cagm_spark.commands.audit.directed import ArcSpecimen, arc_specimen
from cagm_spark.commands.audit.specimen import Specimen, specimen
from cagm_spark.confidential.fit.cagm import estimate
from cagm_spark.config.options import FitOptions
from cagm_spark.privacy.checks.draws import p_values
from cagm_spark.privacy.checks.meter import Recorder, Replayer

FURTHER_EPSILONS = 3.0, 48.0, 400.0  # between them, a small graph is asked all that a large one is
AMPLE = 400.0
"""At this ε a joint table is measured, and an edge attribute's values fall in different classes."""
RANDOM_NEIGHBOURS = 10  # of each kind
SLACK = 1e-9  # the meter's own rounding, as a share of a charge


@dataclass(frozen=True)
class Reading:
    """The largest loss that one mechanism showed under one neighbouring relation."""

    mechanism: str
    relation: str
    loss: float
    charged: float

    @property
    def passed(self) -> bool:
        return self.loss <= self.charged * (1 + SLACK)


def record(graph: Any, epsilon: float, given: bool = False) -> Recorder:
    """Fit for real. With `given`, on a public partition, which has queries of its own."""
    recorder = Recorder(graph, epsilon)
    estimate(
        graph, FitOptions(epsilon), np.arange(graph.vertex_count) % 3 if given else None, recorder
    )
    return recorder


def read_meter(recorder: Recorder, neighbours: Iterable[tuple[str, Any]]) -> list[Reading]:
    largest: dict[tuple[str, str], float] = defaultdict(float)
    for relation, graph in neighbours:
        replayer = Replayer(graph, recorder.epsilon, recorder.calls)
        replayer.ask_again()
        for name, loss in replayer.losses().items():
            largest[name, relation] = max(largest[name, relation], loss)
    return [
        Reading(name, relation, loss, recorder.charged(relation)[name])
        for (name, relation), loss in largest.items()
    ]


def neighbours_of(
    sample: Specimen | ArcSpecimen, rng: np.random.Generator
) -> list[tuple[str, Any]]:
    return [(kind, each.graph()) for kind, each in sample.neighbours(rng, RANDOM_NEIGHBOURS)]


def fits(epsilon: float) -> list[tuple[Recorder, list[tuple[str, Any]]]]:
    """Real fits that together ask every question, each with the neighbours of its graph."""
    rng = np.random.default_rng()
    sample = specimen(rng)
    graph, neighbours = sample.graph(), neighbours_of(sample, rng)
    cases = (epsilon, False), (epsilon, True), *((each, False) for each in FURTHER_EPSILONS)
    made = [(record(graph, *case), neighbours) for case in cases]
    narrow = replace(sample, flags=1)
    made.append((record(narrow.graph(), AMPLE), neighbours_of(narrow, rng)))
    for directed, budget in ((True, epsilon), (True, AMPLE), (False, AMPLE)):
        arcs = arc_specimen(rng, directed)
        made.append((record(arcs.graph(), budget), neighbours_of(arcs, rng)))
    return made


def meter_and_draws(epsilon: float) -> tuple[list[Reading], dict[str, list[float]]]:
    """The meter's readings, and each mechanism's p-values."""
    metered = fits(epsilon)
    readings = [reading for fit in metered for reading in read_meter(*fit)]
    calls = {call.query.name: call for recorder, _ in metered for call in recorder.calls}
    return readings, {name: p_values(call) for name, call in calls.items()}
