"""What an attacker who holds the sample gets right about real edges and attributes.

Each attack has a control, as in Anonymeter (Giomi et al. 2023): the same attack on a sample in
which each id has moved to a look-alike, a vertex of the same community with the next degree. The
control keeps what the release tells about kinds of vertices, and loses what it tells about one.
Where communities are known at two resolutions, the control that succeeds more is used.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtri

from cagm_spark.confidential.evaluate.graph_stats import GraphStats, pair_keys
from cagm_spark.graph.tiles import Tile
from cagm_spark.runtime.spark.blocks import Block

MOST_GUESSES = 100_000
MOST_LOOKUPS = 10_000_000  # guesses × attributes
FALSE_ALARMS = 0.01  # the chance that any column's `risk_at_least` is too high


def attacks(original: GraphStats, synthetic: GraphStats) -> dict[str, Any]:
    """`link` is None if the sample has no edge, and `attribute` if it has no attribute."""
    rng = np.random.default_rng(0)
    graph = synthetic.vertices
    partitions = [each for each in (graph.communities, graph.subcommunities) if each is not None]
    twins = [look_alikes(communities, graph.degrees, rng) for communities in partitions]
    most = min(MOST_GUESSES, MOST_LOOKUPS // max(len(original.design.attributes), 1))
    targets = _some(original.design.vertices, most, rng)
    return {
        "link": _link(original, _some(synthetic.edges.sampled, MOST_GUESSES, rng), twins),
        "attribute": _attribute(original, synthetic, targets, twins, partitions),
    }


def look_alikes(
    communities: np.ndarray, degrees: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A permutation that moves each vertex one step, in order of community and then degree."""
    order = rng.permutation(len(degrees))
    keys = communities.astype(np.int64) << 32 | degrees
    order = order[np.argsort(keys[order], kind="stable")]
    twin = np.empty_like(order)
    twin[order] = np.roll(order, 1)
    return twin


def _some(rows: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    return rows[np.sort(rng.choice(len(rows), min(len(rows), most), replace=False))]


def _link(
    original: GraphStats, guesses: np.ndarray, twins: list[np.ndarray]
) -> dict[str, Any] | None:
    """Guess that each edge of the sample is real. A blind guess is a random pair."""
    if not len(guesses):
        return None
    keys = [pair_keys(*guesses.T), *(pair_keys(*twin[guesses].T) for twin in twins)]
    wanted, size = np.unique(keys), len(twins[0])

    def real(tile: Tile) -> Block:
        here = pair_keys(*tile.ends("index"))
        return {"keys": here[wanted.take(np.searchsorted(wanted, here), mode="clip") == here]}

    found = original.vertices.collect(real, index=np.arange(size, dtype=np.int32))["keys"]
    density = original.vertices.degrees.sum() / (size * (size - 1))
    return _outcome([np.isin(each, found) for each in keys], density, 1)


def _attribute(
    original: GraphStats,
    synthetic: GraphStats,
    targets: np.ndarray,
    twins: list[np.ndarray],
    partitions: list[np.ndarray],
) -> dict[str, Any] | None:
    """Guess that a vertex has the class that the sample gives it; the worst column is returned.

    A blind guess is the commonest class. If no column shows a risk, the gain over it decides.
    `by_community` guesses the commonest class of the vertex's community in the sample instead.
    """
    outcomes: list[dict[str, Any]] = []
    pooled: list[dict[str, Any]] = []
    groups = [np.unique(each[targets], return_inverse=True)[1] for each in partitions]
    attributes = original.design.attributes
    looked_up = [targets, *(twin[targets] for twin in twins)]
    for attribute in attributes:
        truth = attribute.of(original.vertices, targets)
        guesses = [attribute.of(synthetic.vertices, rows) for rows in looked_up]
        blind = float(np.bincount(truth).max() / len(truth))
        outcome = _outcome([guess == truth for guess in guesses], blind, len(attributes))
        outcomes.append({"column": attribute.name} | outcome)
        success = max(np.mean(_commonest(guesses[0], group) == truth) for group in groups)
        pooled.append({"column": attribute.name, "success": float(success), "blind": blind})
    if not attributes:
        return None
    worst = max(outcomes, key=lambda o: (o["risk_at_least"], o["success"] - o["blind"]))
    return worst | {"by_community": max(pooled, key=lambda o: o["success"] - o["blind"])}


def _commonest(classes: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each vertex, the commonest class in its group."""
    width = int(classes.max()) + 1
    counts = np.bincount(group * width + classes, minlength=(group.max() + 1) * width)
    return counts.reshape(-1, width).argmax(1)[group]


def _outcome(hits: list[np.ndarray], blind: float, tries: int) -> dict[str, Any]:
    """`hits` marks the right guesses of the attack, and then of each control.

    The risk is the share of the control's misses that the attack makes up.
    """
    attack, control = hits[0], max(hits[1:], key=np.count_nonzero)
    gain, room = attack.mean() - control.mean(), max(1 - control.mean(), 1e-12)
    error = np.sqrt(np.count_nonzero(attack != control)) / len(attack)  # McNemar's
    margin = ndtri(1 - FALSE_ALARMS / tries) * error
    return {
        "guesses": len(attack),
        "success": float(attack.mean()),
        "control": float(control.mean()),
        "blind": float(blind),
        "risk": float(max(gain, 0) / room),
        "risk_at_least": float(max(gain - margin, 0) / room),
    }
