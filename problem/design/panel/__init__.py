"""The many series, or the published estimates, of a scan.

A scan tests many series at once, such as funds' returns, each for a positive intercept in its
regression on common factors, such as the market's return.

load.py takes a scan's arguments, series.py turns each table into series over periods, and panel.py
joins the returns to the factors by date. estimates.py reads a table of estimates instead.
"""
