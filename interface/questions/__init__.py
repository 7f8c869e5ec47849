"""What users ask: each kind of model, with its data and prior, and the functions that take them.

Start with `question.py`, which has the base class of `SignTest`, `Regression`, `Selection` and
`Hierarchical`.
"""
