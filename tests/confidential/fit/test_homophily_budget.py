"""How the queries about mixing and the vertex table divide ε."""

from fractions import Fraction

import numpy as np
import pytest

from cagm_spark.confidential.fit import attributes
from cagm_spark.confidential.fit.homophily import homophily_budget
from cagm_spark.model.schema import Schema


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
