"""Formulas, as R users write them: `log(y) ~ x * group + I(z^2)`.

A "factor" is any variable that a term multiplies, whether it is numeric or categorical. Only
factors.py uses the word as R does, for a categorical variable.

The text is first parsed, which needs only the names of the table's columns:

    tokens.py      splits the text into tokens, and finds the columns among them
    terms.py       multiplies out the right side: `x * group` is x, group and x:group
    syntax.py      translates each factor, such as `I(z^2)`, into Python
    formula.py     joins these steps, and gives a `Formula`

The formula is then fitted to rows, in a way that can be repeated for new rows:

    rows.py        types the columns as numbers or as categories
    evaluation.py  runs a factor's Python, with functions.py, factors.py and bases.py
    variable.py    checks a factor's values, and keeps what it learned from the rows
    expansion.py   codes the categories, and gives the design matrix
"""
