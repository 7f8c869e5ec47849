"""Many sign tests at once, with a prior by empirical Bayes.

A panel has many series, such as funds' returns, each regressed on the same factors. A series'
intercept is its alpha, and a scan tests the sign of every alpha.

`panel_fit.py` estimates the alphas, `empirical_bayes.py` fits their prior, and `many_tests.py`
lists the discoveries. If the errors are autocorrelated, `retest.py` scans twice more, with
`ar1_panel.py` and `long_run.py`. `influence.py` finds the series that rest on a few rows.
"""
