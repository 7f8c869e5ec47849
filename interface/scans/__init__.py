"""A scan: sign tests of the alphas of many series, under one prior.

scan.py has the public functions. ranking.py turns their estimates into the ranked table, with the
help of doubts.py and fallen.py. result.py shows that table, and check.py tests it by sampling.
"""
