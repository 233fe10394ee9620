"""Chunked sums and orders give what plain NumPy does, across the chunks' borders too."""

import numpy as np
import pytest

from cagm_spark.graph import chunks, ordering


@pytest.fixture(params=[0, 1, 7, 8, 500])
def rows(request, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK", 7)
    return np.random.default_rng(0).integers(5, size=(2, request.param), dtype=np.int32)


def test_sums_and_maps(rows):
    assert np.array_equal(chunks.sums_by(*rows, 3), np.bincount(*rows, 3))
    assert np.array_equal(chunks.sums_by(rows[0]), np.bincount(rows[0]))
    found = chunks.mapped(np.subtract, np.int8, *rows)
    assert found.dtype == np.int8 and np.array_equal(found, rows[0] - rows[1])


def test_orders(rows):
    order = ordering.order_within(rows[0], rows[1] / 5)
    assert np.array_equal(order, np.lexsort(rows[::-1]))
    assert np.array_equal(ordering.placed(order), np.argsort(order))
    assert np.array_equal(ordering.placed(order, rows[1][order]), rows[1])
    sums = np.concatenate([through for _, through in ordering.running(order, rows[1])])
    assert np.array_equal(sums, np.cumsum(rows[1][order]))


def test_a_counting_sort_is_stable(rows):
    order = ordering.order_by(rows[0])
    assert np.array_equal(order, np.argsort(rows[0], kind="stable"))
    for group, members in enumerate(ordering.members_by(rows[0], order)):
        assert np.array_equal(members, np.flatnonzero(rows[0] == group))


def test_a_falling_order_has_every_vertex_once(rows):
    values = rows[0] - 2.5 * rows[1]
    order = ordering.falling_order(values)
    assert sorted(order) == list(range(len(values))) and np.all(np.diff(values[order]) <= 0)


@pytest.mark.parametrize("count", [1000, 1024, 70_001])
def test_ties_do_not_follow_the_ids(count):
    first = ordering.falling_order(np.zeros(count))[: count // 4]
    assert np.bincount(first * 5 // count) == pytest.approx(count / 20, rel=0.2)


def test_groups_are_cut_into_parts_of_equal_amount(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK", 7)
    group, amounts = np.tile([1, 0], 300), np.random.default_rng(0).integers(4, size=600)
    cut = ordering.cut_evenly(group, ordering.order_within(group), amounts, np.array([2, 3]))
    assert np.array_equal(cut >= 2, group == 1)
    even = np.repeat(np.bincount(group, amounts) / [2, 3], [2, 3])
    assert np.bincount(cut, amounts) == pytest.approx(even, abs=4)


def test_each_unit_is_found_in_the_entry_that_holds_it(rows):
    holder = np.repeat(np.arange(rows.shape[1]), rows[0])
    units = np.random.default_rng(0).permutation(np.tile(np.arange(len(holder)), 2))
    assert np.array_equal(ordering.owners(rows[0], units), holder[units])
