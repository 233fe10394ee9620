import numpy as np

from cagm_spark.model.attributes import variables


def parameters(community, schema, cap, rng):
    variable = variables(schema)
    cells = np.argwhere(variable[:, None] < variable)
    return {
        "schema": schema,
        "most_ones": cap,
        "classes": community,
        "degree_score": np.array([-3, -1, 2, 3])[: cap + 1],
        "BitPairCounts.cells": cells[-3:] if cap == 2 else cells,
        "most_pairs": 2 * cap - 1,
        "Dependence.candidates": np.argwhere(np.tri(variable[-1] + 1, k=-1).T),
        "Dependence.frequencies": np.linspace(0.1, 0.7, schema.width),
        "Dependence.tolerance": cap - 1,
        "AttributeCounts.chosen": variable % 3 != cap - 1 if cap < 3 else True,
        "CommunityDependence.candidates": np.arange(variable[-1] + 1),
        "CommunityDependence.frequencies": np.linspace(0.1, 0.7, schema.width),
        "CommunityDependence.tolerance": (cap - 1) // 2,
        "NumberHistograms.columns": ("size",),
        "NumberHistograms.points": (np.array([0.0, 2, 5, 8]),),
    }
