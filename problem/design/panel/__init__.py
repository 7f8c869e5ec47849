"""The many series, or the published estimates, of a scan.

load.py takes a scan's arguments, series.py turns each table into series over periods, and panel.py
joins the returns to the factors by date. estimates.py reads a table of estimates instead.
"""
