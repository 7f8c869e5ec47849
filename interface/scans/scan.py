"""The public functions that make a sign test of each of many series, or of each published estimate.

A sign test gives the posterior probability that a coefficient is at most 0. Each function here only
gathers the estimates. `rank` fits the prior, makes the tests and orders them.
"""

from typing import Any, Literal

from postodds.analytic.scan.panel_fit import fit_panel
from postodds.output.warnings import keeps_warnings
from postodds.problem.arguments import whole
from postodds.problem.design.panel.estimates import published_estimates
from postodds.problem.design.panel.load import Names, load_panel, loaded
from postodds.scans.ranking import ScanSettings, rank
from postodds.scans.result import ScanResult


@keeps_warnings
def scan(
    returns: Any,
    factors: Any = None,
    *,
    y: Names = None,
    x: Names = None,
    subtract: str | None = None,
    tau: float | None = None,
    pi_null: float | None = None,
    pi_zero: float | Literal["auto"] | None = "auto",
    fdr: float = 0.05,
    hac: int | None = None,
    errors: str | None = None,
    start: object = None,
    end: object = None,
    min_rows: int = 0,
    units: str | None = None,
    factor_units: Names = None,
    date: str | None = None,
    factor_date: str | None = None,
    date_order: str | None = None,
    name: Names = None,
    value: str | None = None,
) -> ScanResult:
    """Run a sign test of the alpha of each of many series of returns.

    A series' alpha is the intercept in its regression on the factors, over the dates on which it
    has values. The null hypothesis is that alpha is at most 0. All the series share one prior, of
    the kind described in `SignTest`. Any part of the prior that you leave out is estimated from all
    the series together, by empirical Bayes.

    Parameters
    ----------
    returns : table, str or path-like
        The returns, as a table or as a file that `read_table` reads. A wide table has a column for
        each series, and a long table has a row for each series and date.
    factors : table, path or list of them, optional
        The factors, which are joined to the returns by date.
    y : str or list of str, optional
        The series to test. By default all are tested.
    x : str or list of str, optional
        The factors to use, which may also be columns of `returns`. By default they are all the
        columns of `factors` but the risk-free rate.
    subtract : str, optional
        The column of a rate to subtract from every series, such as ``"RF"``. It turns total returns
        into excess returns.
    tau : float, optional
        The scale of the half-normal priors on alpha, in the units of the returns. By default it is
        estimated.
    pi_null : float, optional
        The prior probability that an alpha is at most 0. By default it is estimated.
    pi_zero : float, None or "auto", default "auto"
        The part of `pi_null` that lies exactly at 0. With None it is estimated. With "auto" it is
        estimated if `pi_null` is, and is 0 otherwise.
    fdr : float, default 0.05
        The false discovery rate of the list of discoveries.
    hac : int, optional
        The number of lags for Newey-West standard errors, as in `SignTest`.
    errors : {"independent", "ar1"}, optional
        With "ar1", each series has AR(1) errors with its own rho, as in `SignTest`. By default the
        probabilities are those of independent errors, but if the residuals are clearly
        autocorrelated, a discovery must also hold under AR(1) errors, and with standard errors
        that allow for longer dependence. Giving `errors` or `hac` turns that off.
    start : str, int or date, optional
        The first date to use, such as ``"1990-01"``.
    end : str, int or date, optional
        The last date to use. It counts in full, so 2010 includes December 2010.
    min_rows : int, default 0
        Series with fewer rows than this are not tested, and are listed as skipped.
    units : {"percent", "decimal"}, optional
        The units of the returns. By default they are guessed from the size of the values.
    factor_units : {"percent", "decimal"} or list of them, optional
        The units of the factors: one for all their tables, or one for each. If both these and
        `units` are given, the factors are converted to the units of the returns.
    date : str, optional
        The column of dates in `returns`, if it is not found automatically.
    factor_date : str, optional
        The column of dates in `factors`, if it is not found automatically.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, if the dates leave it ambiguous.
    name : str or list of str, optional
        The columns that name the series in a long table, if they are not found automatically.
    value : str, optional
        The column of returns in a long table, if it is not found automatically.

    Returns
    -------
    ScanResult
        The series ranked by the probability of the null, and the list of discoveries.

    See Also
    --------
    scan_estimates : The same from published estimates.
    Hierarchical : Shrink related alphas towards each other.

    Notes
    -----
    Empirical Bayes treats the series as independent. Data cannot tell an alpha of exactly 0 from a
    tiny one, so when `pi_null` and `pi_zero` are both estimated, a penalty favours the spike at 0,
    as in Stephens (2017).

    A warning names the dates if one outlying row, or a few, decide the answer for a series.

    References
    ----------
    - Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
      approach to multiple testing. Journal of the Royal Statistical Society, Series B.
    - Stephens (2017). False discovery rates: a new deal. Biostatistics.

    Examples
    --------
    >>> import postodds as po
    >>> returns = po.load_example("french")
    >>> series = ["Enrgy", "Hlth", "Utils", "Telcm"]
    >>> result = po.scan(returns, y=series, x=["MktRF"], subtract="RF", tau=0.5, pi_null=0.7)
    >>> result.table["p_null"].round(2).to_dict()
    {'Hlth': 0.02, 'Utils': 0.03, 'Enrgy': 0.16, 'Telcm': 0.35}
    >>> result.discoveries
    ['Hlth', 'Utils']
    """
    if hac is not None:
        hac = whole("hac", hac)
    settings = ScanSettings.checked(tau, pi_null, pi_zero, fdr, hac, errors)
    panel = load_panel(
        returns,
        factors,
        y=y,
        x=x,
        subtract=subtract,
        start=start,
        end=end,
        units=units,
        factor_units=factor_units,
        date=date,
        factor_date=factor_date,
        date_order=date_order,
        name=name,
        value=value,
    )
    estimates = fit_panel(panel, settings.hac, whole("min_rows", min_rows))
    return rank(estimates, settings, panel)


@keeps_warnings
def scan_estimates(
    table: Any,
    *,
    estimate: str | None = None,
    se: str | None = None,
    t: str | None = None,
    name: str | None = None,
    dof: str | float | None = None,
    tau: float | None = None,
    pi_null: float | None = None,
    pi_zero: float | Literal["auto"] | None = "auto",
    fdr: float = 0.05,
) -> ScanResult:
    """Run a sign test of each estimate in a table of published results.

    This is `scan` for estimates, here called alphas, that come with standard errors or t-statistics
    and no raw data. Columns that you do not name are looked for under their usual names, such as
    ``estimate``, ``alpha``, ``se`` and ``t``.

    Parameters
    ----------
    table : table, str or path-like
        A table with a row for each estimate, or a file that `read_table` reads.
    estimate : str, optional
        The column of estimates.
    se : str, optional
        The column of standard errors.
    t : str, optional
        The column of t-statistics, in place of `se`. If it is given without `estimate`, the alphas
        and `tau` are in units of the standard error.
    name : str, optional
        The column that names the estimates.
    dof : str or float, optional
        The degrees of freedom of the Student-t likelihood, as a column or as one number. By default
        a column ``dof`` or ``df`` is used, and without one the likelihood is normal.
    tau : float, optional
        The scale of the half-normal priors on alpha, in the units of the estimates. By default it
        is estimated by empirical Bayes.
    pi_null : float, optional
        The prior probability that an alpha is at most 0. By default it is estimated.
    pi_zero : float, None or "auto", default "auto"
        The part of `pi_null` that lies exactly at 0. With None it is estimated. With "auto" it is
        estimated if `pi_null` is, and is 0 otherwise.
    fdr : float, default 0.05
        The false discovery rate of the list of discoveries.

    Returns
    -------
    ScanResult
        The estimates ranked by the probability of the null, and the list of discoveries.

    References
    ----------
    - Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
      approach to multiple testing. Journal of the Royal Statistical Society, Series B.
    - Stephens (2017). False discovery rates: a new deal. Biostatistics.

    Examples
    --------
    >>> import postodds as po
    >>> import pandas as pd
    >>> table = pd.DataFrame(
    ...     {"name": ["A", "B", "C"], "alpha": [0.6, 0.1, -0.2], "se": [0.15, 0.2, 0.2]}
    ... )
    >>> po.scan_estimates(table, tau=0.5, pi_null=0.7).discoveries
    ['A']
    """
    settings = ScanSettings.checked(tau, pi_null, pi_zero, fdr)
    estimates, origin = published_estimates(loaded(table), estimate, se, t, name, dof)
    return rank(estimates, settings, origin)
