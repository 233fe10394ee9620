"""Samples keep how numbers go together across an edge, as igraph measures it."""

from dataclasses import replace

import igraph
import numpy as np
import pytest

from cagm_spark.commands.methods import fit_model
from cagm_spark.confidential.queries.in_memory import in_memory
from cagm_spark.config.options import FitOptions
from cagm_spark.errors import CagmError
from cagm_spark.model.format import from_files, to_files
from cagm_spark.model.schema import Column, Schema, pack, unpack
from cagm_spark.sample.mixing import MixingTargets
from tests.sample import local

N, BINS = 3000, 10
SCHEMA = Schema((Column("age", "number", tuple(range(BINS + 1)), "double"), Column("boss")))


@pytest.fixture(scope="module")
def office():
    """Friends are one or two bins apart, never in the same, and bosses' friends are young."""
    rng = np.random.default_rng(0)
    age, boss = rng.integers(BINS, size=N), rng.random(N) < 0.3
    u, v = np.unique(np.sort(rng.integers(N, size=(120_000, 2))), axis=0).T
    wanted = np.isin(abs(age[u] - age[v]), (1, 2))
    wanted &= (boss[u] * age[v] + boss[v] * age[u]) < 12 * rng.random(len(u))
    edges, bits = np.c_[u, v][wanted], np.c_[np.eye(BINS + 1, dtype=bool)[age], boss]
    return edges, bits, in_memory(edges, pack(bits), SCHEMA, numbers={"age": age + 0.5})


def mixing(edges, bits):
    """The assortativity of age, and the correlation of being a boss with a friend's age."""
    age, ends = bits[:, :BINS].argmax(1), np.r_[edges, edges[:, ::-1]]
    across = np.corrcoef(bits[ends[:, 0], -1], age[ends[:, 1]])[0, 1]
    return igraph.Graph(N, edges).assortativity(age.tolist()), across


def test_a_sample_of_a_saved_exact_model_keeps_both(office):
    model = fit_model(office[2], FitOptions(None), np.ones(N, int))
    edges, vectors = local.sample(from_files(to_files(model).__getitem__, "here"))
    real = mixing(*office[:2])
    assert real[0] > 0.8 and real[1] < -0.15
    assert mixing(edges, unpack(vectors, SCHEMA.width)) == pytest.approx(real, abs=0.06)


def test_a_link_that_was_not_measured_follows_from_each_columns_own_mixing():
    """Bosses are old, and age alone makes friends. So their friends are old as well."""
    rng = np.random.default_rng(1)
    age = rng.integers(BINS, size=N)
    bits = np.c_[np.eye(BINS + 1, dtype=bool)[age], age + rng.normal(0, 2, N) > 6]
    edges = np.unique(np.sort(rng.integers(N, size=(60_000, 2))), axis=0)
    alike = np.prod(age[edges] / 4.5 - 1, axis=1)
    edges = edges[(edges[:, 0] < edges[:, 1]) & (2 * rng.random(len(edges)) < 1 + 0.8 * alike)]
    graph = in_memory(edges, pack(bits), SCHEMA, numbers={"age": age + 0.5})
    model = fit_model(graph, FitOptions(None), np.ones(N, int))
    by = model.correlation.by_score
    assert by.pairs.tolist() == [[0, 0], [0, 1]]
    assert MixingTargets.of(model).implied == 0

    own = replace(by, pairs=by.pairs[:1], products=by.products[:1], errors=by.errors[:1])
    model = replace(model, correlation=replace(model.correlation, by_score=own))
    assert MixingTargets.of(model).implied == 1
    made, vectors = local.sample(model)
    real = mixing(edges, bits)
    assert real[1] > 0.15
    assert mixing(made, unpack(vectors, SCHEMA.width)) == pytest.approx(real, abs=0.02)


@pytest.mark.parametrize(("epsilon", "pairs"), [(0.05, 0), (4, 1), (400, 2)])
def test_only_the_pairs_that_stand_out_from_the_noise_are_asked(office, epsilon, pairs):
    found = fit_model(office[2], FitOptions(epsilon), np.ones(N, int)).correlation.by_score
    assert (len(found.pairs) if found else 0) == pairs


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize(("epsilon", "measured"), [(2, False), (400, True)])
def test_bins_that_noise_would_hide_are_left_to_their_score(office, columns, epsilon, measured):
    schema = Schema(SCHEMA.columns[:columns])
    bits = office[1][:, : schema.width]
    graph = in_memory(office[0], pack(bits), schema, numbers={"age": bits.argmax(1) + 0.5})
    model = fit_model(graph, FitOptions(epsilon), np.ones(N, int))
    known = model.correlation.assortativity_error < 1
    assert known.tolist() == [measured] * (BINS + 1) + [True] * (columns - 1)
    assert model.correlation.by_score is not None
    assert len(local.sample(model)[0]) == pytest.approx(len(office[0]), rel=0.1)


def test_a_score_that_kernels_would_read_out_of_bounds_is_refused(office):
    model = fit_model(office[2], FitOptions(None), np.ones(N, int))
    wrong = replace(model.correlation.by_score, pairs=model.correlation.by_score.pairs + 1)
    files = to_files(replace(model, correlation=replace(model.correlation, by_score=wrong)))
    with pytest.raises(CagmError, match="a pair of scores out of range"):
        from_files(files.__getitem__, "here")
