"""Checking any model's draws against exact values that the user gives.

The comparisons to be made are gathered in a *checklist*, and `conclude` makes them. `FALSE_ALARM`
is the largest allowed chance that correct draws get the verdict "disagree".
"""

from collections.abc import Mapping
from typing import Any

from postodds.output.warnings import keeps_warnings
from postodds.questions.question import checked_tolerance
from postodds.results.check import Check, conclude
from postodds.validation.diagnostics.mixing import FALSE_ALARM
from postodds.validation.draws.containers import take_weighted
from postodds.validation.verdict.given_values import given_values_checklist


@keeps_warnings
def check_draws(
    draws: Any,
    exact: Mapping[str, Any],
    *,
    burn_in: int = 0,
    tolerance: float = 0.02,
    weights: Any = None,
) -> Check:
    """Test the draws of any model against exact values that you supply.

    Each variable is compared on its own, so a wrong dependence between variables is not detected.

    Parameters
    ----------
    draws : draws
        The draws of any sampler: a DataTree, a Dataset, a dict of arrays of shape
        (chain, draw, ...), a table, or paths as for `read_draws`.
    exact : dict
        A map from the name of a variable, or of an entry such as ``"b[1]"``, to one of:

        - a frozen ``scipy.stats`` distribution;
        - a dict with any of the keys ``"mean"``, ``"sd"``, ``"quantiles"`` (a dict from level to
          value) and ``"cdf"`` (a dict from value to probability);
        - a number, which is the mean or, for draws of 0 and 1, the probability of a 1.

        For a variable with several entries, give lists in place of single values.
    burn_in : int, default 0
        The number of draws to drop from the start of each chain.
    tolerance : float, default 0.02
        The precision that "agree" requires. Each probability must be pinned to within `tolerance`,
        and each mean and standard deviation to within 2.5 times that, as a share of the standard
        deviation. It can be at most 0.25.
    weights : array_like or str, optional
        The weights of the draws, as from importance sampling: an array of shape (chain, draw), one
        weight for each row of a table, or the name of a variable. By default any weights that the
        draws hold, such as ``.log_weight``, are used.

    Returns
    -------
    Check
        The verdict, which is "agree", "disagree" or "inconclusive", with its reason and the
        comparisons behind it.

    Examples
    --------
    >>> import postodds as po
    >>> import numpy as np
    >>> from scipy import stats
    >>> draws = {"rate": np.random.default_rng(1).gamma(9, 1 / 6, size=(4, 5000))}
    >>> po.check_draws(draws, {"rate": stats.gamma(9, scale=1 / 6)}).verdict
    'agree'
    >>> po.check_draws(draws, {"rate": {"mean": 1.5, "sd": 0.55}}).verdict
    'disagree'
    """
    checklist = given_values_checklist(exact, take_weighted(draws, weights).trimmed(burn_in))
    return conclude(checklist, checked_tolerance(tolerance), FALSE_ALARM)
