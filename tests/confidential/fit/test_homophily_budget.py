"""How the queries about mixing and the vertex table divide ε."""

from fractions import Fraction

import numpy as np
import pytest

from cagm_spark.confidential.fit import attributes
from cagm_spark.confidential.fit.homophily import homophily_budget
from cagm_spark.confidential.queries.homophily import cosine_sensitivity
from cagm_spark.model.schema import Column, Schema


def budget(vertices, flags):
    schema = Schema.flags([f"a{i}" for i in range(flags)])
    return homophily_budget(Fraction(1), np.full(vertices, 20), schema)


@pytest.mark.parametrize("flags", [1, 8, 20, 500])
@pytest.mark.parametrize("vertices", [50, 30_000, 1_000_000])
def test_the_table_keeps_more_than_its_fixed_parts_and_the_whole_is_epsilon(vertices, flags):
    found = budget(vertices, flags)
    table = attributes.ATTRIBUTE_ALLOCATION + found.spare
    fixed = attributes.BINS_ALLOCATION + attributes.DENSITY_ALLOCATION
    assert table > fixed + attributes.HAMMING_ALLOCATION[1] + attributes.TOTALS_ALLOCATION[1]
    assert table + found.cosine + found.mixing.attribute <= 1


def test_only_a_long_table_lends():
    short, long = budget(30_000, 8), budget(1_000_000, 8)
    assert short.spare >= 0 > long.spare
    assert long.mixing.attribute > short.mixing.attribute > 0


@pytest.mark.parametrize("flags", [1, 8, 500])
@pytest.mark.parametrize("vertices", [50, 30_000, 1_000_000])
def test_what_the_histograms_cannot_spend_goes_to_the_table(vertices, flags):
    found = budget(vertices, flags)
    moves = cosine_sensitivity(vertices, found.degree_cap)
    spent = moves.attribute / moves.scale(found.cosine) + found.mixing.attribute
    assert attributes.ATTRIBUTE_ALLOCATION + found.spare + spent == 1


def test_a_wide_table_pays_more_for_its_mixing_before_it_goes_without():
    assert budget(1_000_000, 400).mixing.edge > budget(1_000_000, 50).mixing.edge > 0


@pytest.mark.parametrize(("epsilon", "asked"), [(2, True), (Fraction(1, 4), False)])
def test_ten_categories_have_their_mixing_measured_unless_noise_hides_it(epsilon, asked):
    schema = Schema(tuple(Column(name, "category", (0, 1, 2, 3)) for name in "abcdefghij"))
    found = homophily_budget(Fraction(epsilon), np.full(10_000, 10), schema)
    assert bool(found.mixing.edge) == asked


def test_a_number_without_bins_is_budgeted_as_if_it_had_the_most():
    def spare(**declared):
        columns = tuple(Column(name, "number", dtype="double", **declared) for name in "abcd")
        return homophily_budget(Fraction(1), np.full(200_000, 20), Schema(columns)).spare

    assert spare(values=(0, 16), ranged=True) == spare(values=tuple(range(17))) >= 0
