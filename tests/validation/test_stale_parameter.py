"""A reason says when its figures are conditional, and so differ from the draws' plain ones."""

import numpy as np

import postodds as po


def test_a_correlation_given_the_other_parameters_is_called_that():
    schools = po.Hierarchical([28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18])
    posterior = schools.sample(seed=1, n_draws=3000).posterior
    draws = {name: values.to_numpy() for name, values in posterior.items()}
    check = schools.check(draws | {"mu": np.roll(draws["mu"], 1, axis=1)})
    assert check.verdict == "disagree"
    assert "given the other parameters (mu, tau): 1.00 in the draws against 0.00" in check.reason
