"""The data card of a release. It is made from the model alone, so it may be published."""

from __future__ import annotations

import re
from dataclasses import replace
from math import comb
from typing import Any

import numpy as np

from cagm_spark.model.attributes import variables
from cagm_spark.model.model import Model
from cagm_spark.model.schema import COMMUNITY, Column

VALUES_SHOWN = 8
COLUMNS_SHOWN = 40
_KINDS = {"flag": "binary", "multi": "several values"}
_MARKUP = re.compile(r"[\\`*_\[\]<>|&~#!$@]|:(?=//)|(?<=www)\.", re.IGNORECASE)


def data_card(model: Model) -> str:
    """Markdown: what the release is, its guarantee, its columns, and what it can answer."""
    sections = {
        "What it is": _description(model),
        "Its guarantee": _guarantee(model.privacy),
        "Its columns": _columns(model),
        "Questions that it can answer": _bullets(_answers(model)),
        "Questions that it cannot answer": _bullets(_limits(model)),
    }
    if notes := model.privacy.get("notes"):
        sections["Notes from the fit"] = _bullets([_sentence(note) for note in notes])
    parts = ["# A synthetic graph"]
    if not model.private:
        parts.append("**NOT PRIVATE. This was fitted without noise. Do not publish it.**")
    parts += [f"## {title}\n\n{text}" for title, text in sections.items()]
    return "\n\n".join(parts) + "\n"


def _text(value: object) -> str:
    """Anyone's text on one line, with nothing that Markdown would take for markup or a link."""
    return _MARKUP.sub(r"\\\g<0>", " ".join(str(value).split()))


def _bullets(lines: list[str]) -> str:
    return "\n".join(f"- {line}" for line in lines)


def _sentence(value: object) -> str:
    text = _text(value).rstrip(".")
    return f"{text[:1].upper()}{text[1:]}."


def _description(model: Model) -> str:
    structure = model.structure
    figures = {
        "vertices": f"{len(model.ids):,}",
        "pairs of vertices that are joined": f"{structure.edge_count:,}",
        "mean degree": f"{2 * structure.edge_count / max(len(model.ids), 1):,.1f}",
        "largest degree": f"{len(structure.degree_counts) - 1:,}",
        "communities": f"{_community_count(model):,}",
    }
    if structure.directions:
        mutual = structure.directions.returned
        figures["arcs"] = f"{round(structure.edge_count * (1 + mutual)):,}"
        figures["share of the arcs that are returned"] = f"{2 * mutual / (1 + mutual):.3f}"
    if structure.triangles is not None:
        figures["triangles"] = f"{int(structure.triangles):,}"
    if structure.clustering is not None:
        figures["mean local clustering"] = f"{structure.clustering:.3f}"
    quality = "All but the first are noisy estimates" if model.private else "They are exact"
    return (
        "Each sample is a random graph, drawn from a statistical model of a confidential one. The "
        "vertex ids are the original's. The edges and attributes are made up, but the model gives "
        "each id a community and a degree. So a person's likely community, rough number of edges "
        "and the values that are common around them can be guessed. The model was "
        f"fitted by cagm-spark with the method {_text(model.method)}, and these are its figures. "
        f"{quality}.\n\n| figure | value |\n| --- | --- |\n"
        + "\n".join(f"| {name} | {value} |" for name, value in figures.items())
    )


def _community_count(model: Model) -> int:
    """Community 0 holds the unassigned vertices, and is not one."""
    return int(np.count_nonzero(np.bincount(model.structure.community)[1:]))


def _has_communities(model: Model) -> bool:
    """The fit leaves a note if the communities that it found may be chance."""
    doubted = any("community structure" in note for note in model.privacy.get("notes", []))
    return _community_count(model) > 1 and not doubted


def _guarantee(privacy: dict[str, Any]) -> str:
    if not privacy["private"]:
        return "There is none. Guard the model and its samples as you guard the original."
    claim = f"{_text(privacy['guarantee'])}, with ε = {privacy['epsilon']:g}"
    parts = [
        f"The model and any number of its samples together have {claim}."
        if privacy["proven"]
        else f"**The guarantee is unproven.** The fit aims at {claim}."
    ]
    public = privacy.get("assumed_public", [])
    for title, lines in (
        ("It protects:", privacy.get("protected", [])),
        ("It does not protect:", privacy.get("not_protected", [])),
        ("It takes these to be public:", public),
        ("Warnings:", [line for line in privacy.get("warnings", []) if line not in public]),
    ):
        if lines:
            parts += [title, _bullets([_sentence(line) for line in lines])]
    return "\n\n".join([*parts, "`privacy.json` lists what each measurement cost."])


def _columns(model: Model) -> str:
    structure, columns = model.structure, model.schema.columns
    text = "`edges` has `src` and `dst`."
    if structure.directed:
        text += " Each row is an arc from `src` to `dst`."
    text += (
        f" It has these attributes too.\n\n{_table(tuple(map(_as_declared, own)))}\n\n"
        if (own := structure.edge_columns)
        else " "
    )
    text += "`vertices` has `id` and "
    text += f"these attributes.\n\n{_table(columns)}" if columns else "no attribute."
    if any(c.kind == "number" and not c.ranged for c in (*columns, *structure.edge_columns)):
        text += (
            "\n\nA number or a date with declared bins is the lower edge of its bin, unless the "
            "sample was drawn with `--numbers spread`."
        )
    if all(column.name.lower() != COMMUNITY for column in columns):
        text += "\n\nIf `vertices` has `community` too, it numbers the model's communities."
    return text


def _as_declared(column: Column) -> Column:
    """The last bin of an edge attribute's range of whole numbers ends one past its greatest."""
    if not (column.ranged and column.whole):
        return column
    return replace(column, values=(*column.values[:-1], int(column.values[-1] or 0) - 1))


def _table(columns: tuple[Column, ...]) -> str:
    rows = ["| column | kind | values |", "| --- | --- | --- |"]
    for column in columns[:COLUMNS_SHOWN]:
        kind = "date" if column.dated else _KINDS.get(column.kind, column.kind)
        rows.append(f"| {_text(column.name)} | {kind} | {_values(column)} |")
    if len(columns) > COLUMNS_SHOWN:
        rows += ["", f"`model/model.json` lists the other {len(columns) - COLUMNS_SHOWN:,}."]
    return "\n".join(rows)


def _values(column: Column) -> str:
    if column.kind == "flag":
        return " or ".join(map(_text, column.values))
    labels = [_text(name[len(column.name) + 1 :]) for name in column.bit_names]
    if column.kind == "number":
        low, high = labels[0].partition(" to ")[0], labels[-2].rpartition(" to ")[2]
        missing = ", or missing" if column.nullable else ""
        return f"{low} to {high}, measured in {len(labels) - 1} bins{missing}"
    labels = [
        "null (any other)" if v is None else x for v, x in zip(column.values, labels, strict=True)
    ]
    return _some(labels)


def _some(labels: list[str]) -> str:
    if len(labels) > VALUES_SHOWN:
        labels = [*labels[: VALUES_SHOWN - 1], f"and {len(labels) - VALUES_SHOWN + 1:,} more"]
    return ", ".join(labels)


def _links(model: Model) -> dict[str, bool]:
    """Questions about what attributes depend on, and whether the model has measured that."""
    a, count = model.attributes, len(np.unique(variables(model.schema)))
    mixing = model.correlation and model.correlation.assortativity
    links = {
        "Roughly, which attributes go together?": (2, a.pairs),
        "Roughly, which values go with many edges?": (1, a.degree_link),
        "Roughly, in which attributes does like join like?": (2, mixing),
    }
    return {text: part is not None for text, (least, part) in links.items() if count >= least}


def _unmeasured(model: Model) -> list[str]:
    """The links that were measured for some attributes, and so could be taken to hold for all."""
    a, variable, lines = model.attributes, variables(model.schema), []
    each = ((c.name,) if c.exclusive else c.bit_names for c in model.schema.columns)
    names = [_text(name) for some in each for name in some]
    if a.pairs and len(pairs := np.unique(variable[a.pairs.cells], axis=0)) < comb(len(names), 2):
        measured = _some([f"{names[i]} with {names[j]}" for i, j in pairs])
        lines.append(f"Do any two attributes go together? Only these were measured: {measured}.")
    question = "Does any attribute differ between communities?"
    shares = a.shares[np.flatnonzero(np.bincount(model.structure.community))]
    if names and model.private and len(shares) > 1 and not np.ptp(shares, 0).any():
        lines.append(f"{question} They are too small for that to be measured.")
    elif a.unmeasured is not None:
        measured = _some([names[i] for i in np.setdiff1d(variable, variable[a.unmeasured])])
        lines.append(f"{question} Only these were measured: {measured}.")
    return lines


def _answers(model: Model) -> list[str]:
    structure, columns = model.structure, model.schema.columns
    lines = ["How many edges are there, and how are degrees distributed?"]
    if structure.triangles is not None or structure.clustering is not None:
        lines.append("How often are two neighbours of a vertex joined?")
    if _has_communities(model):
        lines.append("Roughly, how strongly does the graph divide into communities?")
    if structure.directed:
        lines.append("How are in- and out-degrees distributed, and how many arcs are returned?")
    if structure.edge_columns:
        lines.append("How common is each value of an edge attribute, and roughly on which edges?")
    if columns:
        lines.append("How common is each value of an attribute?")
    if columns and model.correlation:
        lines.append("Roughly, how alike are the ends of an edge, over all their attributes?")
    lines += [question for question, kept in _links(model).items() if kept]
    lines.append("Does my code run on a graph of this size and shape?")
    return lines


def _limits(model: Model) -> list[str]:
    columns = model.schema.columns
    lines = [
        "Are these two people joined, or what is true of this person? An edge or a value in a "
        "sample is a random draw, not a record.",
        "What is true of a small group, or of a rare combination of values? The model does not "
        "hold such detail.",
    ]
    if model.private:
        lines.append(
            "How many vertices are isolated, or in small components? Where they are few, noise "
            "hides them, and a sample attaches them to the rest."
        )
    if model.structure.triangles is None and model.structure.clustering is None:
        lines.append("How many triangles are there? This method does not measure them.")
    if not _has_communities(model):
        lines.append("Which communities are there? The model has too little evidence of any.")
    lines += [f"{each} That was not measured." for each, kept in _links(model).items() if not kept]
    lines += _unmeasured(model)
    if any(column.kind == "category" and column.width > 2 for column in columns):
        lines.append("Which unlike values tend to be joined? Only agreement was measured.")
    if model.structure.directed:
        lines.append("Which way do triangles and longer paths run? Only single arcs were measured.")
    if columns and (model.structure.directed or model.structure.edge_columns):
        lines.append(
            "How do an edge's direction or attributes follow the attributes of its ends? That was "
            "not measured."
        )
    binned = (*(() if model.attributes.densities else columns), *model.structure.edge_columns)
    if any(column.kind == "number" for column in binned):
        lines.append("How do numbers vary inside one bin? Only the bins were measured.")
    if model.attributes.densities:
        lines.append(
            "What are the extremes of a number? Its tails are fitted curves within its declared "
            "ends, so quantiles are safer than means and variances."
        )
    lines.append(
        "Is a small effect real? Samples share one model and so one draw of its noise. Their "
        "spread understates the error."
        if model.private
        else "Is a small effect real? It may come from the model's form and not from the data."
    )
    return lines
