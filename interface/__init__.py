"""Bayesian model comparison in linear regression, with an exact twin for every sampler."""

from postodds import analytic
from postodds._check import Check
from postodds._sign_result import SignResult
from postodds._sign_test import SignTest
from postodds.problem._errors import InputError, InputWarning
from postodds.problem._examples import load_example
from postodds.problem._read import read_table

__version__ = "0.1.0"

__all__ = [
    "Check",
    "InputError",
    "InputWarning",
    "SignResult",
    "SignTest",
    "analytic",
    "load_example",
    "read_table",
]
