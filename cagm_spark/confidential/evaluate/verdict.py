"""The report's answers in plain words: may this be published, and what is it good for?

The grades are rules of thumb, which docs/evaluate.md lists.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

GRADES = ("close", "rough", "far")
LIMITS = {  # the largest error that is close, and the largest that is rough
    "size": {"rho_E": (0.05, 0.2)},
    "degrees": {"H_d": (0.2, 0.35)},
    "triangles": {"rho_tri": (0.1, 0.3)},
    "clustering": {"rho_c": (0.15, 0.4), "clustering_by_degree": (0.2, 0.5)},
    "communities": {"modularity_kept": (0.3, 0.7)},
    "paths and spreading": {
        "path_error": (0.1, 0.25),
        "spread_error": (0.15, 0.4),
        "core_error": (0.15, 0.4),
    },
    "single attributes": {"column_error": (0.03, 0.1)},
    "pairs of attributes": {"pair_error": (0.07, 0.15)},
    "how often like joins like": {"mixing_error": (0.06, 0.15)},
    "who is well connected": {"degree_link_error": (0.12, 0.3)},
    "prediction": {"transfer": (0.2, 0.5)},
    "directions": {
        "H_out": (0.2, 0.35),
        "H_in": (0.2, 0.35),
        "reciprocity_error": (0.03, 0.1),
        "in_out_error": (0.05, 0.15),
    },
    "edge attributes": {"edge_column_error": (0.03, 0.1)},
}
BEST_AT_ONE = ("modularity_kept", "transfer", "avg_f1", "avg_f1_cesna", "nmi", "ari")
LEAST_EXPLAINED = 0.02  # if no attribute is more predictable than this, `transfer` is mostly noise
RISKS = (0.1, 0.5)  # an attack gives away little up to the first, and much above the second
WEAK_EPSILON = 10


@dataclass(frozen=True)
class Finding:
    topic: str
    grade: str
    text: str


@dataclass(frozen=True)
class Verdict:
    grade: str
    answer: str
    reasons: list[str]
    warnings: list[str]


def number(value: float | None) -> str:
    if value is None:
        return "undefined"
    return f"{value:,}" if isinstance(value, int) else f"{value:.3f}"


def attack_grade(outcome: dict[str, Any]) -> str:
    return GRADES[sum(outcome["risk_at_least"] > limit for limit in RISKS)]


def may_publish(metrics: dict[str, Any], privacy: dict | None) -> Verdict:
    if privacy is None:
        reason = "No privacy statement came with this sample, so its guarantee is unknown."
        return Verdict("far", "Not without its privacy statement.", [reason], [])
    warnings = [str(warning) for warning in privacy.get("warnings") or []]
    warnings += metrics.get("not_compared", [])
    epsilon = privacy.get("epsilon")
    if epsilon is None:
        reason = "NOT PRIVATE: this sample was made without noise. Guard it like the original."
        return Verdict("far", "No.", [reason], [w for w in warnings if "NOT PRIVATE" not in w])
    worst = max(
        (GRADES.index(attack_grade(each)) for each in metrics["attacks"].values() if each),
        default=0,
    )
    attacked = (
        "The attacks below learn little about a person beyond what holds for people like them.",
        "An attack below learns more about a person than holds for people like them.",
        "An attack below recovers much of the original. Check that this is the right sample.",
    )[worst]
    if not privacy.get("proven", True):
        reason = f"The release aims at ε = {epsilon:g}, but its guarantee is unproven."
        return Verdict("far", "Not while its guarantee is unproven.", [reason, attacked], warnings)
    directed = "H_out" in metrics or " arc" in str(privacy.get("protected"))
    unit = "arc (a mutual pair is two)" if directed else "edge"
    reasons = [
        f"The release is differentially private with ε = {epsilon:g}: changing one {unit}, or one "
        f"vertex's attributes, makes no outcome more than {_factor(epsilon)} times as likely. "
        "A person's edges together are protected less, and the vertex ids not at all.",
        attacked,
        *_by_community(metrics["attacks"].get("attribute")),
    ]
    if worst == 2:
        return Verdict("far", "Not until the attack is explained.", reasons, warnings)
    if epsilon > WEAK_EPSILON:
        reasons.append("An ε this large guarantees very little.")
    answer = f"Yes, if your policy allows ε = {epsilon:g} and the vertex ids are public."
    if worst or warnings or epsilon > WEAK_EPSILON:
        return Verdict("rough", f"{answer} Read the cautions first.", reasons, warnings)
    return Verdict("close", answer, reasons, warnings)


def _by_community(attack: dict[str, Any] | None) -> list[str]:
    """The guarantee allows this, but an officer should hear of it."""
    guess = (attack or {}).get("by_community")
    if not guess or guess["success"] - guess["blind"] <= RISKS[0] * (1 - guess["blind"]):
        return []
    return [
        f"What holds for people like them can still be telling: a person's community gives away "
        f"“{guess['column']}” for {guess['success']:.0%} of them, against {guess['blind']:.0%} "
        "for a blind guess."
    ]


def _factor(epsilon: float) -> str:
    if epsilon > WEAK_EPSILON:
        return f"10 to the power {epsilon / math.log(10):.1f}"
    return f"{math.exp(epsilon):,.{2 if epsilon < 3 else 0}f}"


def good_for(findings: list[Finding]) -> list[tuple[str, str, str]]:
    """For each grade that occurs: the grade, some words of advice, and its topics."""
    advice = "Close to the original in", "Only a rough guide to", "Do not rely on it for"
    return [
        (grade, words, ", ".join(topics))
        for grade, words in zip(GRADES, advice, strict=True)
        if (topics := [finding.topic for finding in findings if finding.grade == grade])
    ]


def findings(metrics: dict[str, Any]) -> list[Finding]:
    texts = _structure_texts(metrics) | _attribute_texts(metrics) | _edge_texts(metrics)
    return [Finding(topic, _grade(metrics, topic), text) for topic, text in texts.items()]


def _grade(metrics: dict[str, Any], topic: str) -> str:
    """A topic's worst measure decides. It is far if none of them is defined."""
    places = [
        sum((1 - value if name in BEST_AT_ONE else value) > limit for limit in limits)
        for name, limits in LIMITS[topic].items()
        if (value := metrics[name]) is not None
    ]
    return GRADES[max(places, default=2)]


def _versus(metrics: dict[str, Any], fact: str, style: str = ",") -> str:
    new, old = (format(metrics[side][fact], style) for side in ("synthetic", "original"))
    return f"{new}, against {old} in the original"


def _structure_texts(m: dict[str, Any]) -> dict[str, str]:
    rows = "arcs" if "arcs" in m["original"] else "edges"
    texts = {
        "size": f"The number of {rows} is {_versus(m, rows)}.",
        "degrees": f"The distributions are {m['H_d']:.2f} apart on a scale of 0 to 1. "
        f"The largest degree is {_versus(m, 'max_degree')}.",
        "triangles": f"The number of triangles is {_versus(m, 'triangles')}.",
        "clustering": "On average, the chance that two neighbours of a vertex are joined is "
        f"{_versus(m, 'mean_clustering', '.1%')}.",
    }
    if (kept := m["modularity_kept"]) is not None:
        texts["communities"] = (
            f"The original's communities keep {max(kept, 0):.0%} of their strength (modularity). "
            f"Those found afresh match them with a score of {m['avg_f1']:.2f} out of 1."
        )
    if m["original"]["mean_distance"] is not None:
        texts["paths and spreading"] = (
            f"The mean distance is {_versus(m, 'mean_distance', '.2f')}. The share of vertices "
            f"that a contagion reaches is {_versus(m, 'outbreak', '.0%')}."
        )
    return texts


def _attribute_texts(m: dict[str, Any]) -> dict[str, str]:
    if not (columns := m.get("columns")):
        return {}
    worst = max(columns, key=lambda column: column["column_error"])
    texts = {
        "single attributes": f"The worst is “{worst['name']}”, where {m['column_error']:.1%} of "
        "the vertices would have to change to match the original."
    }
    if len(columns) > 1:
        texts["pairs of attributes"] = (
            f"For the worst pair, {m['pair_error']:.1%} of the vertices would have to change."
        )
    worst = max(columns, key=lambda c: abs(c["assortativity"][0] - c["assortativity"][1]))
    old, new = worst["assortativity"]
    texts["how often like joins like"] = (
        f"The worst is “{worst['name']}”: like joins like with a strength of {new:.2f}, against "
        f"{old:.2f} in the original. Chance gives 0."
    )
    worst = max(columns, key=lambda column: column["degree_link_error"])
    texts["who is well connected"] = (
        f"The worst is “{worst['name']}”, whose link with degree is off by "
        f"{m['degree_link_error']:.2f} standard deviations."
    )
    predictable = max(column["variance_explained"][0] for column in columns) >= LEAST_EXPLAINED
    if predictable and m["transfer"] is not None:
        texts["prediction"] = (
            f"On the original, a model learnt on the sample does {max(m['transfer'], 0):.0%} as "
            "well as one learnt on the original itself."
        )
    return texts


def _edge_texts(m: dict[str, Any]) -> dict[str, str]:
    texts = {}
    if "reciprocity_error" in m:
        texts["directions"] = (
            f"The share of arcs that are returned is {_versus(m, 'reciprocity', '.1%')}. Out- and "
            f"in-degrees are {m['H_out']:.2f} and {m['H_in']:.2f} apart on a scale of 0 to 1."
        )
    if "edge_column_error" in m:
        texts["edge attributes"] = (
            f"For the worst, {m['edge_column_error']:.1%} of the edges would have to change."
        )
    return texts
