import pytest
from scipy import stats

from postodds.analytic.numerics.marginal import invert


@pytest.mark.parametrize("scale", [1e-6, 100.0, 0.0, float("nan")])
def test_a_quantile_is_found_from_any_guess_at_the_scale(scale):
    assert invert(stats.norm(3, 2).cdf, 0.9, 1.0, scale) == pytest.approx(stats.norm(3, 2).ppf(0.9))
