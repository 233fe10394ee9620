from unittest.mock import Mock

import numpy as np
import pytest

from cagm_spark.commands import warm_up
from cagm_spark.commands.audit.specimen import specimen
from cagm_spark.commands.methods import fit_model
from cagm_spark.config.options import FitOptions
from cagm_spark.runtime import jit
from cagm_spark.sample import matching, swaps
from tests.sample import local


def test_it_leaves_on_disk_the_very_kernels_that_a_release_uses():
    warm_up.main()
    assert not jit.awaits_caching(swaps.improve)
    kernels = matching._mix, swaps.improve, swaps.trade, swaps.attach
    compiled = [list(kernel.signatures) for kernel in kernels]
    local.sample(fit_model(specimen(np.random.default_rng(0)).graph(), FitOptions(50)))
    assert all(compiled) and compiled == [kernel.signatures for kernel in kernels]


@pytest.mark.parametrize("cold", [True, False])
def test_its_process_starts_only_on_a_first_run_and_ends_with_it(spark, monkeypatch, cold):
    monkeypatch.setattr(jit, "awaits_caching", lambda _: cold)
    monkeypatch.setattr(warm_up.subprocess, "Popen", start := Mock())
    with pytest.raises(KeyError), warm_up.compiling_ahead(spark):
        raise KeyError
    assert start.call_count == start.return_value.kill.call_count == cold
