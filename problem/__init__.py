"""What is asked: tables, checked designs, priors, example data and errors. Internal."""

__all__: list[str] = []
