"""A scan: sign tests of the alphas of many series, under one prior.

A series of returns is regressed on factors, such as the market's return, and its alpha is the
intercept. The sign test gives the posterior probability that alpha is at most 0.

scan.py has the public functions. ranking.py turns their estimates into the ranked table, with the
help of doubts.py and fallen.py. result.py shows that table, and check.py tests it by sampling.
"""
