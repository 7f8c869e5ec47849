"""Batteries: many comparisons at once, which together test a whole distribution.

A battery can show that draws differ from the exact posterior, but doesn't set how long a run must
be. `margins` tests each variable's ECDF, `states` the law of discrete variables, and `pivots` the
dependence among variables, with `pairs` choosing the pairs and `grids` testing each. All of them
get their error bars from `shares`.
"""
