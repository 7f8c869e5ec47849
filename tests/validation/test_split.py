"""The verdict's own R-hat and ESS against ArviZ's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from postodds.validation.diagnostics.mixing import (
    arviz,
    mixing_of,
    split_ess,
    split_rhat,
    standard_diagnostics,
)


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.sampled_from([4, 5, 8, 9, 11, 50, 1001]), st.booleans())
def test_they_equal_arviz_s(seed, length, is_indicator):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(rng.integers(2, 6), length))
    draws = lfilter([1], [1, -rng.choice([-0.95, -0.3, 0, 0.6, 0.999])], noise)
    draws += rng.choice([0, 3]) * rng.normal(size=(len(draws), 1))
    draws = (draws > np.median(draws)) * 1.0 if is_indicator and length > 20 else draws
    with np.errstate(all="ignore"):
        assert split_ess(draws) == pytest.approx(arviz().ess(draws, method="mean"), rel=1e-9)
        assert split_rhat(draws) == pytest.approx(arviz().rhat(draws, method="split"), rel=1e-9)
    if length > 20 and not is_indicator:
        mixing, (rhat, bulk, tail, _) = mixing_of(draws), standard_diagnostics(draws)
        assert (mixing.rhat, mixing.ess) == pytest.approx((rhat, min(bulk, tail, draws.size)))
