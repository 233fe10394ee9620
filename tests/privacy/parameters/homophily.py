import numpy as np

from cagm_spark.confidential.queries.assortativity import BIT_UNIT
from cagm_spark.confidential.queries.triangles import Census, HubResponses
from cagm_spark.graph.wedges import DegreeBins
from cagm_spark.model.scores import Scores


def parameters(community, schema, cap, rng):
    bins = DegreeBins() if cap == 1 else DegreeBins((2, cap + 1, 9), (1.0, 0.2, 0.05))
    hubs = HubResponses(np.array([2, 0, 3, 1]), np.arange(6) % cap > 0, cap)
    return {
        "row": np.arange(community.max() + 2),
        "cap": cap,
        "CosineHistograms.schema": schema,
        "census": Census(bins, 1 + (cap == 3), hubs if cap in (2, 4, 5) else None),
        "DegreeProducts.scores": np.sort(rng.integers(-50, 50, (cap + 2, 2)), 0),
        "BitProducts.centres": rng.integers(BIT_UNIT // cap + 1, size=schema.width),
        "BitProducts.hamming_bound": (4, 1, 2)[cap % 3],
        "BitProducts.numbers": cap not in (1, 5, 6),
        "vertices": len(community),
        "ScoreProducts.scores": Scores(
            np.array([[0, 0, -127], [1, 0, 90], [3, 1, 127]]), np.array([0, -20 * cap])
        ),
        "ScoreProducts.pairs": np.array([[0, 0], [0, 1]])[:cap],
    }
