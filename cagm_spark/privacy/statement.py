"""The content of privacy.json."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from cagm_spark.privacy.accountant import Accountant, Charge, float_below

STATEMENT_VERSION = 1
NOT_PRIVATE = "NOT PRIVATE: fitted without noise. Do not publish the model or its samples."
NOT_PROTECTED = (
    "a person's whole set of edges: k edges together are protected at k times epsilon",
    "running time, the log, whether the input is refused, and the output of inspect and evaluate",
)
ALWAYS_PUBLIC = ("the list of vertex ids", "the attribute schema")
TEXT_LAYOUT = (
    "the input's layout: its format, encoding, delimiter, quoting style, comments and header row, "
    "and its columns' names and types"
)
TYPED_LAYOUT = "the input's layout: its format, and its columns' names and types"
ROUNDING = (
    "Counts get exact integer noise. Choices among labels or candidates are drawn in floating "
    "point, at less than their charge; that margin covers rounding in all but astronomically "
    "unlikely runs."
)
STRICT = (
    "The edges and the vertices were read strictly: from typed input, with a vertex list and a "
    "declared schema. No text was parsed, and nothing was guessed."
)
UNPROVEN_READING = (
    "The guarantee is unproven: the vertex list or the choice of columns was taken from "
    "confidential values without noise, so one edge or one vertex's attributes could show in it. "
    "It holds only if that is public. Give --vertices, and declare the columns with "
    "infer_flags = false."
)


@dataclass(frozen=True)
class Reading:
    """What the statement says about how the input was read."""

    proven: bool = True
    strict: bool = False
    directed: bool = False
    edge_attributes: bool = False
    histories: bool = False
    """Whether the rows of an edge were merged by a declared rule."""

    @property
    def protected(self) -> list[str]:
        unit = "arc" if self.directed else "edge"
        edge = f"the presence or absence of any one {unit}"
        if self.edge_attributes:
            edge += ", or any change to its attributes"
        units = [edge, "all the attributes of any one vertex"]
        if self.histories:
            rows = "ordered pair: all the rows from one vertex to another"
            rows = rows if self.directed else "pair: all the rows between two vertices"
            units.insert(1, f"the whole history of any one {rows}")
        return units

    @property
    def public(self) -> list[str]:
        declared = "the declarations of the edge attributes"
        declared += ", with the rules that merge their rows" * self.histories
        return ["that the graph is directed"] * self.directed + [declared] * self.edge_attributes

    @property
    def not_protected(self) -> list[str]:
        both = "the two arcs of a mutual pair together, which are protected at twice epsilon"
        return [*NOT_PROTECTED, *([both] if self.directed else [])]


def _mechanism(charge: Charge) -> dict[str, Any]:
    fields = {
        "name": charge.name,
        "edge_epsilon": float_below(charge.edge),
        "attribute_epsilon": float_below(charge.attribute),
        "noise": charge.noise,
        "scale": charge.scale,
        "caveat": charge.caveat,
    }
    return {key: value for key, value in fields.items() if value is not None}


def statement(
    method: str,
    accountant: Accountant | None,
    assumed_public: Sequence[str],
    notes: Sequence[str],
    reading: Reading | None = None,
) -> dict[str, Any]:
    """`assumed_public` is what this run took from its input without noise, beyond the usual."""
    reading = reading or Reading()
    charges = accountant.charges if accountant else []
    caveats = [charge.caveat for charge in charges if charge.caveat]
    caveats += [UNPROVEN_READING] if accountant and not reading.proven else []
    layout = TYPED_LAYOUT if reading.strict else TEXT_LAYOUT
    edge = sum((charge.edge for charge in charges), Fraction(0))
    attribute = sum((charge.attribute for charge in charges), Fraction(0))
    return {
        "format_version": STATEMENT_VERSION,
        "method": method,
        "private": accountant is not None,
        "proven": accountant is not None and not caveats,
        "strict": reading.strict,
        "guarantee": "pure epsilon-differential privacy" if accountant else "NOT PRIVATE",
        "epsilon": float(accountant.epsilon) if accountant else None,
        "edge_epsilon": float_below(edge) if accountant else None,
        "attribute_epsilon": float_below(attribute) if accountant else None,
        "arithmetic": ROUNDING if accountant else None,
        "protected": reading.protected if accountant else [],
        "not_protected": reading.not_protected if accountant else ["anything"],
        "assumed_public": [
            *ALWAYS_PUBLIC,
            *reading.public,
            layout,
            "the settings",
            *assumed_public,
        ],
        "mechanisms": [_mechanism(charge) for charge in charges],
        "warnings": [*([] if accountant else [NOT_PRIVATE]), *caveats, *assumed_public],
        "notes": [*([STRICT] if reading.strict else []), *notes],
    }
