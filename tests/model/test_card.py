import html
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt

from cagm_spark.model.attributes import Attributes, DegreeLink, PairMarginals
from cagm_spark.model.card import data_card
from cagm_spark.model.format import from_files
from cagm_spark.model.schema import Column, Schema

FIXTURE = Path(__file__).parents[1] / "fixtures/model-v1"
PRIVACY = {
    "private": True,
    "proven": True,
    "guarantee": "pure epsilon-differential privacy",
    "epsilon": 2.0,
    "protected": ["any one edge"],
    "not_protected": ["running time"],
    "assumed_public": ["the ids"],
    "warnings": [],
    "notes": [],
}


@pytest.fixture(scope="module")
def model():
    return from_files(lambda name: (FIXTURE / name).read_bytes(), str(FIXTURE))


def card(model, **privacy):
    return data_card(replace(model, privacy=PRIVACY | privacy))


def test_a_stored_model_has_a_card_with_its_figures_and_columns(model):
    text = data_card(model)
    assert f"| vertices | {len(model.ids):,} |" in text
    assert f"joined | {model.structure.edge_count:,} |" in text
    assert model.schema.columns and all(f"| {c.name} |" in text for c in model.schema.columns)


def test_the_guarantee_is_stated_as_strongly_as_it_holds(model):
    text = card(model)
    assert "together have pure epsilon-differential privacy, with ε = 2." in text
    assert all(line in text for line in ("- Any one edge.", "- Running time.", "- The ids."))
    text = card(model, proven=False, warnings=["the chain may not have mixed"])
    assert "unproven" in text and "may not have mixed" in text and "together have" not in text
    text = card(model, private=False, epsilon=None)
    assert text.splitlines()[2].startswith("**NOT PRIVATE") and "ε" not in text


def test_a_note_on_communities_withdraws_that_question(model):
    community = model.structure.community * 0 + 1
    community[0] = 2
    model = replace(model, structure=replace(model.structure, community=community))
    assert "divide into communities" in card(model)
    can, cannot = card(model, notes=["Little community structure."]).split("cannot answer")
    assert "divide into communities" not in can and "too little evidence" in cannot
    assert cannot.endswith("- Little community structure.\n")


def test_links_are_claimed_only_where_they_were_measured(model):
    model = replace(model, schema=Schema.flags("ab"))
    pairs = PairMarginals(np.array([[0, 1]]), np.ones(1), np.ones(1), 1)
    link = DegreeLink(np.zeros(2), np.ones(5), np.ones(5), 1)
    for parts in ({}, {"pairs": pairs}, {"degree_link": link}):
        text = card(replace(model, attributes=replace(model.attributes, **parts)))
        can, cannot = text.split("cannot answer")
        for part, question in (("pairs", "go together?"), ("degree_link", "with many edges?")):
            assert (question in can) == (part in parts) != (question in cannot)
        assert "like join like" in cannot
    measured = replace(model.correlation, assortativity=np.zeros(2))
    assert "like join like" in card(replace(model, correlation=measured)).split("cannot answer")[0]


def test_names_and_values_stay_text(model):
    names = ["<script>x</script>", "a|b", "![x](http://h/x)", "`*_x_*` &amp;", "a\n# b", "x\\"]
    columns = [Column(name, "category", (name,), "string") for name in names]
    page = MarkdownIt("js-default", {"html": True}).render(
        card(replace(model, schema=Schema(columns)))
    )
    cells = re.findall(r"<td>(.*)</td>\n<td>category</td>\n<td>(.*)</td>", page)
    assert not any("<" in text for row in cells for text in row)
    assert [[html.unescape(text) for text in row] for row in cells] == [
        [name.replace("\n", " ")] * 2 for name in names
    ]


def test_the_card_of_500_columns_is_short(model):
    text = card(replace(model, schema=Schema.flags(f"a{i}" for i in range(500))))
    assert len(text.splitlines()) < 110 and "the other 460" in text


def test_a_number_or_date_is_described_by_its_range(model):
    columns = [
        Column("age", "number", (-1, 18, 99), nullable=False),
        Column("joined", "number", (0, 10, 31), "date"),
    ]
    text = card(replace(model, schema=Schema(columns)))
    assert "| age | number | -1 to 99, measured in 2 bins |" in text
    assert "| joined | date | 1970-01-01 to 1970-02-01, measured in 2 bins, or missing |" in text


def test_links_that_were_measured_for_only_some_attributes_are_named(model):
    columns = [Column("a"), Column("<b>", "category", (1, None)), Column("c")]
    pairs = PairMarginals(np.array([[0, 1], [0, 2]]), np.ones(2), np.ones(2), 1)
    shares = np.random.default_rng(0).random((model.structure.community_count, 4))
    attributes = Attributes(shares, pairs=pairs, unmeasured=np.array([0, 3]))
    text = card(replace(model, schema=Schema(columns), attributes=attributes))
    assert r"go together? Only these were measured: a with \<b\>." in text
    assert r"between communities? Only these were measured: \<b\>." in text
    assert "| category | 1, null (any other) |" in text
    pooled = replace(model, schema=Schema(columns), attributes=Attributes(shares * 0))
    assert "between communities? They are too small" in card(pooled)
