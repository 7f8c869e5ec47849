"""The results: what a question, such as a `SignTest` or a `Regression`, returns as its answer."""
