"""Each query of the vertex table against brute force."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from cagm_spark.confidential.queries import attributes as queries
from cagm_spark.confidential.queries.attributes import FLAG_UNIT, PAIR_UNIT
from cagm_spark.confidential.queries.encoding import vectors
from cagm_spark.model.schema import Column, Schema, unpack
from cagm_spark.postprocess.marginals import joint_margins
from tests import reference
from tests.vertex_tables import encoded, graph_of

N, RNG = 60, np.random.default_rng(0)
AGE = Column("age", "number", (0, 50, 100))
TABLE = {
    AGE: np.where(RNG.random(N) < 0.2, np.nan, RNG.integers(101, size=N)),
    Column("tags", "multi", tuple(map(str, range(70))), "list"): RNG.random((N, 70)) < 0.05,
    Column("pet", "category", (1, 2, 3)): RNG.integers(3, size=N),
}
MATRIX = reference.random_graph(RNG, N, 0.06)
GRAPH, SCHEMA = graph_of(TABLE, reference.edge_list(MATRIX)), Schema(tuple(TABLE))
BITS = np.hstack([encoded(*item) for item in TABLE.items()])
FLAGS, WEIGHTS = range(3, 73), BITS[:, 3:73].sum(1).tolist()


def test_totals_and_sums_by_degree():
    score, totals, sums = [-5, 0, 2, 7], np.zeros(76, int), np.zeros(76 + 8, int)
    for v, degree in enumerate(MATRIX.sum(1)):
        sums[76 + WEIGHTS[v].bit_length()] += score[min(degree, 3)] * FLAG_UNIT
        for bit in np.flatnonzero(BITS[v]):
            amount = min(FLAG_UNIT, 2 * FLAG_UNIT // WEIGHTS[v]) if bit in FLAGS else FLAG_UNIT
            totals[bit] += amount
            sums[bit] += amount * score[min(degree, 3)]
    assert np.array_equal(queries.attribute_totals(SCHEMA, N, 2)(GRAPH), [totals])
    assert np.array_equal(queries.DegreeScoreSums(SCHEMA, np.array(score), 2)(GRAPH), sums)


@pytest.mark.parametrize("most", [3, math.comb(70, 2)])
def test_pairs(most):
    cells, expected = RNG.permutation(list(itertools.combinations(range(76), 2))), []
    for a, b in cells:
        both = np.flatnonzero(BITS[:, a] & BITS[:, b])
        if a not in FLAGS or b not in FLAGS:
            expected.append(len(both) * PAIR_UNIT)
        elif most > 3:
            expected.append((BITS[:, a] != BITS[:, b]).sum() * PAIR_UNIT)
        else:
            shares = (most * PAIR_UNIT // math.comb(WEIGHTS[v], 2) for v in both)
            expected.append(sum(min(PAIR_UNIT, share) for share in shares))
    assert queries.BitPairCounts(SCHEMA, cells, most)(GRAPH).tolist() == expected


@pytest.mark.parametrize("most", [1, 2, 6, 10])
def test_the_bound_on_pairs_of_flags_holds_between_any_two_vectors(most):
    schema, cells = Schema.flags("abcde"), np.argwhere(np.tri(5, k=-1))
    query, rows = queries.BitPairCounts(schema, cells, most), itertools.product((0, 1), repeat=5)
    tables = (dict(zip(schema.columns, np.array(row)[:, None], strict=True)) for row in rows)
    answers = np.array([query(graph_of(table)) for table in tables])
    moved = np.abs(answers[:, None] - answers).sum(2).max()
    assert query.sensitivity.attribute / 2 <= moved <= query.sensitivity.attribute


def test_the_joint_table_and_its_margins():
    pet, age = RNG.integers(3, size=N), TABLE[AGE]
    tall, rich = RNG.random((2, N)) < 0.4
    table = {Column("tall"): tall, AGE: age, Column("rich"): rich, SCHEMA.columns[2]: pet}
    graph, schema, expected = graph_of(table), Schema(tuple(table)), np.zeros((2, 3, 2, 3), int)
    for row in zip(1 * tall, encoded(AGE, age).argmax(1), 1 * rich, pet, strict=True):
        expected[row] += 1
    assert queries.JointCounts(schema)(graph).tolist() == expected.ravel().tolist()

    cells = np.array([[0, 1], [0, 4], [3, 7], [4, 5]])
    pairs, totals = joint_margins(schema, cells, expected.ravel(), 2.0, N)
    assert pairs.values == pytest.approx(queries.BitPairCounts(schema, cells, 1)(graph) / PAIR_UNIT)
    assert totals.values == pytest.approx(unpack(graph.source.attributes, 8).sum(0))
    # The margins are linear, so a unit of noise in each cell in turn gives their variance.
    moved = [joint_margins(schema, cells, unit, 2.0, 0) for unit in np.eye(expected.size)]
    for k, estimate in enumerate((pairs, totals)):
        assert estimate.variance == pytest.approx(2 * sum(each[k].values ** 2 for each in moved))


def test_a_repeated_cell_has_no_sensitivity():
    with pytest.raises(ValueError, match="distinct"):
        _ = queries.BitPairCounts(SCHEMA, np.array([[0, 5], [5, 0]]), 1).sensitivity


def test_dependence():
    shares, rows = RNG.random(76) / 2, BITS[::2]
    values = [[(rows[:, b], shares[b]) for b in range(3)]]
    values += [[(rows[:, b], shares[b]), (~rows[:, b], 1 - shares[b])] for b in FLAGS]
    values += [[(rows[:, b], shares[b]) for b in range(73, 76)]]
    pairs = list(itertools.combinations(range(72), 2))[::7]
    expected = [
        sum(
            max(abs((x & y).sum() - round(len(rows) * p * q)) - 1, 0)
            for (x, p), (y, q) in itertools.product(values[a], values[b])
        )
        for a, b in pairs
    ]
    assert queries.Dependence(SCHEMA, np.array(pairs), shares, 1, 2)(GRAPH).tolist() == expected


def test_dependence_on_the_community():
    shares, community = RNG.random(76) / 2, RNG.integers(4, size=N)

    def excess(has, share):
        return sum(
            max(abs(has[community == c].sum() - round((community == c).sum() * share)) - 1, 0)
            for c in range(4)
        )

    by_bit = [excess(BITS[:, bit], shares[bit]) for bit in range(76)]
    expected = [sum(by_bit[:3]), 2 * by_bit[3], 2 * by_bit[72], sum(by_bit[73:])]
    query = queries.CommunityDependence(SCHEMA, community, np.array([0, 1, 70, 71]), shares, 1)
    assert query(GRAPH).tolist() == expected


def test_only_the_chosen_bits_are_counted_and_charged():
    community, bits = RNG.integers(4, size=N), [4, 7, 73, 74, 75]
    query = queries.AttributeCounts(SCHEMA, community, 70, np.isin(np.arange(76), bits))
    expected = np.zeros((4, 76), int)
    expected[:, bits] = np.eye(4, dtype=int)[community].T @ BITS[:, bits]
    assert np.array_equal(query(GRAPH), expected * FLAG_UNIT)
    assert query.sensitivity.attribute == (2 + 1 + 1) * FLAG_UNIT


def test_number_histograms():
    points, ages = np.array([0.0, 7, 50, 51, 100]), TABLE[AGE]
    counts = queries.NumberHistograms(("age",), (points,))(GRAPH)
    assert np.array_equal(counts, np.histogram(ages[~np.isnan(ages)], points)[0])


def test_vectors_are_encoded_again_under_new_bins_and_only_once():
    finer = replace(AGE, values=(0, 10, 20, 70, 100))
    schema = Schema((finer, *SCHEMA.columns[1:]))
    packed = vectors(GRAPH, schema)
    assert np.array_equal(unpack(packed, 78), np.c_[encoded(finer, TABLE[AGE]), BITS[:, 3:]])
    assert vectors(GRAPH, schema) is packed
    with pytest.raises(ValueError, match="another schema"):
        vectors(GRAPH, Schema.flags("abc"))
