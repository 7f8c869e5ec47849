"""Warnings about autocorrelation, for one sign test and for a scan."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from postodds.analytic.ar1.residuals import are_autocorrelated, lag_correlation
from postodds.analytic.sign.likelihoods import Likelihoods
from postodds.problem.arrays import Flags, Floats
from postodds.problem.errors import quoted
from postodds.problem.families.sign import SignPrior

_REMEDY = "Allow for it with errors='ar1' (--errors ar1)."
_SDS = 3.0

PUT_DOWN_TO_RHO = (
    "is so far out in the prior's tail that it is put down to persistent errors, with a far larger "
    "rho than the residuals show. Check the units of tau, or widen it."
)


def of_one_series(sums: Floats) -> list[str]:
    """`sums` are the residuals' `lag_sums`."""
    if not are_autocorrelated(sums[:, None])[0]:
        return []
    correlation = float(lag_correlation(sums))
    fault = "sure" if correlation > 0 else "unsure"
    return [
        f"The residuals are autocorrelated, by {correlation:.2f} at lag 1, and this test takes "
        f"them as independent, so it may be too {fault}. {_REMEDY}"
    ]


def of_many_series(names: Sequence[str], sums: Floats, fallen: Sequence[str] = ()) -> list[str]:
    """`fallen` are the series that left the list once autocorrelation was allowed for."""
    effect = f"The tests take them as independent, so their P(null) can mislead. {_REMEDY}"
    if fallen:
        effect += (
            f" A discovery must also hold with it allowed for, which took {len(fallen):,} series "
            f"off the list: {quoted(fallen, 4)}."
        )
    return _counted(names, sums, effect)


def of_pooled_series(names: Sequence[str], sums: Floats) -> list[str]:
    effect = (
        "Their standard errors take them as independent, so the pooled intervals can mislead. To "
        "allow for it, pool the table that scan writes with --errors ar1 --out FILE."
    )
    return _counted(names, sums, effect)


def _counted(names: Sequence[str], sums: Floats, effect: str) -> list[str]:
    if not (found := are_autocorrelated(sums)).any():
        return []
    order = np.argsort(-np.abs(lag_correlation(sums)))
    worst = quoted(compress((names[k] for k in order), found[order]), 4)
    return [
        f"The residuals of {found.sum():,} of the {len(names):,} series are clearly "
        f"autocorrelated: {worst}. {effect}"
    ]


def is_put_down_to_rho(likelihoods: Likelihoods, rho: Floats, prior: SignPrior) -> Flags:
    """Whether the coefficient's prior moves the mean of rho by several sds."""
    flat = likelihoods.average(rho)
    variance = likelihoods.average((rho - flat[likelihoods.test]) ** 2)
    return np.asarray((likelihoods.average(rho, prior) - flat) ** 2 > _SDS**2 * variance)
